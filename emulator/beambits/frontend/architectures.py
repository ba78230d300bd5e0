"""The architectures, by name."""

from dataclasses import dataclass

from beambits.frontend.architecture import Architecture
from beambits.frontend.array import AntennaArray
from beambits.frontend.power import Parts


@dataclass(frozen=True)
class Layout:
    """The settings that an architecture is made from."""

    array: AntennaArray
    insertion_loss_db: float


def hybrid(layout: Layout) -> Architecture:
    """The paper's: every antenna is amplified, and each chain has a phase shifter for each."""
    size = layout.array.size
    return Architecture(
        layout.array, Parts(lnas=size, phase_shifters=size), layout.insertion_loss_db
    )


ARCHITECTURES = {"hybrid": hybrid}
