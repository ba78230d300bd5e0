"""The space of designs that a search may choose from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beambits.allocation.table import ALLOCATORS, FIXED, GREEDY
from beambits.base.errors import warn
from beambits.base.formats import DYNAMIC_RANGE, MOST_BITS, MOST_CHAINS
from beambits.base.messages import setting
from beambits.channels.source import Channels
from beambits.frontend.architectures import foreign_keys
from beambits.scenario.geometry import sides, tiles_of
from beambits.scenario.settings import Scenario
from beambits.studies.designs import IDEAL_GAIN, RUNGS, ReceiverDesign

Timing = tuple[str, int]
"""A design's ``switching`` and ``period``."""

(SHEDDING,) = (name for name, row in ALLOCATORS.items() if row.sheds)
PLAIN = [
    n
    for n, row in ALLOCATORS.items()
    if row.in_core and not row.reference and n not in (FIXED, SHEDDING)
]
"""The core's allocators that only share out a budget."""

_LONGER_PERIOD = 5
_RATE_LOSSES = [each / 1000 for each in (*range(900, 200, -10), *range(200, 20, -2))]
_RATE_LOSSES += [each / 1000 for each in range(20, 0, -1)]
_PRICES = sorted({float(f"{10 ** (k / 400):.3g}") for k in range(-2400, 7200)}, reverse=True)
_MARGINS_DB = [each / 4 for each in range(-60, 161)]
_WEIGHTS = [float(f"{10 ** (k / 200):.3g}") for k in range(-400, 1001)]
_KNOBS: dict[str, tuple[Sequence[float], int]] = {
    "price": (_PRICES, 30),
    "rate_loss": (_RATE_LOSSES, 5),
    "noise_margin_db": (_MARGINS_DB, 6),
    "blocked_weight": (_WEIGHTS, 30),
}
"""Each knob's values, from the least power to the most, and its stride."""


@dataclass(frozen=True)
class Line:
    """A line is the designs that differ only in their knob, from the least power to the most.

    ``start`` is the place of the design that it was drawn through, and ``stride`` a step along it
    that makes a small but clear difference.
    """

    family: "Family"
    through: ReceiverDesign
    knob: str
    values: Sequence[float]
    stride: int

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, at: int) -> ReceiverDesign:
        return self.family.varied(self.through, **{self.knob: self.values[at]})

    @property
    def start(self) -> int:
        value = getattr(self.through, self.knob)
        if self.knob == "noise_margin_db":
            return int(np.abs(np.subtract(self.values, value)).argmin())
        return int(np.abs(np.log(np.divide(self.values, value or 1))).argmin())


@dataclass(frozen=True)
class Family:
    """A family is the designs of one architecture and tile.

    Attributes
    ----------
    chains : as many as the scenario has, or as the architecture dictates
    most_chains : the most that a design may have
    tile_size : the antennas that each chain has for its own; 0 if all chains share all
    beams : how many there are for the chains to choose from
    rule : an allocator to try beside the usual ones
    is_timed : whether the link has a control interval, so that designs in the core are late
    has_any_core : whether the device can hold ``dynamic-range``, and ADCs of any width
    drops_low_bits : whether fixed ADCs may do that, since bits cost power after the ADCs
    """

    architecture: str
    subarray: str | None
    chains: int
    most_chains: int
    tile_size: int
    beams: int
    max_bits: int
    timings: Sequence[Timing]
    rule: str | None
    is_timed: bool = False
    has_any_core: bool = True
    drops_low_bits: bool = False

    def fixed(self, timing: Timing) -> ReceiverDesign:
        """Returns fixed ADCs of the most bits on the scenario's chains, which are never late."""
        sizes = self.chains, self.max_bits
        design = ReceiverDesign(FIXED, *sizes, *timing, None, self.architecture, self.subarray)
        return design._replace(gain_control=IDEAL_GAIN) if self.is_timed else design

    def varied(self, design: ReceiverDesign, **changes: Any) -> ReceiverDesign:
        """Returns ``design`` with ``changes``, and with what follows from its number of chains."""
        design = design._replace(**changes)
        is_thinned = self.tile_size and design.chains < self.chains
        has_choice = self.tile_size > 1 or (not self.tile_size and design.chains < self.beams)
        return design._replace(
            antennas_used=design.chains * self.tile_size if is_thinned else None,
            beam_choice=design.beam_choice if has_choice else None,
        )

    def line(self, through: ReceiverDesign, knob: str | None = None) -> Line:
        """Returns the line along that ``knob``, or else along the design's own."""
        knob = knob or through.knob
        chains = range(1, self.most_chains + 1), -(-self.most_chains // 32)
        if knob == "coarse_chains":
            chains = range(through.chains - 1, 0, -1), chains[1]
        return Line(self, through, knob, *_KNOBS.get(knob, chains))

    @property
    def allocators(self) -> list[str]:
        others = [self.rule, DYNAMIC_RANGE if self.has_any_core else None]
        return [FIXED, *PLAIN, SHEDDING, GREEDY, *filter(None, others)]

    @property
    def size(self) -> int:
        """The number of designs in the family."""
        knobs = len(_RATE_LOSSES) + self.has_any_core * (len(_MARGINS_DB) - 1)
        by_budget = self.most_chains * (len(self.allocators) - 1 + knobs)
        by_price = len(_PRICES) * (self.max_bits + len(RUNGS[2:]))
        return len(self.timings) * (by_budget * self.max_bits + by_price)


def families(
    link: Channels,
    architectures: Sequence[str],
    timings: Sequence[Timing] = (),
    device_chains: int = MOST_CHAINS,
    chain_limit: int | None = None,
    has_any_core: bool = True,
) -> Iterator[Family]:
    """Tiles come with the smallest first. Free chains may take every beam, unless the user gave a
    ``chain_limit``. A chain that is off draws nothing, so spare ones only widen the choice."""
    scenario = link.scenario
    chains = scenario.chains
    if scenario.analog.chains:
        chains = min(scenario.beams_with_paths, max(1, scenario.antennas // 2))
    is_limited = chain_limit and not scenario.analog.chains
    beams = _beams(link)
    rule = str(scenario.allocator)
    if rule in (FIXED, *PLAIN, SHEDDING, GREEDY, DYNAMIC_RANGE):
        rule = ""
    common = (
        *(beams, scenario.max_bits, timings or _timings(scenario), rule or None),
        *(bool(scenario.control_interval_s), has_any_core),
        has_any_core and scenario.baseband_pj_per_bit > 0,
    )
    for name in architectures:
        if "chains" not in foreign_keys(name):
            most = min(chains if is_limited else beams, device_chains)
            yield Family(name, None, min(chains, most), most, 0, *common)
            continue
        tiles: list[str | None] = [None]
        if "subarray" not in foreign_keys(name):
            tiles = [*tiles_of(scenario.antenna_array)]
        if name == scenario.architecture and scenario.subarray not in tiles:
            tiles.insert(0, scenario.subarray)
        for tile in tiles:
            size = math.prod(sides(tile or "1x1"))
            count = scenario.antennas // size
            if count <= device_chains:
                yield Family(name, tile, count, count, size, *common)
            else:
                warn(
                    f"{name} receivers of {count} chains are left out, since the device has "
                    f"{device_chains}; use a larger one"
                )


def _beams(link: Channels) -> int:
    scenario = link.scenario
    is_sparse = link.given is None and scenario.channel_model == "sparse"
    return scenario.beams_with_paths if is_sparse else scenario.antennas


def _timings(scenario: Scenario) -> list[Timing]:
    timings = [("block", 1)]
    if scenario.blocks_per_drop > 1 and scenario.blocks > _LONGER_PERIOD:
        timings.append(("block", _LONGER_PERIOD))
    if scenario.blocks_per_drop > 1 and scenario.blocks > 1:
        timings.append(("slow", 1))
    return timings


def described(space: Sequence[Family], ruled_out: Sequence[Family] = ()) -> dict[str, Any]:
    """Returns for each architecture the values that its designs take.

    The tiles of families that a ceiling has ``ruled_out`` are listed apart.
    """
    answer: dict[str, Any] = {}
    for name in dict.fromkeys(family.architecture for family in space):
        own = [family for family in space if family.architecture == name]
        tried = [family for family in own if family not in ruled_out]
        answer[name] = {
            "designs": sum(family.size for family in tried),
            "chains": [1, max(family.most_chains for family in own)],
            "subarray": [family.subarray for family in tried if family.subarray],
            "ruled_out": [family.subarray for family in own if family not in tried],
            "budget_bits": [1, own[0].max_bits],
            "allocator": own[0].allocators,
            "rate_loss": sorted(_RATE_LOSSES),
            "timing": [{"switching": how, "period": period} for how, period in own[0].timings],
        }
    return answer


def edges(design: ReceiverDesign, family: Family, link: Channels) -> Iterator[str]:
    """Yields each way in which the space ends at ``design`` and need not, with the remedy."""
    if not family.tile_size and design.chains == family.most_chains < family.beams:
        remedy = f"raise {setting('chains')}"
        if link.scenario.analog.chains:
            remedy += f", with {setting('architecture', design.architecture)}"
        yield f"the most chains tried, {design.chains}; {remedy}"
    if design.budget_bits == family.max_bits < MOST_BITS:
        yield f"the finest ADCs tried, of {design.budget_bits} bits; raise {setting('max_bits')}"
    if design.rate_loss == max(_RATE_LOSSES):
        yield f"the greatest rate_loss tried, {design.rate_loss}; try more with sweep"
