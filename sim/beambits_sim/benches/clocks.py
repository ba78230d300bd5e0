"""AXI4-Lite on a clock and a reset of its own."""

from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, FallingEdge, Timer

from beambits_rtl.control.register_map import OKAY
from beambits_sim.benches.settings import EFFORT
from beambits_sim.benches.testbench import REGISTER_PERIODS_PS, REGISTERS, Testbench

_PERIODS_PS = [*REGISTER_PERIODS_PS, 810, 131_006]
_WIDE = "blocks_lo"  # It takes any 32 bits, and shows them after a snapshot.


async def _round_trip(bench: Testbench) -> None:
    value = int(bench.rng.integers(2**32))
    await bench.write(**{_WIDE: value})
    await bench.command("snapshot")
    assert await bench.read(_WIDE) == value


async def _some_moment(bench: Testbench, period_ps: int) -> None:
    """Waits for up to the length of an access."""
    await Timer(bench.draw(1, 8 * period_ps + 120_000), "ps")


@cocotb.test()
@cocotb.parametrize(period_ps=_PERIODS_PS)
async def reads_and_writes_cross_side_by_side(dut: Any, period_ps: int) -> None:
    bench = await Testbench.start(dut, pauses=0.2, register_ps=period_ps)

    async def write() -> None:
        for _ in range(3 * EFFORT):
            await _round_trip(bench)

    writing = cocotb.start_soon(write())
    while not writing.done():
        name = str(bench.rng.choice(["id", "build", "lanes"]))
        assert await bench.read(name) == REGISTERS[name].reset
    await writing


@cocotb.test()
@cocotb.parametrize(period_ps=_PERIODS_PS)
async def an_access_outlasts_a_reset_of_the_core(dut: Any, period_ps: int) -> None:
    """The reset strikes at any moment of it, for one clock or for many."""
    bench = await Testbench.start(dut, register_ps=period_ps)
    for _ in range(6 + 4 * EFFORT):
        name = str(bench.rng.choice(["id", "build", "lanes"]))
        reading = cocotb.start_soon(bench.try_read(REGISTERS[name].address))
        writing = cocotb.start_soon(bench.try_write(REGISTERS["interrupts"].address, 5))
        await _some_moment(bench, period_ps)
        await FallingEdge(dut.aclk)
        dut.aresetn.value = 0
        await ClockCycles(dut.aclk, int(bench.rng.choice([1, 1, 40])), rising=False)
        dut.aresetn.value = 1
        assert (await reading, await writing) == ((OKAY, REGISTERS[name].reset), OKAY)
        assert await bench.read("interrupts") in (0, 5)
        await _round_trip(bench)


@cocotb.test()
@cocotb.parametrize(period_ps=_PERIODS_PS)
async def a_reset_of_the_registers_side_leaves_the_core_alone(dut: Any, period_ps: int) -> None:
    """The write that it cuts off is made whole or not at all, and answers no later access."""
    bench = await Testbench.start(dut, register_ps=period_ps)
    await bench.write(free_running=1)
    for _ in range(6 + 4 * EFFORT):
        await bench.write(interrupts=5)
        bench.control.init_write(REGISTERS["interrupts"].address, np.uint32(10).tobytes())
        bench.control.init_read(0x7C, 4)  # It is unmapped.
        await _some_moment(bench, period_ps)
        await bench.reset_registers_side()
        assert await bench.read("id") == REGISTERS["id"].reset
        await _round_trip(bench)
        assert await bench.read("interrupts") in (5, 10) and await bench.read("free_running")


@cocotb.test()
async def nothing_is_offered_during_the_registers_reset(dut: Any) -> None:
    bench = await Testbench.start(dut)
    bench.control.write_if.b_channel.pause = bench.control.read_if.r_channel.pause = True
    bench.control.init_read(0, 4)
    bench.control.init_write(0, bytes(4))
    await bench.idle(60)
    assert dut.s_axil_bvalid.value and dut.s_axil_rvalid.value
    await FallingEdge(dut.s_axil_aclk)
    dut.s_axil_aresetn.value = 0
    for _ in range(4):
        await FallingEdge(dut.s_axil_aclk)
        pins = ("awready", "wready", "bvalid", "arready", "rvalid")
        assert not any(getattr(dut, f"s_axil_{pin}").value for pin in pins)
