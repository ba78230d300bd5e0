"""A user's allocator alone, over time: what it remembers, its handshakes, pauses and resets."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from beambits.base.arrays import Floats
from beambits_sim.benches.allocator_bench import AllocatorBench
from beambits_sim.benches.drawing import (
    CHAINS,
    Draws,
    as_sent,
    counted_to,
    long_run,
    paused,
    swings,
    telling_pair,
)
from beambits_sim.benches.playing import Frame, all_inputs
from beambits_sim.benches.settings import DESIGN, EFFORT, POLICY, unless

_LONG_PAUSE = 4200  # Clocks, beyond a counter of 12 bits.
_LONG_RUN = 4200 if EFFORT > 1 else 1100  # Frames.


@cocotb.test()
async def gains_that_drift_repeat_and_come_back(dut: Any) -> None:
    """Each frame follows from the one before, as on a link. That is what an allocator remembers."""
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)

    def following(frame: Frame, earlier: Floats, drift_db: float) -> Frame:
        gains, kind = frame.gains, draws.number(0, 19)
        if kind < 10:
            gains = as_sent(gains * 10 ** (draws.rng.normal(drift_db, 1.5, len(gains)) / 10))
        elif kind < 12:
            gains = as_sent(gains * 2.0 ** draws.rng.integers(-2, 3, len(gains)))
        elif kind < 14:  # Chains that have been left out come back, or more are left out.
            gains = np.resize(earlier, draws.number(1, len(earlier)))
        elif kind == 14:
            gains = np.roll(gains, 1)
        kept = {} if draws.happens(0.1) else {"inputs": frame.inputs}
        return draws.frame(gains, 0 if draws.happens(0.1) else frame.budget, **kept)

    def frames() -> Iterator[Frame]:
        for turn in range(8 * EFFORT):
            frame = draws.frame(
                first := draws.gains(CHAINS if turn % 20 == 0 else draws.few_chains())
            )
            drift_db = draws.choice([-2, -1, 0, 1, 2])
            for _ in range(30 if len(first) <= 16 else 6):
                yield (frame := following(frame, first, drift_db))
            yield from itertools.repeat(frame, draws.choice([0, 4, 20]) * (len(first) <= 16))
        for step_db in (-12, 12):  # A hold of some hundred frames ends.
            frame = draws.frame(draws.gains(min(CHAINS, 3)), rest=0)
            yield frame
            yield from itertools.repeat(
                replace(frame, gains=frame.gains * 10 ** (step_db / 10)), 270
            )

    await bench.check(frames())


@cocotb.test()
@cocotb.parametrize(pauses=[0.2, 0.8])
async def handshakes_hold_under_random_stalls(dut: Any, pauses: float) -> None:
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    shares = itertools.cycle([(pauses, pauses), (pauses, 0), (0, pauses)])
    counts = (1, *(draws.few_chains(12) for _ in range(60 * EFFORT)), CHAINS, CHAINS, CHAINS)
    await bench.check(
        draws.frame(
            draws.gains(chains), gap_share=gaps, stall_share=stalls, rest=draws.number(0, 9)
        )
        for chains, (gaps, stalls) in zip(counts, shares, strict=False)
    )


@cocotb.test()
async def a_result_is_offered_without_waiting_for_tready(dut: Any) -> None:
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    counts = (1, min(CHAINS, 5), CHAINS)
    await bench.check(draws.frame(draws.gains(chains), ready_waits=True) for chains in counts)


@cocotb.test()
async def stalls_gaps_and_rests_of_any_length(dut: Any) -> None:
    """The longest, at a frame's first, middle and last chain, outlast a likely time-out."""
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    chains = min(CHAINS, 5)

    def frames() -> Iterator[Frame]:
        lengths = [
            *range(1, 8 + 4 * EFFORT),
            *(2**power + by for power in (6, 7, 8) for by in (-1, 0, 1)),
        ]
        for length in lengths:
            yield from paused(draws, chains, length, draws.number(0, chains - 1))
        for at in sorted({0, chains // 2, chains - 1}) if EFFORT > 1 else [chains // 2]:
            yield from paused(draws, chains, _LONG_PAUSE, at)

    await bench.check(frames())


@cocotb.test()
async def a_long_run_of_frames(dut: Any) -> None:
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    await bench.check(long_run(draws, _LONG_RUN))


@unless(not POLICY.remembers)
@cocotb.test()
async def runs_with_the_registers_held(dut: Any) -> None:
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    lengths = (20, 300, _LONG_RUN)
    await bench.check(frame for length in lengths for frame in counted_to(draws, length))


@cocotb.test()
async def a_reset_at_any_moment_leaves_nothing_behind(dut: Any) -> None:
    """The frame that is cut off is far stronger or weaker than the next, so that a trace shows."""
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    chains = min(CHAINS, 6)
    duration = await bench.clocks_for(draws.frame(draws.gains(chains), 1, rest=0))
    early, late = range(1, chains + 3), range(max(1, duration - 4 * chains), duration + 2)
    moments = [*early, *(draws.number(1, duration) for _ in range(8 * EFFORT)), *late]

    def frames() -> Iterator[Frame]:
        for moment, scale in itertools.product(moments, (1e9, 1e-9)):
            stall = (
                {"stall": duration, "stall_at": draws.number(0, chains - 1)}
                if draws.happens(0.2)
                else {}
            )
            yield draws.frame(as_sent(draws.gains(chains) * scale), 1, cut=moment, **stall)
            yield draws.frame(draws.gains(draws.number(1, chains)))
            yield draws.frame(draws.gains(chains))
        for turn in range(5 * EFFORT):  # What each chain remembers must go too.
            first, second = telling_pair(draws, draws.few_chains() if turn % 10 else CHAINS)
            yield from (first, Frame(), second)
        for moment, count in itertools.product(moments, (2, 5)) if POLICY.remembers else ():
            # So must any count of frames, which a small value of a register soon shows.
            inputs = tuple(
                count if count in each.values and draws.happens(0.7) else given
                for each, given in zip(all_inputs(DESIGN), draws.given, strict=True)
            )
            yield from swings(draws, inputs, 1, 1)
            yield draws.frame(draws.gains(chains), 1, inputs=inputs, cut=moment)
            yield from swings(draws, inputs, 2 * count + 2, draws.choice([2, 3, 4]))

    await bench.check(frames())
