"""The architectures, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from beambits.frontend.architecture import Architecture
from beambits.frontend.array import AntennaArray
from beambits.frontend.power import Parts
from beambits.frontend.tiles import Tiled


@dataclass(frozen=True)
class Layout:
    """The settings that an architecture is made from."""

    array: AntennaArray
    tile: tuple[int, int]
    insertion_loss_db: float
    lens_loss_db: float


@dataclass(frozen=True)
class Kind:
    """``keys`` are the scenario's keys that this architecture has, and not every other one."""

    make: Callable[[Layout], Architecture]
    keys: tuple[str, ...]


def hybrid(layout: Layout) -> Architecture:
    """The paper's: every antenna is amplified, and each chain has a phase shifter for each."""
    size = layout.array.size
    parts = Parts(shared_lnas=size, phase_shifters=size)
    return Architecture(layout.array, parts, layout.insertion_loss_db)


def lens(layout: Layout) -> Architecture:
    """A lens or a Butler matrix makes the beams before any amplifier, and switches pick some."""
    return Architecture(layout.array, Parts(lnas=1, beam_switches=1), layout.lens_loss_db)


def subarray(layout: Layout) -> Architecture:
    """Each chain steers a tile of antennas that is its own."""
    size = layout.tile[0] * layout.tile[1]
    parts = Parts(lnas=size, phase_shifters=size)
    return Tiled(layout.array, parts, layout.insertion_loss_db, tile=layout.tile)


def digital(layout: Layout) -> Architecture:
    """A chain for each antenna."""
    return Tiled(layout.array, Parts(lnas=1), tile=(1, 1))


ARCHITECTURES = {
    "hybrid": Kind(hybrid, ("chains", "insertion_loss_db")),
    "lens": Kind(lens, ("chains", "lens_loss_db")),
    "subarray": Kind(subarray, ("subarray", "insertion_loss_db")),
    "digital": Kind(digital, ()),
}


def foreign_keys(architecture: str) -> list[str]:
    """The scenario's keys that only other architectures have.

    >>> foreign_keys("lens")
    ['insertion_loss_db', 'subarray']
    """
    every = {key for kind in ARCHITECTURES.values() for key in kind.keys}
    return sorted(every - set(ARCHITECTURES[architecture].keys))
