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


def loss_behind_lna_db(
    loss_db: float,
    lna_gain_db: float,
    noise_figure_db: float,
    lna_noise_figure_db: float | None = None,
    shifter_noise_figure_db: float | None = None,
) -> float:
    """Returns what the SNR loses, in dB, to a phase shifter between an LNA and the mixer.

    By Friis's formula, a shifter of loss L and noise factor F_ps, behind an LNA of gain G and noise
    factor F_lna, raises the receiver's noise factor from F to
    ``F_lna + (F_ps − 1) / G + L (F − F_lna)``. By default F_lna is F, and the shifter is passive,
    so that F_ps is L.

    >>> round(loss_behind_lna_db(10, 10, 0), 3)  # From 1 to 1.9.
    2.788
    """
    lna_db = noise_figure_db if lna_noise_figure_db is None else lna_noise_figure_db
    shifter_db = loss_db if shifter_noise_figure_db is None else shifter_noise_figure_db
    loss, gain, whole, lna, shifter = (
        10 ** (db / 10) for db in (loss_db, lna_gain_db, noise_figure_db, lna_db, shifter_db)
    )
    return 10 * math.log10((lna + (shifter - 1) / gain + loss * (whole - lna)) / whole)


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


SHIFTER_KEYS = (
    "insertion_loss_db",
    "lna_gain_db",
    "lna_noise_figure_db",
    "phase_shifter_noise_figure_db",
)
"""The settings of the phase shifters' loss and noise."""

ARCHITECTURES = {
    "hybrid": Kind(hybrid, ("chains", *SHIFTER_KEYS)),
    "lens": Kind(lens, ("chains", "lens_loss_db")),
    "subarray": Kind(subarray, ("subarray", "antennas_used", *SHIFTER_KEYS)),
    "digital": Kind(digital, ("antennas_used",)),
}


def foreign_keys(architecture: str) -> list[str]:
    """Lists the scenario's keys that only other architectures have.

    >>> foreign_keys("hybrid")
    ['antennas_used', 'lens_loss_db', 'subarray']
    """
    every = {key for kind in ARCHITECTURES.values() for key in kind.keys}
    return sorted(every - set(ARCHITECTURES[architecture].keys))
