"""A receiver's design, and the kinds of design that a study compares."""

from dataclasses import replace
from typing import Any, NamedTuple

from beambits.allocation.table import ALLOCATORS, FIXED, GREEDY
from beambits.base.formats import DYNAMIC_RANGE
from beambits.channels.source import Channels
from beambits.scenario.settings import Scenario

RUNGS = ("fixed", "gating", "width", "chains")
"""The ladder. Each rung has all the freedom of the one before."""

IN_CORE = "in_core"
"""Beside the rungs, the kind of design that needs no optimiser on a host."""

FIXED_IN_CORE = "in_core_fixed"
"""The kind of design that is ``IN_CORE`` and has fixed ADCs: the rival of the others there."""

IDEAL_GAIN = "ideal"
"""The ``gain_control`` of a design that reacts in no time, on a link with a control interval."""

CONTROL_KEYS = ("control_interval_s", "control_delay_s", "clock_mhz")
"""The settings that say how late a receiver is."""

_RUNG_OF_FIXED_ADCS = {"nothing": RUNGS[0], "chains": RUNGS[1]}  # By what powers down.


class ReceiverDesign(NamedTuple):
    """A design's fields are keys of a scenario, and None where they do not apply.

    A user's rule goes by its name. Only designs for a link with a control interval have a
    ``gain_control``. One that ``powers_down`` less than its comparators has fixed ADCs of
    ``budget_bits``, and drops their low bits.
    """

    allocator: str
    chains: int
    budget_bits: int
    switching: str
    period: int
    rate_loss: float | None
    architecture: str
    subarray: str | None
    adapt: str | None = None
    price: float | None = None
    beam_choice: str | None = None
    antennas_used: int | None = None
    noise_margin_db: float | None = None
    gain_control: str | None = None
    powers_down: str | None = None
    blocked_weight: float | None = None
    coarse_bits: int | None = None
    coarse_chains: int | None = None

    @property
    def rung(self) -> str:
        """The lowest rung that has all the freedom that the design's ADCs use."""
        if self.powers_down:
            return _RUNG_OF_FIXED_ADCS[self.powers_down]
        return RUNGS[0] if self.allocator == FIXED else self.adapt or RUNGS[-1]

    @property
    def is_late(self) -> bool:
        """Whether the design meets the link as it happens, knowing only its detectors' readings."""
        return self.gain_control not in (None, IDEAL_GAIN)

    def is_of(self, kind: str) -> bool:
        """Tells whether the design may stand on a rung, or is ``IN_CORE`` or ``FIXED_IN_CORE``."""
        if kind in RUNGS:
            return RUNGS.index(self.rung) <= RUNGS.index(kind)
        if self.gain_control == IDEAL_GAIN or self.beam_choice:
            return False
        built_in = ALLOCATORS.get(self.allocator)
        is_in_core = built_in.in_core if built_in else self.is_late
        return is_in_core and (kind == IN_CORE or self.rung == RUNGS[0])

    @property
    def knob(self) -> str:
        """The field by which the design trades throughput for power in the finest steps."""
        if self.allocator == GREEDY:
            return "price"
        if self.allocator == DYNAMIC_RANGE:
            return "noise_margin_db"
        if self.coarse_chains:
            return "coarse_chains"
        return "rate_loss" if self.rate_loss else "chains"

    def without_knob(self) -> tuple[Any, ...]:
        """Returns what the design has in common with all the designs that its knob leads to."""
        turned = self.knob, "antennas_used", "blocked_weight"
        return tuple(value for key, value in self._asdict().items() if key not in turned)

    def on(self, link: Channels) -> Channels:
        """Returns the channels of ``link`` for a receiver of this design."""
        settings = {key: value for key, value in self._asdict().items() if value is not None}
        if (rule := link.scenario.rule) and self.allocator == str(rule):
            settings["allocator"] = rule
        if link.scenario.fair and not (self.rate_loss or self.adapt or self.beam_choice):
            settings["fair"] = False
        if self.powers_down:
            settings["max_bits"] = self.budget_bits
        if self.gain_control == IDEAL_GAIN:
            link = replace(link, scenario=_reacting_in_no_time(link.scenario))
        return with_design(link, **settings)

    def __str__(self) -> str:
        """Names the design in a few words.

        >>> print(ReceiverDesign("energy", 16, 3, "slow", 1, 0.1, "subarray", "4x1"))
        subarray 4x1, 16 × 3 bits, energy 0.1, slow
        """
        return f"{self.architecture} {self.subarray or ''}".strip() + f", {self.details()}"

    def details(self) -> str:
        """Names the design without its architecture. Where the width adapts, no budget holds."""
        size = f"{self.chains} × {self.budget_bits} {'bits' if self.budget_bits > 1 else 'bit'}"
        if self.coarse_chains:
            size = f"{self.chains - self.coarse_chains} × {self.budget_bits} + "
            size += f"{self.coarse_chains} × {self.coarse_bits} bits"
        knob = self.adapt or self.rate_loss or ""
        if self.noise_margin_db is not None:
            knob = f"{self.noise_margin_db:g} dB"
        words = [
            f"{self.chains} chains" if self.adapt and self.rung in RUNGS[2:] else size,
            f"{self.allocator} {knob}".strip(),
        ]
        if self.powers_down:
            words.append("low bits dropped")
        if self.is_late:
            words.append(f"{self.gain_control} gain")
        if self.beam_choice:
            words.append(f"beams by {self.beam_choice}")
        if self.switching == "slow":
            words.append("slow")
        if self.period > 1:
            words.append(f"period {self.period}")
        return ", ".join(words)


class Goal(NamedTuple):
    """A goal is a class of designs whose cheapest is sought. A field that is None admits any.

    Its ``kind`` is a rung, ``IN_CORE`` or ``FIXED_IN_CORE``.
    """

    architecture: str | None = None
    kind: str = RUNGS[-1]
    allocator: str | None = None
    gain_control: str | None = None

    def admits(self, design: ReceiverDesign) -> bool:
        return (
            self.architecture in (None, design.architecture)
            and self.allocator in (None, design.allocator)
            and self.gain_control in (None, design.gain_control)
            and design.is_of(self.kind)
        )


def with_design(channels: Channels, **design: Any) -> Channels:
    """Returns the same channels for another receiver.

    The sparse model puts its paths on the chains' beams. A receiver with fewer chains must not get
    a kinder channel for that, so the paths stay where the scenario's own chains had them.
    """
    scenario = channels.scenario
    if channels.given is None and scenario.channel_model == "sparse":
        design["sparse_beams"] = scenario.beams_with_paths
    design.setdefault("architecture", scenario.architecture)
    return replace(channels, scenario=scenario.rebuilt(**design))


def _reacting_in_no_time(scenario: Scenario) -> Scenario:
    """Returns the scenario without its control interval, and with a channel that fades alike."""
    settings = {key: value for key, value in scenario.given.items() if key not in CONTROL_KEYS}
    if scenario.doppler_hz and not scenario.has_bursts:
        settings["block_duration_s"] = scenario.block_s
    return Scenario(**settings)
