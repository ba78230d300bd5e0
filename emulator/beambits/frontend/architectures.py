"""The architectures, by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from beambits.frontend.architecture import Architecture
from beambits.frontend.array import AntennaArray
from beambits.frontend.power import Parts
from beambits.frontend.tiles import Tiled


@dataclass(frozen=True)
class Layout:
    """A layout holds what an architecture is made from. Its losses are what the SNR loses."""

    array: AntennaArray
    tile: tuple[int, int]
    insertion_loss_db: float
    lens_loss_db: float
    antennas_used: int | None = None


@dataclass(frozen=True)
class Kind:
    """A kind of architecture has a function that makes it, and the scenario's ``keys`` for it.

    Keys that every architecture has are not listed.
    """

    make: Callable[[Layout], Architecture]
    keys: tuple[str, ...]


def loss_behind_lna_db(loss_db: float, lna_gain_db: float, noise_figure_db: float) -> float:
    """Returns what the SNR loses, in dB, to a passive loss L that follows an LNA of gain G.

    A passive loss has the noise factor L. By Friis's formula it raises the receiver's noise factor
    from F to ``F + (L − 1) / G``.

    >>> round(loss_behind_lna_db(10, 10, 0), 3)  # From 1 to 1.9.
    2.788
    """
    loss, gain, factor = (10 ** (db / 10) for db in (loss_db, lna_gain_db, noise_figure_db))
    return 10 * math.log10(1 + (loss - 1) / (gain * factor))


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
    return Tiled(
        layout.array,
        parts,
        layout.insertion_loss_db,
        tile=layout.tile,
        antennas_used=layout.antennas_used,
    )


def digital(layout: Layout) -> Architecture:
    """A digital array has a chain for each antenna."""
    return Tiled(layout.array, Parts(lnas=1), tile=(1, 1), antennas_used=layout.antennas_used)


ARCHITECTURES = {
    "hybrid": Kind(hybrid, ("chains", "insertion_loss_db", "lna_gain_db")),
    "lens": Kind(lens, ("chains", "lens_loss_db")),
    "subarray": Kind(subarray, ("subarray", "antennas_used", "insertion_loss_db", "lna_gain_db")),
    "digital": Kind(digital, ("antennas_used",)),
}


def foreign_keys(architecture: str) -> list[str]:
    """Lists the scenario's keys that only other architectures have.

    >>> foreign_keys("lens")
    ['antennas_used', 'insertion_loss_db', 'lna_gain_db', 'subarray']
    """
    every = {key for kind in ARCHITECTURES.values() for key in kind.keys}
    return sorted(every - set(ARCHITECTURES[architecture].keys))
