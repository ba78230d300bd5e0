"""The AXI4-Lite port, against the register map."""

from typing import Any

import cocotb
import numpy as np
from cocotbext.axi.axil_channels import AxiLiteAWTransaction, AxiLiteWTransaction

from beambits.base.formats import COUNTERS
from beambits_rtl.control.register_map import ADDRESS_BITS, DECERR, OKAY, SLVERR
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT, unless
from beambits_sim.benches.testbench import REGISTERS, Testbench

MAPPED = {r.address + 4 * index for r in REGISTERS.values() for index in range(r.count)}


async def _contents(bench: Testbench) -> dict[str, int]:
    """Reads every register but the pins' counter, which may run while no samples flow."""
    return {name: await bench.read(name) for name in REGISTERS if "enabled_cycles" not in name}


@cocotb.test()
async def registers_start_at_their_reset_values(dut: Any) -> None:
    bench = await Testbench.start(dut, pauses=0.4)
    for name, value in (await _contents(bench)).items():
        assert REGISTERS[name].reset in (value, None), name
    assert not any((await bench.counters()).values())


@cocotb.test()
async def settings_take_their_range_and_refuse_the_rest(dut: Any) -> None:
    bench = await Testbench.start(dut)
    held = await _contents(bench)
    for name, register in REGISTERS.items():
        values = register.values
        if values:
            ones = [1 << bit | values[0] for bit in range(32)]
            for value in {0, 1, values[-1] - 1, values[-1], values[-1] + values.step, *ones} - {-1}:
                response = await bench.try_write(register.address, value)
                assert response == (OKAY if value in values else SLVERR), f"{name} = {value}"
                if value in values:
                    held[name] = value
                assert await bench.read(name) == held[name], f"{name} after {value}"
    if "stop" in held:  # It shows in STATUS.
        await bench.write(stop=0)
        held["stop"] = 0
    assert await _contents(bench) == held


@cocotb.test()
async def refused_writes_change_nothing(dut: Any) -> None:
    """Writes to read-only registers, and writes of less than a word."""
    bench = await Testbench.start(dut, pauses=0.4)
    before = await _contents(bench)
    for register in REGISTERS.values():
        if register.access == "ro":
            assert await bench.try_write(register.address, 1) == SLVERR
        else:
            assert await bench.try_write(register.address, 1, size=3) == SLVERR
            assert await bench.try_write(register.address + 1, 0, size=3) == SLVERR
    await bench.command("snapshot")
    assert await _contents(bench) == before


@cocotb.test()
async def a_write_with_no_strobes_is_okay_and_changes_nothing(dut: Any) -> None:
    """As the unused half of a store is behind a 64-to-32-bit adapter, wherever it falls."""
    bench = await Testbench.start(dut)
    before = await _contents(bench)
    port = bench.control.write_if
    for address in (*(register.address for register in REGISTERS.values()), 0x7C):
        port.aw_channel.send_nowait(AxiLiteAWTransaction(awaddr=address))
        port.w_channel.send_nowait(AxiLiteWTransaction(wdata=3, wstrb=0))
        assert int((await bench.in_time(port.b_channel.recv())).bresp) == OKAY, hex(address)
    assert await _contents(bench) == before


@cocotb.test()
async def unmapped_addresses_get_a_decode_error(dut: Any) -> None:
    bench = await Testbench.start(dut)
    before = await _contents(bench)
    near = sorted({a ^ 1 << bit for a in MAPPED for bit in range(2, ADDRESS_BITS)} - MAPPED)
    edge = max(MAPPED) + 4
    for address in (edge, *bench.rng.permutation(near)[: 40 * EFFORT].tolist()):
        assert await bench.try_write(address, 1) == DECERR, hex(address)
        assert await bench.try_read(address) == (DECERR, 0), hex(address)
    await bench.command("snapshot")
    assert await _contents(bench) == before


@unless(DESIGN.closed_loop)
@cocotb.test()
@cocotb.parametrize(pauses=[0.0, 0.5])
async def overlapping_accesses_reach_the_manual_table(dut: Any, pauses: float) -> None:
    bench = await Testbench.start(dut, pauses=pauses)
    address, chains = REGISTERS["manual"].address, DESIGN.max_chains
    words = bench.random_bits(chains).astype("<u4").tobytes()
    writing = cocotb.start_soon(bench.in_time(bench.control.write(address, words), chains))
    while not writing.done():
        assert await bench.read("id") == REGISTERS["id"].reset
    assert writing.result().resp == OKAY
    await bench.reset()  # Which leaves the table alone.
    assert (await bench.in_time(bench.control.read(address, len(words)), chains)).data == words


@unless(DESIGN.closed_loop)
@cocotb.test()
async def error_flags_are_sticky_and_clear_one_by_one(dut: Any) -> None:
    bench = await Testbench.start(dut)
    await bench.write(chains=1)
    bench.send_gains(np.array([np.nan, 1.0]))
    await bench.receive_bits()
    flags = {"bad_gain", "long_frame"}
    await bench.write(period=0xFFFF, errors=0)
    for field in REGISTERS["errors"].fields:
        assert await bench.flags("errors") == flags
        await bench.write(errors=field.mask)
        flags.discard(field.name)


@unless(DESIGN.closed_loop)
@cocotb.test()
async def counters_carry_through_all_64_bits(dut: Any) -> None:
    bench = await Testbench.start(dut)
    chains = min(DESIGN.max_chains, DESIGN.lanes)

    async def two_allocations() -> None:
        for gain in (1, 0):
            bench.expect(await bench.allocate(np.full(chains, gain), budget=DESIGN.max_bits))
            await bench.convert(16)

    await two_allocations()
    duration = (await bench.counters())["allocation_cycles"]
    random = bench.rng.integers(2**64, size=EFFORT, dtype=np.uint64).tolist()
    for preset in (2**64 - 1, 2**63 - 1, *random):
        for index, name in enumerate(COUNTERS):
            value = preset
            if preset in random:
                value ^= index * 0x0101_0101_0101_0101  # Each counter gets a value of its own.
            bench.expected[name] = value
            await bench.write(**{f"{name}_lo": value % 2**32, f"{name}_hi": value >> 32})
        await bench.check_counters()
        await two_allocations()
        bench.expected["allocation_cycles"] += duration
        bench.expected = {name: value % 2**64 for name, value in bench.expected.items()}
        await bench.check_counters()


@unless(DESIGN.closed_loop)
@cocotb.test()
async def a_snapshot_is_of_one_moment(dut: Any) -> None:
    """Blocks of one beat at the bottom of the range tie three counters to each other."""
    bench = await Testbench.start(dut)
    chains = min(DESIGN.max_chains, DESIGN.lanes)
    await bench.load_manual(np.full(chains, DESIGN.max_bits))
    lowest = np.full_like(
        bench.random_inputs(1, chains), 0 if DESIGN.external_comparators else -(2**15)
    )
    blocks = 4000 if DESIGN.register_clock else 500  # To outlast the accesses.
    for _ in range(blocks):
        bench.send_block(lowest)
    await bench.idle(20)
    counted = 0
    for _ in range(3):
        counters = await bench.counters()
        assert counted < counters["blocks"] < blocks
        counted = counters["blocks"]
        assert counters["end_codes"] == 2 * chains * counted * IN_A_BEAT
        assert counters["comparator_cycles"] == counters["end_codes"] * (2**DESIGN.max_bits - 1)
        await bench.write(shed=1)
        await bench.command("apply_manual")
        assert await bench.read("blocks_lo") == counted


@unless(DESIGN.closed_loop)
@cocotb.test()
async def a_read_holds_while_its_register_changes(dut: Any) -> None:
    """STATUS changes every few clocks, as short blocks begin and end."""
    bench = await Testbench.start(dut, pauses=0.5)
    await bench.load_manual(np.ones(1, dtype=int))
    for _ in range(300):
        bench.send_block(bench.random_inputs(2, 1))
    seen = set()
    offered = None
    for _ in range(600):
        if bench.control.idle():
            bench.control.init_read(REGISTERS["status"].address, 4)
        await bench.register_clock.rising_edge
        current = int(dut.s_axil_rdata.value) if dut.s_axil_rvalid.value else None
        assert offered in (None, current)
        offered = None if dut.s_axil_rready.value else current
        seen.add(offered)
    assert len(seen - {None}) == 2
