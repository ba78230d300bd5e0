"""The shell around any allocator: bad gains, frames of the wrong length, and taking turns."""

from typing import Any

import cocotb
import numpy as np

from beambits.base.formats import SHED_BITS
from beambits_sim.benches.settings import DESIGN, EFFORT, SUBJECT, unless
from beambits_sim.benches.testbench import INPUT_REGISTERS, Testbench

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits


def _other_inputs(bench: Testbench) -> dict[str, Any]:
    """A random value for the register of each further input of the allocator."""
    registers = INPUT_REGISTERS.values()
    return {each.name: bench.draw(0, each.values[-1]) for each in registers if each.values}


@cocotb.test()
async def bad_gains_count_as_zero_and_are_flagged(dut: Any) -> None:
    bench = await Testbench.start(dut)
    harmless = [0.0, -0.0, 1e-39, 1e-45]
    bad = [-1.0, np.inf, np.nan, -np.inf, -1e-45, -1e-39]
    for values in (harmless, *([value] for value in bad[: 3 * EFFORT])):
        gains = bench.random_gains(CHAINS, 3) * np.float32(1e-36)
        chains = bench.rng.choice(CHAINS, len(values))
        gains[chains] = values
        bits = await bench.allocate(gains, budget=BITS)
        assert not DESIGN.has_algorithm_1 or not bits[chains].any()
        assert await bench.flags("errors") == (set() if values is harmless else {"bad_gain"})
        await bench.write(errors=0xFFFF_FFFF)


@unless(CHAINS < 2)
@cocotb.test()
async def frames_of_the_wrong_length_are_flagged(dut: Any) -> None:
    bench = await Testbench.start(dut, pauses=0.2)
    some = bench.draw(2, CHAINS)
    cases = [(CHAINS, CHAINS - 1), (some, some + 1), (some, 1), (CHAINS, 2 * CHAINS + 3)]
    for chains, length in cases[: 2 * EFFORT]:
        gains = bench.random_gains(length)
        gains[chains:] = np.nan  # What is dropped raises no other flag.
        await bench.write(chains=chains)
        bench.send_gains(gains)
        kept = np.pad(gains[:chains], (0, max(0, chains - length)))
        assert bench.judge(kept, await bench.receive_bits()).is_permitted
        assert await bench.flags("errors") == {"short_frame" if length < chains else "long_frame"}
        await bench.write(errors=0xFFFF_FFFF)
    await bench.allocate(bench.random_gains(CHAINS))
    assert await bench.flags("errors") == set()


@cocotb.test()
async def a_frame_keeps_the_settings_it_began_with(dut: Any) -> None:
    """The second frame is waiting at the port all along, and the results are held up."""
    bench = await Testbench.start(dut)
    frames = bench.random_gains(CHAINS), bench.random_gains(max(1, CHAINS - 3))
    first = bench.policy
    bench.results.pause = True
    for gains in frames:
        bench.send_gains(gains)
    await bench.in_time(bench.transfer("s_axis_gain"))
    await bench.write(chains=len(frames[1]), budget=BITS, shed=9000, **_other_inputs(bench))
    await bench.until_results_are_offered()
    await bench.idle(CHAINS + 20)
    assert await bench.flags("status") == {"busy"}
    bench.results.pause = False
    for policy, gains in zip((first, bench.policy), frames, strict=True):
        assert bench.judge(gains, await bench.receive_bits(), policy).is_permitted
    assert await bench.flags("errors") == set()


@cocotb.test()
async def a_frame_may_follow_a_manual_allocation_at_once(dut: Any) -> None:
    """However soon the allocator answers, the two reach the table one after the other."""
    bench = await Testbench.start(dut)
    for delay in range(4):
        manual = bench.random_bits(1)
        await bench.load_manual(manual, wait=False)
        await bench.idle(delay + 1)
        bits = await bench.allocate(bench.random_gains(1))
        bench.expect(manual)
        bench.expect(bits)
        await bench.convert(2)
    await bench.check_counters()


@unless(not SUBJECT.varied)
@cocotb.test()
async def each_register_reaches_its_input_of_the_allocator(dut: Any) -> None:
    bench = await Testbench.start(dut)
    chains = min(CHAINS, 8)
    await bench.allocate(bench.random_gains(chains))
    for _ in range(6 * EFFORT):
        shed = bench.draw(0, 2**SHED_BITS - 1)
        await bench.allocate(bench.random_gains(chains), shed=shed, **_other_inputs(bench))


@unless(not SUBJECT.policy.remembers)
@cocotb.test()
async def the_allocator_is_reset_between_frames(dut: Any) -> None:
    """The command comes while the core is idle, and then while it holds a frame."""
    bench = await Testbench.start(dut)
    for turn in range(4 * EFFORT):
        gains = bench.random_gains(min(CHAINS, 8), 6)
        await bench.allocate(gains)
        if turn % 2:
            await bench.command("reset_allocator")
        else:
            bench.results.pause = True
            bench.send_gains(gains)
            await bench.until_results_are_offered()
            await bench.command("reset_allocator")
            bench.results.pause = False
            assert bench.judge(gains, await bench.receive_bits()).is_permitted
        bench.referee.reset()
        await bench.allocate(gains / np.float32(2))
