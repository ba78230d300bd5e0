"""Which designs a search may choose from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from beambits.allocation.table import ALLOCATORS, FIXED
from beambits.base.errors import warn
from beambits.base.formats import MOST_BITS, MOST_CHAINS
from beambits.base.messages import setting
from beambits.channels.source import Channels
from beambits.frontend.architectures import foreign_keys
from beambits.scenario.geometry import sides, tiles_of
from beambits.studies.designs import ReceiverDesign

Schedule = tuple[str, int]
Cell = tuple[int, int, int, int]
"""A design's place along the rules, the timings, the chains and the bits."""

_LOSSES = (5, 15, 150, 250, *range(10, 100, 10), *range(100, 300, 20), *range(300, 901, 50))  # ‰
_LONGER_PERIOD = 5
_MOST_SLOW_WORK = 2**15  # Blocks × chains², for an allocator that is not quick.


@dataclass(frozen=True)
class Family:
    """The designs of one architecture and tile: every rule, timing, chain count and resolution.

    Attributes
    ----------
    rules : an allocator and its ``rate_loss``. The first is fixed ADCs, and the last are those of
        the allocator that sheds chains, from the greatest loss to the least.
    fixed_timings : how many of the timings differ for fixed ADCs, which only choose beams anew
    """

    architecture: str
    subarray: str | None
    rules: Sequence[tuple[str, float | None]]
    timings: Sequence[Schedule]
    chains: range
    bits: range
    fixed_timings: int

    @property
    def shape(self) -> Cell:
        return len(self.rules), len(self.timings), len(self.chains), len(self.bits)

    @property
    def size(self) -> int:
        rules, timings, chains, bits = self.shape
        return ((rules - 1) * timings + self.fixed_timings) * chains * bits

    def design(self, cell: Sequence[int]) -> ReceiverDesign:
        (allocator, loss), timing = self.rules[cell[0]], self.timings[cell[1]]
        sizes = self.chains[cell[2]], self.bits[cell[3]]
        return ReceiverDesign(allocator, *sizes, *timing, loss, self.architecture, self.subarray)

    def cell(self, design: ReceiverDesign) -> Cell:
        return (
            self.rules.index((design.allocator, design.rate_loss)),
            self.timings.index((design.switching, design.period)),
            self.chains.index(design.chains),
            self.bits.index(design.budget_bits),
        )


def families(
    link: Channels,
    architectures: Sequence[str],
    loss: float,
    timings: Sequence[Schedule] = (),
    most_chains: int = MOST_CHAINS,
) -> Iterator[Family]:
    """Chains that are free go up to the scenario's, or to half the antennas if its own are not."""
    scenario = link.scenario
    most = scenario.chains
    if scenario.analog.chains:
        most = min(scenario.beams_with_paths, max(1, scenario.antennas // 2))
    if not timings:
        timings = [("block", 1)]
        if scenario.blocks > _LONGER_PERIOD:
            timings = [*timings, ("block", _LONGER_PERIOD)]
        if scenario.blocks > 1:
            timings = [*timings, ("slow", 1)]
    fixed_timings = len(timings) if link.given or scenario.csi == "estimated" else 1
    for name in architectures:
        has_tiles, has_choice = (key not in foreign_keys(name) for key in ("subarray", "chains"))
        tiles: list[str | None] = [*tiles_of(scenario.antenna_array)] if has_tiles else [None]
        if name == scenario.architecture and scenario.subarray not in tiles:
            tiles.insert(0, scenario.subarray)
        for tile in tiles:
            size = scenario.antennas // math.prod(sides(tile or "1x1"))
            chains = range(1, min(most, most_chains) + 1) if has_choice else range(size, size + 1)
            if chains[-1] > most_chains:
                warn(
                    f"{name} receivers of {size} chains are left out, since the device has "
                    f"{most_chains}; use a larger one"
                )
                continue
            rules, bits = _rules(link, chains[-1], loss), range(1, scenario.max_bits + 1)
            yield Family(name, tile, rules, timings, chains, bits, fixed_timings)


def _rules(link: Channels, chains: int, loss: float) -> list[tuple[str, float | None]]:
    scenario = link.scenario
    is_small = scenario.blocks * chains**2 <= _MOST_SLOW_WORK
    names = [
        name
        for name, row in ALLOCATORS.items()
        if row.quick or is_small or name == scenario.allocator
    ]
    plain = [FIXED, *(name for name in names if name != FIXED and not ALLOCATORS[name].sheds)]
    if scenario.rule:
        plain.append(str(scenario.rule))
    (shedding,) = (name for name in names if ALLOCATORS[name].sheds)
    losses = {each / 1000 for each in _LOSSES} | {round(part * loss, 6) for part in (0.4, 0.8)}
    return [
        *((name, None) for name in plain),
        *((shedding, each) for each in sorted(losses - {0}, reverse=True)),
    ]


def described(space: Sequence[Family]) -> dict[str, Any]:
    """For each architecture, the values that its designs take."""
    answer: dict[str, Any] = {}
    for name in dict.fromkeys(family.architecture for family in space):
        own = [family for family in space if family.architecture == name]
        rules = [rule for family in own for rule in family.rules]
        answer[name] = {
            "designs": sum(family.size for family in own),
            "chains": [min(f.chains[0] for f in own), max(f.chains[-1] for f in own)],
            "subarray": [family.subarray for family in own if family.subarray],
            "budget_bits": [own[0].bits[0], own[0].bits[-1]],
            "allocator": [name for name in dict(rules) if all(name in dict(f.rules) for f in own)],
            "rate_loss": sorted({loss for _, loss in rules if loss}),
            "timing": [{"switching": how, "period": period} for how, period in own[0].timings],
        }
    return answer


def edges(design: ReceiverDesign, family: Family, link: Channels) -> Iterator[str]:
    """Each way in which the space ends at ``design`` and need not, with the remedy."""
    scenario = link.scenario
    is_sparse = link.given is None and scenario.channel_model == "sparse"
    beams = scenario.beams_with_paths if is_sparse else scenario.antennas
    if (
        "chains" not in foreign_keys(design.architecture)
        and design.chains == family.chains[-1] < beams
    ):
        remedy = f"raise {setting('chains')}"
        if scenario.analog.chains:
            remedy += f", with {setting('architecture', design.architecture)}"
        yield f"the most chains tried, {design.chains}; {remedy}"
    if design.budget_bits == family.bits[-1] < MOST_BITS:
        yield f"the finest ADCs tried, of {design.budget_bits} bits; raise {setting('max_bits')}"
    if design.rate_loss and design.rate_loss == max(loss or 0 for _, loss in family.rules):
        yield f"the greatest rate_loss tried, {design.rate_loss}; try more with sweep"
