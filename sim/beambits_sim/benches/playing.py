"""Frames for ``player.v.jinja``, and what it writes of them. Nothing here needs a simulator."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import resources
from typing import NamedTuple

import jinja2
import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.base.formats import SHED, AllocatorInput
from beambits_rtl import Design
from beambits_rtl.allocator.ports import INPUT, core_pins

CLOCK_NS = 10
PLAYER = "beambits_player"
FRAMES, ANSWERS = "frames.txt", "answers.txt"

_FIELDS = (
    "count", "budget", "gap_share", "stall_share", "ready_waits", "gap_at", "gap", "stall_at",
    "stall", "cut", "rest", "limit", "seed",
)  # fmt: skip
_NO_GAINS = np.zeros(0, np.float32)


def all_inputs(design: Design) -> tuple[AllocatorInput, ...]:
    """Returns the inputs that registers drive: ``shed``, and then the allocator's further ones."""
    return SHED, *design.allocator_inputs


def player(design: Design, module: str, *, has_mutants: bool = False) -> str:
    """Returns the Verilog of the module :data:`PLAYER`, around the allocator's ``module``."""
    template = resources.files(__package__).joinpath("player.v.jinja").read_text("utf-8")
    further = {INPUT + each.name: each.width for each in design.allocator_inputs}
    return jinja2.Template(template, keep_trailing_newline=True).render(
        top=PLAYER,
        module=module,
        ports=[*core_pins(design), *["mutant"] * has_mutants],
        inputs={SHED.name: SHED.width} | further,
        fields=_FIELDS,
        clock_ns=CLOCK_NS,
        max_chains=design.max_chains,
        max_bits=design.max_bits,
    )


@dataclass(slots=True)
class Frame:
    """A frame of float32 gains, with its settings and its timing. One of no gains is only a reset.

    Attributes
    ----------
    inputs : a value for each of :func:`all_inputs`
    gap_share, stall_share : the share of clocks on which no gain is offered, and no result taken
    ready_waits : ``tready`` rises only once ``tvalid`` has been seen, as AXI allows a reader
    gap_at, gap : the chain before whose gain the stream pauses, and for how many clocks
    stall_at, stall : the chain whose result is kept waiting, and for how many clocks
    cut : unless it is 0, the clock on which a reset cuts the frame off
    rest : the clocks that pass before the next frame
    seed : for the pauses, and for the inputs that do not have to hold anything
    """

    gains: Floats = field(default_factory=lambda: _NO_GAINS)
    budget: int = 1
    inputs: tuple[int, ...] = ()
    gap_share: float = 0.0
    stall_share: float = 0.0
    ready_waits: bool = False
    gap_at: int = 0
    gap: int = 0
    stall_at: int = 0
    stall: int = 0
    cut: int = 0
    rest: int = 0
    seed: int = 1

    @property
    def ends_in_reset(self) -> bool:
        return bool(self.cut) or not len(self.gains)


def frames_text(frames: Iterable[Frame], inputs: int, limit: int) -> str:
    """Returns the player's file. A frame hangs if it takes ``limit`` clocks beyond its pauses."""
    lines = []
    for each in frames:
        shares = round(256 * each.gap_share), round(256 * each.stall_share)
        pauses = 1 / (1 - max(each.gap_share, each.stall_share))
        patience = int(limit + 100 * len(each.gains) * (pauses - 1)) + each.gap + each.stall
        rest = max(each.rest, each.ends_in_reset)  # The core gives no gain as its reset ends.
        words = (
            *(len(each.gains), each.budget, *shares, each.ready_waits, each.gap_at, each.gap),
            *(each.stall_at, each.stall, each.cut, rest, patience, each.seed),
            *(value % 2**32 for value in each.inputs or (0,) * inputs),
            *each.gains.view(np.uint32).tolist(),
        )
        lines.append(("%x " * len(words)) % words)
    return "\n".join([*lines, ""])


class Breach(NamedTuple):
    """A clock on which the allocator broke the rules of its ports, and its outputs then."""

    kind: str
    time_ns: int
    sent: int
    s_axis_gain_tready: str
    m_axis_bits_tvalid: str
    m_axis_bits_tlast: str
    m_axis_bits_tdata: str


class FrameOutcome(NamedTuple):
    """A frame's outcome, from ``time_ns`` on, is its ``bits``, and its ``clocks`` or a breach."""

    time_ns: int
    bits: Ints
    clocks: int
    breach: Breach | None


def read_played(line: str) -> FrameOutcome:
    """Reads a line of the player's answers.

    >>> read_played("40 3 0 | done 9")
    Played(time_ns=40, bits=array([3, 0]), clocks=9, breach=None)
    """
    start, _, end = line.partition("|")
    time_ns, *bits = map(int, start.split())
    kind, number, *rest = end.split()
    if kind == "done":
        return FrameOutcome(time_ns, np.array(bits), int(number), None)
    return FrameOutcome(
        time_ns, np.array(bits), 0, Breach(kind, int(number), int(rest[0]), *rest[1:])
    )
