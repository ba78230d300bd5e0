"""The architectures, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from beambits.frontend.architecture import Architecture
from beambits.frontend.array import AntennaArray
from beambits.frontend.power import Parts
from beambits.frontend.tiles import Tiled


@dataclass(frozen=True)
class Layout:
    """A layout holds the settings that an architecture is made from."""

    array: AntennaArray
    tile: tuple[int, int]
    insertion_loss_db: float
    lens_loss_db: float


@dataclass(frozen=True)
class Kind:
    """A kind of architecture has a function that makes it, and the scenario's ``keys`` for it.

    Keys that every architecture has are not listed.
    """

    make: Callable[[Layout], Architecture]
    keys: tuple[str, ...]


def hybrid(layout: Layout) -> Architecture:
    """The paper's architecture amplifies every antenna, and each chain phase-shifts them all."""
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
    """A digital array has a chain for each antenna."""
    return Tiled(layout.array, Parts(lnas=1), tile=(1, 1))


ARCHITECTURES = {
    "hybrid": Kind(hybrid, ("chains", "insertion_loss_db")),
    "lens": Kind(lens, ("chains", "lens_loss_db")),
    "subarray": Kind(subarray, ("subarray", "insertion_loss_db")),
    "digital": Kind(digital, ()),
}


def foreign_keys(architecture: str) -> list[str]:
    """Lists the scenario's keys that only other architectures have.

    >>> foreign_keys("lens")
    ['insertion_loss_db', 'subarray']
    """
    every = {key for kind in ARCHITECTURES.values() for key in kind.keys}
    return sorted(every - set(ARCHITECTURES[architecture].keys))
