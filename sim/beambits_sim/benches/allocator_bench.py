"""The bench of a user's allocator alone: it plays frames, and judges each answer."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn, Self

import cocotb
from cocotb.clock import Clock
from cocotb.utils import get_time_from_sim_steps

from beambits.allocation.referee import Referee, Ruling
from beambits.allocation.rule import printing_to_stderr
from beambits.exchange.checks import answers_of
from beambits.results.verdict import Answers
from beambits_sim.benches.covered import CoverageTotals
from beambits_sim.benches.playing import (
    ANSWERS,
    FRAMES,
    Breach,
    Frame,
    FrameOutcome,
    all_inputs,
    frames_text,
    read_played,
)
from beambits_sim.benches.settings import (
    ALLOCATION_LIMIT,
    CLOCK_NS,
    DESIGN,
    POLICY,
    SUBJECT,
    policy_at,
)
from beambits_sim.toolchain.listener import RESET_MARK, Complaint, Listener, LogTail, flush_output

_FIRST_BATCH, _LARGEST_BATCH = 16, 2048  # Of frames. A fault is soon found, and a run is quick.
_INPUTS = all_inputs(DESIGN)

_covered = CoverageTotals()
_log = LogTail(Path("tool.log"))
_listener = Listener(SUBJECT.checks_of_state)
_hangs: list[Frame] = []


class AllocatorBench:
    """An allocator fresh from reset, behind the player."""

    def __init__(self, dut: Any) -> None:
        self._dut = dut
        self._referee = Referee(POLICY)
        self._reset_at = 0  # The number of the frame that the last reset came in or before.
        self._was_cut: Frame | None = None
        self._known_right: set[object] = set()  # A long run repeats its frames.

    @classmethod
    async def start(cls, dut: Any) -> Self:
        if _hangs:
            raise AssertionError("not tried, since the allocator hung in an earlier test")
        dut.mutant.value = int(os.environ.get("BEAMBITS_MUTANT", 0))
        if "icarus" not in cocotb.SIM_NAME.lower():
            Clock(dut.cocotb_clock, CLOCK_NS, unit="ns", impl="gpi").start(start_high=False)
        bench = cls(dut)
        _listener.hear(_log.unread())
        _listener.complaint = None  # That of an earlier test.
        await bench._play([(0, Frame(rest=1))])
        print(RESET_MARK, flush=True)
        return bench

    async def clocks_for(self, frame: Frame) -> int:
        """Returns the clocks that the allocator takes over a frame, and then resets it."""
        return (await self._play([(0, frame), (0, Frame())]))[0].clocks

    async def check(self, frames: Iterable[Frame]) -> None:
        """Plays the frames, or those that are asked for, and fails at the first fault."""
        first, last = SUBJECT.frames or (1, None)
        numbered = itertools.islice(enumerate(frames, 1), first - 1, last)
        size = _FIRST_BATCH
        with printing_to_stderr():
            while batch := list(itertools.islice(numbered, size)):
                await self._play(batch)
                size = min(4 * size, _LARGEST_BATCH)
        if size == _FIRST_BATCH:
            raise AssertionError(f"this test has fewer than {first:,} frames; choose earlier ones")
        _covered.save()

    async def _play(self, batch: list[tuple[int, Frame]]) -> list[FrameOutcome]:
        frames = [frame for _, frame in batch]
        Path(FRAMES).write_text(frames_text(frames, len(_INPUTS), ALLOCATION_LIMIT))
        self._dut.go.value = int(self._dut.done.value != 1)
        await self._dut.done.value_change
        while self._dut.done.value != self._dut.go.value:  # It has only taken its first value.
            await self._dut.done.value_change
        flush_output()
        complaint = _listener.hear(_log.unread())
        played = list(map(read_played, Path(ANSWERS).read_text().splitlines()))
        following = [each.time_ns for each in played[1:]] + [float("inf")]
        for (number, frame), outcome, end_ns in zip(batch, played, following, strict=False):
            if complaint and _time_ns(complaint) <= end_ns:
                self._fail(number, frame, _time_ns(complaint), str(complaint))
            self._judge(number, frame, outcome)
        assert len(played) == len(batch), "the player stopped early"
        _covered.add(list(zip(frames, played, strict=True)), DESIGN)
        return played

    def _judge(self, number: int, frame: Frame, played: FrameOutcome) -> None:
        if breach := played.breach:
            if breach.kind == "hang":
                _hangs.append(frame)
            self._fail(number, frame, breach.time_ns, _in_words(breach, frame, len(played.bits)))
        if frame.ends_in_reset:
            self._referee.reset()
            self._reset_at, self._was_cut = number, frame if frame.cut else None
            return
        exchange = frame.gains.tobytes(), frame.budget, frame.inputs, played.bits.tobytes()
        if exchange in self._known_right:
            return
        previous = self._referee.previous_bits(len(frame.gains)) if POLICY.remembers else None
        ruling = self._referee.judge(
            frame.gains, played.bits, policy_at(frame.budget, frame.inputs)
        )
        if not ruling.is_permitted:
            answers = answers_of(frame.gains, played.bits, ruling, previous)
            end_ns = played.time_ns + played.clocks * CLOCK_NS
            self._fail(number, frame, end_ns, self._wrong(frame, played, ruling), answers)
        _covered.borderline += ruling.reference is not None
        self._was_cut = None
        if not (POLICY.remembers or ruling.reference):
            self._known_right.add(exchange)

    def _wrong(self, frame: Frame, played: FrameOutcome, ruling: Ruling) -> str:
        chain = int((played.bits != ruling.expected).argmax())
        got, expected = played.bits[chain], ruling.expected[chain]
        said = f"chain {chain} gets {got} bits, and {expected} are expected"
        if self._was_cut:
            said += "; a register may lack a reset, since one cut the frame before off on clock "
            said += str(self._was_cut.cut)
        for each, value in zip(_INPUTS, frame.inputs, strict=True):
            if each.name in SUBJECT.unnamed and value != dict(POLICY.inputs).get(each.name, 0):
                said += f"; if {each.name} should matter, name it among the rule's parameters"
        return said

    def _fail(
        self, number: int, frame: Frame, time_ns: int, fault: str, answers: Answers | None = None
    ) -> NoReturn:
        """Fails the test with the time, the frame and the fault. ``verify`` reads the last line."""
        _covered.save()
        lines = [f"at {time_ns:,} ns, {_described(number, frame)}, {fault}"]
        if answers:
            lines.append(answers.table())
        elif len(frame.gains):
            lines.append("gains: " + ", ".join(f"{gain:.9g}" for gain in frame.gains))
        lines.append(f"frames {max(1, min(number, self._reset_at))} to {max(1, number)}")
        raise AssertionError("\n".join(lines))


def _time_ns(complaint: Complaint) -> int:
    return round(get_time_from_sim_steps(complaint.steps, "ns"))


def _described(number: int, frame: Frame) -> str:
    if not (chains := len(frame.gains)):
        return "at a reset"
    values = zip(_INPUTS, frame.inputs, strict=True)
    settings = [f"a budget of {frame.budget}"]
    settings += [f"{each.name} = {value}" for each, value in values if each.name in SUBJECT.varied]
    settings += [f"a gap of {frame.gap:,} clocks before chain {frame.gap_at}"] * bool(frame.gap)
    settings += [f"a stall of {frame.stall:,} clocks at chain {frame.stall_at}"] * bool(frame.stall)
    return f"in frame {number}, of {chains} chain{'s' * (chains > 1)} with {' and '.join(settings)}"


def _in_words(breach: Breach, frame: Frame, chain: int) -> str:
    """Says how the allocator broke the rules of its ports, after answering ``chain`` chains."""
    if breach.kind == "unknown":
        ports = ["m_axis_bits_tvalid", "m_axis_bits_tdata", "m_axis_bits_tlast"]
        ports = ports[: 3 if breach.m_axis_bits_tvalid == "1" else 1]
        unknown = (each for each in ports if not getattr(breach, each).isdigit())
        port = next(unknown, "s_axis_gain_tready")
        return f"{port} is {getattr(breach, port).upper()}; reset every register that it needs"
    if breach.kind == "too_fine":
        bits = int(breach.m_axis_bits_tdata, 2)
        return f"chain {chain} gets {bits} bits, and the most are {DESIGN.max_bits}"
    return {
        "unsteady": f"the result for chain {chain} changed or was withdrawn while "
        "m_axis_bits_tready was low",
        "unasked": "the allocator offers a result between frames",
        "surplus": "the allocator gives a result too many",
        "wrong_last": f"m_axis_bits_tlast is {breach.m_axis_bits_tlast} on chain {chain}",
        "hang": f"the allocator took {breach.sent} gains and gave {chain} results in "
        f"{ALLOCATION_LIMIT:,} clocks",
    }[breach.kind]
