"""A user's allocator alone, at its own ports, against their reference."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import First, RisingEdge, Timer

from beambits.allocation.reference import usable_gains
from beambits.allocation.rule_reference import AnyReference, RuleReference
from beambits.base.arrays import Floats, Ints
from beambits.results.verdict import Answers
from beambits_sim.benches.settings import (
    ALLOCATION_LIMIT,
    CLOCK_NS,
    DESIGN,
    EFFORT,
    POLICY,
    now,
    reference_at,
)
from beambits_sim.benches.vectors import gains_at_an_edge, hard_gains

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits
BUDGETS = range(1, BITS + 1)
_QUIET_CLOCKS = 4  # After so many without a transfer, the simulator runs on by itself.
_MOST_COUNTS = 128


@dataclass
class _Totals:
    """What outlasts a test: the longest allocation, in clocks, and the borderline ones."""

    longest: int = 0
    borderline: int = 0
    has_hung: bool = False


_TOTALS = _Totals()


def _require(holds: object, fault: str) -> None:
    """Fails the test with those words alone. An ``assert`` would add the bench's variables."""
    if not holds:
        raise AssertionError(fault)


def _frame(chains: int, budget: int) -> str:
    return f"of {chains} chain{'s' * (chains > 1)} at a budget of {budget}"


def _rounding(reference: AnyReference, gains: Floats, bits: Ints) -> str:
    """A remedy for the end of a message, if a small tolerance would permit ``bits``."""
    if isinstance(reference, RuleReference) and (needed := reference.tolerance_for(gains, bits)):
        return f"; if your module rounds, --tolerance-db {needed:g} permits this answer"
    return ""


class AllocatorBench:
    """An allocator fresh from reset, driven a clock at a time.

    Whatever an input does not have to hold is random, so that a module which reads it fails.
    """

    def __init__(self, dut: Any) -> None:
        self.dut = dut
        self.rng = np.random.default_rng(cocotb.RANDOM_SEED)
        self._edge = RisingEdge(dut.aclk)

    @classmethod
    async def start(cls, dut: Any) -> Self:
        _require(not _TOTALS.has_hung, "not tried, since the allocator hung in an earlier test")
        bench = cls(dut)
        if "BEAMBITS_MUTANT" in os.environ:
            dut.mutant.value = int(os.environ["BEAMBITS_MUTANT"])
        dut.shed.value = POLICY.shed
        dut.m_axis_bits_tready.value = 1
        bench._offer(None)
        bench._scramble_settings()
        Clock(dut.aclk, CLOCK_NS, unit="ns", impl="gpi").start(start_high=False)
        await bench.reset()
        return bench

    async def reset(self) -> None:
        """Resets the allocator for one clock, which is all that the core may give it."""
        self.dut.aresetn.value = 0
        await self._edge
        self.dut.aresetn.value = 1
        self._offer(None)
        await self.rest(3, "after a reset")

    async def rest(self, clocks: int, when: str = "after its last one") -> None:
        """Lets clocks pass between frames, on which the allocator may offer nothing."""
        for _ in range(clocks):
            self._scramble_settings()
            await self._edge
            _require(not self._read("m_axis_bits_tvalid"), f"the allocator offers a result {when}")

    def random_gains(self, chains: int) -> Floats:
        spread_db = self.rng.choice([2, 8, 15, 30])
        levels_db = self.rng.normal(self.rng.uniform(-30, 30), spread_db, chains)
        gains = np.where(self.rng.random(chains) < 0.03, 0, 10 ** (levels_db / 10))
        return gains.astype(np.float32)

    def draw(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    async def check(self, gains: Floats, budget: int, when: str = "", **how: Any) -> None:
        """Sends one frame, as :meth:`exchange` does, and holds the answer to the reference.

        ``when`` begins the message of a wrong answer.
        """
        gains = usable_gains(gains).astype(np.float32)
        bits = await self.exchange(gains, budget, **how)
        reference = reference_at(budget, POLICY.shed)
        expected = reference.bits(gains)
        if len(wrong := np.flatnonzero(bits != expected)):
            if not reference.permits(gains, bits):
                chain = wrong[0]
                raise AssertionError(
                    f"{when}{_frame(len(gains), budget)}, chain {chain} gets {bits[chain]} bits, "
                    f"and {expected[chain]} are expected{_rounding(reference, gains, bits)}\n"
                    + Answers(gains.tolist(), expected.tolist(), bits.tolist()).table()
                )
            _TOTALS.borderline += 1
        Path("totals.txt").write_text(f"{_TOTALS.longest} {_TOTALS.borderline}")
        await self.rest(self.rng.choice([0, 0, 1, 3]))

    async def exchange(
        self,
        gains: Floats,
        budget: int,
        *,
        pauses: float = 0.0,
        ready_waits: bool = False,
        clocks: int | None = None,
    ) -> Ints:
        """Sends a frame and takes its answer, and checks each clock's handshakes.

        Parameters
        ----------
        pauses : the share of clocks on which each stream idles
        ready_waits : raise ``tready`` only once ``tvalid`` has been seen, as AXI allows a reader
        clocks : stop after so many, wherever the frame has got to
        """
        dut, count = self.dut, len(gains)
        words = gains.view(np.uint32).tolist()
        dut.chains.value, dut.budget_bits.value = count, budget
        frame = _frame(count, budget)
        results: list[int] = []
        sent = quiet = 0
        is_offering = False
        waiting: tuple[int, int] | None = None  # A result that was offered and not taken.
        began = now()
        end = began + (ALLOCATION_LIMIT if clocks is None else clocks)
        while (sent < count or len(results) < count) and now() < end:
            if not is_offering:
                is_offering = sent < count and not (pauses and self.rng.random() < pauses)
                quiet = 0 if is_offering else quiet
                self._offer((words[sent], sent + 1 == count) if is_offering else None)
            is_ready = not (pauses and self.rng.random() < pauses)
            is_stuck = quiet >= _QUIET_CLOCKS and (is_offering or sent == count)
            is_ready = waiting is not None if ready_waits else is_ready or is_stuck
            dut.m_axis_bits_tready.value = int(is_ready)
            if is_stuck:
                await self._until_an_output_changes(end, is_offering)
            await self._edge

            quiet += 1
            if is_offering and self._read("s_axis_gain_tready"):
                sent += 1
                is_offering, quiet = False, 0
            result = None
            if self._read("m_axis_bits_tvalid"):
                result, quiet = (
                    (self._read("m_axis_bits_tdata"), self._read("m_axis_bits_tlast")),
                    0,
                )
            _require(
                waiting in (None, result),
                f"{frame}, the result for chain {len(results)} changed or was withdrawn while "
                "m_axis_bits_tready was low",
            )
            waiting = None if is_ready else result
            if result and is_ready:
                self._check_result(*result, len(results), count, frame)
                results.append(result[0])
        if clocks is None:
            _TOTALS.has_hung = sent < count or len(results) < count
            _require(
                not _TOTALS.has_hung,
                f"{frame}, the allocator took {sent} gains and gave {len(results)} results in "
                f"{ALLOCATION_LIMIT:,} clocks",
            )
            _TOTALS.longest = max(_TOTALS.longest, now() - began)
            self._offer(None)
        return np.array(results)

    @staticmethod
    def _check_result(bits: int, is_last: int, chain: int, count: int, frame: str) -> None:
        _require(chain < count, f"{frame}, the allocator gives a result too many")
        _require(bits <= BITS, f"{frame}, chain {chain} gets {bits} bits, and the most are {BITS}")
        _require(
            is_last == (chain + 1 == count),
            f"{frame}, m_axis_bits_tlast is {is_last} on chain {chain}",
        )

    async def _until_an_output_changes(self, end: int, is_offering: bool) -> None:
        changes = [self.dut.m_axis_bits_tvalid.value_change]
        if is_offering:
            changes.append(self.dut.s_axis_gain_tready.value_change)
        # The timer ends between two edges, so that the next one is not missed.
        await First(*changes, Timer((end - now()) * CLOCK_NS + 1, "ns"))

    def _offer(self, beat: tuple[int, bool] | None) -> None:
        word, is_last = beat or divmod(self.draw(0, 2**32 - 1), 2)
        self.dut.s_axis_gain_tvalid.value = int(beat is not None)
        self.dut.s_axis_gain_tdata.value = word
        self.dut.s_axis_gain_tlast.value = int(is_last)

    def _scramble_settings(self) -> None:
        self.dut.chains.value = self.draw(1, CHAINS)
        self.dut.budget_bits.value = self.draw(1, BITS)

    def _read(self, port: str) -> int:
        value = getattr(self.dut, port).value
        try:
            return int(value)
        except ValueError:
            raise AssertionError(f"{port} is {value}; reset every register that it needs") from None


def _chain_counts(bench: AllocatorBench) -> list[int]:
    """Every count, smallest first. Of a large design's, the first, the last and some between."""
    if CHAINS <= _MOST_COUNTS:
        return list(range(1, CHAINS + 1))
    between = bench.rng.integers(_MOST_COUNTS, CHAINS, 2 * EFFORT).tolist()
    return sorted({*range(1, _MOST_COUNTS + 2), *between, CHAINS - 1, CHAINS})


def _hard_rows(bench: AllocatorBench, chains: int) -> Iterator[Floats]:
    yield from (row for _, row in hard_gains(bench.rng, chains))
    extremes = np.finfo(np.float32).tiny, np.finfo(np.float32).max
    yield from (np.full(chains, extreme, np.float32) for extreme in extremes)
    yield bench.rng.choice(np.array([0, 1, *extremes], np.float32), chains)
    yield (2.0 ** bench.rng.integers(-12, 12, chains)).astype(np.float32)
    yield bench.rng.integers(1 << 23, 255 << 23, chains, dtype=np.uint32).view(np.float32)


@cocotb.test()
async def random_gains_at_every_chain_count_and_budget(dut: Any) -> None:
    bench = await AllocatorBench.start(dut)
    for chains, budget in itertools.product(_chain_counts(bench), BUDGETS):
        await bench.check(bench.random_gains(chains), budget)


@cocotb.test()
async def hard_gains_at_every_chain_count_and_budget(dut: Any) -> None:
    """Each pair of the two gets one kind of hard gains, and a few counts get every kind."""
    bench = await AllocatorBench.start(dut)
    for chains in _chain_counts(bench):
        rows = list(_hard_rows(bench, chains))
        gets_all = chains <= 4 or chains == CHAINS
        for budget in BUDGETS:
            for row in rows if gets_all else [rows[(chains * BITS + budget) % len(rows)]]:
                await bench.check(row, budget)


@cocotb.test()
async def gains_on_either_side_of_the_rules_edges(dut: Any) -> None:
    """One chain's gain is moved to where the reference's answer changes.

    A module that rounds errs most at a few gains, and with few chains, so it gets many such frames.
    """
    bench = await AllocatorBench.start(dut)
    for turn in range((250 if POLICY.tolerance_db else 25) * EFFORT):
        budget = bench.draw(1, BITS)
        gains = bench.random_gains(bench.draw(1, min(CHAINS, 12 if turn < 25 * EFFORT else 4)))
        if turn >= 25 * EFFORT and turn % 2:  # At powers of 2, no other error cancels the chain's.
            gains = (2.0 ** bench.rng.integers(-4, 5, len(gains))).astype(np.float32)
        answer = reference_at(budget, POLICY.shed).bits
        for row in gains_at_an_edge(bench.rng, gains, answer, POLICY.tolerance_db):
            await bench.check(row, budget)


@cocotb.test()
@cocotb.parametrize(pauses=[0.2, 0.8])
async def handshakes_hold_under_random_stalls(dut: Any, pauses: float) -> None:
    bench = await AllocatorBench.start(dut)
    some = bench.rng.integers(1, min(CHAINS, 12) + 1, 8 * EFFORT).tolist()
    for chains in (1, *some, CHAINS):
        await bench.check(bench.random_gains(chains), bench.draw(1, BITS), pauses=pauses)
        await bench.rest(bench.draw(0, 20))


@cocotb.test()
async def a_result_is_offered_without_waiting_for_tready(dut: Any) -> None:
    bench = await AllocatorBench.start(dut)
    for chains in (1, min(CHAINS, 5), CHAINS):
        await bench.check(bench.random_gains(chains), bench.draw(1, BITS), ready_waits=True)


@cocotb.test()
async def a_reset_at_any_moment_leaves_nothing_behind(dut: Any) -> None:
    """The frame that is cut off is far stronger or weaker than the next, so that a trace shows."""
    bench = await AllocatorBench.start(dut)
    chains = min(CHAINS, 6)
    began = now()
    await bench.check(bench.random_gains(chains), 1)
    duration = now() - began
    early, late = range(1, chains + 3), range(max(1, duration - 4 * chains), duration)
    for moment in (*early, *bench.rng.integers(1, duration + 1, 4 * EFFORT).tolist(), *late):
        for scale in (1e9, 1e-9):
            gains = usable_gains(bench.random_gains(chains) * scale).astype(np.float32)
            await bench.exchange(gains, 1, clocks=moment)
            await bench.reset()
            when = f"a register may lack a reset: after one on clock {moment} of a frame, "
            await bench.check(bench.random_gains(bench.draw(1, chains)), bench.draw(1, BITS), when)
