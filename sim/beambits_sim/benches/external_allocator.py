"""A user's allocator alone, on gains and settings of every kind, against their reference.

Each test draws frames, which :class:`~.allocator_bench.AllocatorBench` plays and judges.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from beambits.allocation.referee import Referee
from beambits.base.arrays import Ints
from beambits_sim.benches.allocator_bench import AllocatorBench
from beambits_sim.benches.drawing import BITS, CHAINS, Draws
from beambits_sim.benches.playing import Frame, all_inputs
from beambits_sim.benches.settings import DESIGN, EFFORT, POLICY, SUBJECT, policy_at, unless
from beambits_sim.benches.vectors import edge_between, gains_at_an_edge

BUDGETS = range(1, BITS + 1)
_MOST_COUNTS = 128


def _chain_counts(draws: Draws) -> list[int]:
    """Every count, smallest first. Of a large design's, the first, the last and some between."""
    if CHAINS <= _MOST_COUNTS:
        return list(range(1, CHAINS + 1))
    between = [draws.number(_MOST_COUNTS, CHAINS) for _ in range(2 * EFFORT)]
    return sorted({*range(1, _MOST_COUNTS + 2), *between, CHAINS - 1, CHAINS})


@cocotb.test()
async def random_gains_at_every_chain_count_and_budget(dut: Any) -> None:
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    pairs = list(itertools.product(_chain_counts(draws), BUDGETS))
    pairs += [(draws.few_chains(16), 0) for _ in range(250 * EFFORT)]
    await bench.check(draws.frame(draws.gains(chains), budget) for chains, budget in pairs)


@cocotb.test()
async def hard_gains_at_every_chain_count_and_budget(dut: Any) -> None:
    """Each pair of the two gets one kind of hard gains, and some counts get every kind."""
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)

    def frames() -> Iterator[Frame]:
        for chains in _chain_counts(draws):
            rows = list(draws.hard_rows(chains))
            gets_all = chains <= 3 + EFFORT or chains == CHAINS
            for budget in BUDGETS:
                for row in rows if gets_all else [rows[(chains * BITS + budget) % len(rows)]]:
                    yield draws.frame(row, budget)

    await bench.check(frames())


@cocotb.test()
async def gains_at_every_exponent(dut: Any) -> None:
    """Each exponent comes among its neighbours, among ordinary gains, and among zeros."""
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)

    def frames() -> Iterator[Frame]:
        for _, exponent in itertools.product(range(1 + EFFORT // 4), range(1, 255)):
            for octaves in (0, 2, 9) if EFFORT > 1 else (2,):
                yield draws.frame(draws.around(exponent, draws.few_chains(), octaves))
            gains = draws.gains(chains := draws.few_chains(4)) * np.float32(draws.happens(0.8))
            gains[draws.number(0, chains - 1)] = draws.around(exponent, 1, 0)[0]
            yield draws.frame(gains)
        for _ in range(150 * EFFORT):  # Patterns of bits, at the levels where most rules decide.
            yield draws.frame(draws.around(draws.number(119, 137), draws.few_chains(), 4))

    await bench.check(frames())


@cocotb.test()
async def gains_on_either_side_of_the_rules_edges(dut: Any) -> None:
    """One chain's gain is moved to where the reference's answer changes.

    A module that rounds errs most at a few gains, and with few chains, so it gets many such frames.
    """
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    referee, usual = Referee(POLICY), 30 * EFFORT

    def frames() -> Iterator[Frame]:
        for turn in range(250 * EFFORT if POLICY.tolerance_db else usual):
            gains = draws.gains(draws.few_chains(12 if turn < usual else 4))
            if turn >= usual and turn % 2:  # At powers of 2, no other error cancels the chain's.
                gains = (2.0 ** draws.rng.integers(-4, 5, len(gains))).astype(np.float32)
            yield from _followed(referee, [first := draws.frame(gains)])
            answer = referee.reference(policy_at(first.budget, first.inputs)).bits
            rows = list(gains_at_an_edge(draws.rng, gains, answer, POLICY.tolerance_db))
            yield from _each_after(referee, first, [replace(first, gains=row) for row in rows])

    await bench.check(frames())


@unless(not SUBJECT.varied)
@cocotb.test()
async def inputs_on_either_side_of_the_rules_edges(dut: Any) -> None:
    """One register's value is moved to where the reference's answer changes."""
    bench, draws = await AllocatorBench.start(dut), Draws(cocotb.RANDOM_SEED)
    referee, registers = Referee(POLICY), all_inputs(DESIGN)
    varied = [at for at, each in enumerate(registers) if each.name in SUBJECT.varied]

    def at_an_edge(frame: Frame, at: int) -> list[Frame]:
        def with_value(value: int) -> Frame:
            return replace(frame, inputs=(*frame.inputs[:at], value, *frame.inputs[at + 1 :]))

        def answer(value: int) -> Ints:
            return referee.reference(policy_at(frame.budget, with_value(value).inputs)).bits(
                frame.gains
            )

        other = draws.value(registers[at], frame.inputs[at])
        return list(map(with_value, edge_between(frame.inputs[at], other, answer) or (other,)))

    def frames() -> Iterator[Frame]:
        for turn in range(40 * EFFORT * len(varied)):
            chains = draws.few_chains()
            gains = (
                draws.gains(chains) if turn % 2 else draws.around(draws.number(1, 254), chains, 4)
            )
            yield from _followed(referee, [first := draws.frame(gains)])
            yield from _each_after(referee, first, at_an_edge(first, draws.choice(varied)))

    await bench.check(frames())


def _followed(referee: Referee, frames: list[Frame]) -> Iterator[Frame]:
    """Yields the frames, and tells the referee of them if the rule remembers."""
    for frame in frames:
        if POLICY.remembers:
            referee.predict(frame.gains, policy_at(frame.budget, frame.inputs))
        yield frame


def _each_after(referee: Referee, first: Frame, frames: list[Frame]) -> Iterator[Frame]:
    """Yields the frames with ``first`` between them, which tends to restore what it left behind."""
    between = [first] if POLICY.remembers else []
    return _followed(
        referee, [each for frame in frames for each in (*between, frame)][len(between) :]
    )
