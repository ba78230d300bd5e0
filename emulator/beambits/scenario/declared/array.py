"""The settings of the array, and of what lies between it and the RF chains."""

from typing import Literal

from beambits.base.formats import MOST_CHAINS
from beambits.base.limits import MOST_ANTENNAS
from beambits.scenario.conditions import When
from beambits.scenario.declaration import DerivedDefault, EarlierValues, declare


def _antennas(earlier: EarlierValues) -> int:
    from beambits.scenario.geometry import default_antennas  # Slow to import.

    return default_antennas(earlier)


def _tile(earlier: EarlierValues) -> str | None:
    from beambits.scenario.geometry import default_tile

    return default_tile(earlier)


def _chains(earlier: EarlierValues) -> int:
    from beambits.scenario.geometry import default_chains

    return default_chains(earlier)


class ArrayTopic:
    """The array."""

    array: str | None = declare(
        "Array",
        "A panel of antennas, as its rows and columns, such as 16x16.",
        unset="a line",
        applies=(When.RECEIVER, When.HAS_ANGLES),
        flag=True,
        metavar="ROWSxCOLUMNS",
        page="wideband.md#arrays",
    )
    polarisations: int = declare(
        "Polarisations",
        "Antennas at each element.",
        default=1,
        least=1,
        most=2,
        applies=(When.RECEIVER, When.HAS_ANGLES),
        flag=True,
        other_flags=("--polarizations",),
    )
    antennas: int = declare(
        "Antennas",
        "Antennas of the array, counting both polarisations.",
        default=DerivedDefault("256, or those of the array", _antennas),
        least=1,
        most=MOST_ANTENNAS,
        applies=(When.RECEIVER,),
        flag=True,
    )
    antenna_order: str | None = declare(
        "Order of the antennas",
        "The order in which your data lists the antennas, from the slowest axis to the fastest.",
        unset="polarisation,row,column",
        applies=(When.RECEIVER, When.PANEL, When.STEERED),
        flag=True,
        is_list=True,
        page="wideband.md#the-order-of-the-antennas",
    )
    architecture: Literal["hybrid", "lens", "subarray", "digital"] = declare(
        "Architecture",
        "What lies between the antennas and the ADCs.",
        default="hybrid",
        applies=(When.RECEIVER,),
        flag=True,
        page="model.md#four-receivers",
    )
    subarray: str | None = declare(
        "Tile",
        "The tile of antennas that each chain of a sub-array receiver steers.",
        default=DerivedDefault("4x1, if that fits", _tile),
        applies=(When.RECEIVER,),
        flag=True,
        metavar="ROWSxCOLUMNS",
    )
    antennas_used: int | None = declare(
        "Antennas in use",
        "Build a digital or sub-array receiver with only this many antennas: the first ones, in "
        "whole tiles.",
        unset="all",
        least=1,
        most=MOST_ANTENNAS,
        applies=(When.RECEIVER,),
        flag=True,
    )
    chains: int = declare(
        "RF chains",
        "RF chains, each with two ADCs.",
        default=DerivedDefault("half the antennas, or one a tile", _chains),
        least=1,
        most=MOST_CHAINS,
        applies=(When.RECEIVER,),
        flag=True,
    )
    insertion_loss_db: float = declare(
        "Insertion loss",
        "What the signal loses in the phase shifters.",
        default=0.0,
        unit="dB",
        least=0,
        most=100,
        applies=(When.RECEIVER, When.PHASE_SHIFTER_LOSS),
    )
    lna_gain_db: float | None = declare(
        "Gain of an LNA",
        "The gain of the low-noise amplifiers. If it is given, the phase shifters' loss comes "
        "after it, by Friis's formula. If not, the SNR loses all of that loss.",
        unit="dB",
        least=0,
        most=100,
        applies=(When.LINK, When.PHASE_SHIFTER_LOSS, When.LOSSY),
        flag=True,
        page="model.md#losses",
    )
    lna_noise_figure_db: float | None = declare(
        "Noise figure of an LNA",
        "The part of the receiver's noise figure that is the LNA's. The rest is the mixer's, which "
        "lies behind the phase shifters and so suffers their loss.",
        unset="`noise_figure_db`",
        unit="dB",
        least=0,
        most=100,
        applies=(When.LINK, When.PHASE_SHIFTER_LOSS, When.CASCADED, When.ATTENUATES),
        flag=True,
        page="model.md#losses",
    )
    phase_shifter_noise_figure_db: float | None = declare(
        "Noise figure of a phase shifter",
        "The noise figure of an active phase shifter.",
        unset="`insertion_loss_db`, as for a passive one",
        unit="dB",
        least=0,
        most=100,
        applies=(When.LINK, When.PHASE_SHIFTER_LOSS, When.CASCADED),
        flag=True,
        page="model.md#losses",
    )
    lens_loss_db: float = declare(
        "Lens loss",
        "What the signal loses in a lens.",
        default=3.0,
        unit="dB",
        least=0,
        most=100,
        applies=(When.RECEIVER, When.LENS_LOSS),
    )
