"""The settings of the allocator, the ADCs and the digital receiver."""

from typing import TYPE_CHECKING, Literal

from beambits.base.formats import (
    DYNAMIC_RANGE,
    MOST_BITS,
    MOST_CHAINS,
    MOST_MARGIN_DB,
    MOST_PERIOD,
    NOISE_MARGIN_DB,
    RELEASE_INTERVALS,
)
from beambits.scenario.conditions import When
from beambits.scenario.declaration import DerivedDefault, EarlierValues, declare

if TYPE_CHECKING:
    from beambits.allocation.rule import Rule

CombinerName = Literal["mrc", "zf", "lmmse"]


def _rate_loss(earlier: EarlierValues) -> float:
    return 0.025 if earlier.get("fair") else 0.02


class AllocationTopic:
    """Allocation."""

    allocator: "str | Rule" = declare(
        "Allocator",
        "What chooses the bits. Your own function is named as FILE.py:NAME or MODULE:NAME.",
        default="rev-mmsqe",
        is_open=True,
        choices=(
            "fixed",
            "mmsqe",
            "rev-mmsqe",
            "mixed",
            "optimal",
            "energy",
            "greedy",
            DYNAMIC_RANGE,
        ),
        flag=True,
        page="allocators.md",
    )
    budget_bits: int = declare(
        "ADCs' power budget",
        "The budget b̄: the ADCs may draw what fixed ADCs of this many bits would.",
        default=2,
        unit="bits",
        least=1,
        flag=True,
    )
    max_bits: int = declare(
        "Finest resolution",
        "The finest resolution that a chain may have. The budget may not exceed it.",
        default=7,
        unit="bits",
        least=1,
        most=MOST_BITS,
        flag=True,
    )
    fair: bool = declare(
        "Fair mode",
        "Count every user alike, which protects the weak ones.",
        default=False,
        applies=(When.WEIGHS_USERS, When.LINK, When.SEVERAL_USERS),
        flag=True,
    )
    rate_loss: float = declare(
        "Rate that may be lost",
        "The share of rate that the energy allocator may give up.",
        default=DerivedDefault("0.02, or 0.025 if fair", _rate_loss),
        unit="share",
        least=0,
        most=0.99,
        applies=(When.SHEDS,),
        flag=True,
        page="allocators.md#the-energy-allocator",
    )
    adapt: Literal["gating", "width", "chains"] = declare(
        "What adapts",
        "What greedy may change: which chains are on, at the budget's bits (gating); also one "
        "resolution for all of those chains (width); or each chain's own resolution (chains).",
        default="chains",
        applies=(When.GREEDY,),
        flag=True,
        page="allocators.md#the-optimiser",
    )
    price: float | None = declare(
        "Price of a watt",
        "The throughput that greedy gives up to save a watt, in bit/s. In fair mode, the price "
        "is a fall in the sum of the natural logarithms of the users' rates.",
        unset="none: it keeps to the budget",
        least=0,
        most=1e18,
        applies=(When.GREEDY,),
        flag=True,
        page="allocators.md#the-optimiser",
    )
    blocked_weight: float = declare(
        "Weight while blocked",
        "How many times greedy counts the throughput of a block in which it hears a blocker.",
        default=1.0,
        above=0,
        most=1e6,
        applies=(When.GREEDY, When.PRICED, When.BLOCKERS),
        page="allocators.md#the-optimiser",
    )
    coarse_chains: int | None = declare(
        "Chains with coarse ADCs",
        "This many chains have fixed ADCs of coarse_bits, and the others those of the budget.",
        least=1,
        most=MOST_CHAINS,
        applies=(When.FIXED_ADCS,),
        page="allocators.md#fixed-adcs-of-two-widths",
    )
    coarse_bits: int | None = declare(
        "Coarse resolution",
        "The resolution of the coarse chains, below the budget's.",
        unit="bits",
        least=1,
        most=MOST_BITS,
        applies=(When.FIXED_ADCS,),
    )
    beam_choice: Literal["power", "rate"] = declare(
        "Choice of beams",
        "Whether the chains take the strongest beams, or with each allocation those that add most "
        "to the rate.",
        default="power",
        applies=(When.LINK, When.BEAMS_TO_SPARE),
        flag=True,
        page="allocators.md#beams-by-rate",
    )
    hysteresis_db: float = declare(
        "Hysteresis",
        "The allocator sees no change in a chain's gain that is smaller than this.",
        default=0.0,
        unit="dB",
        least=0,
        most=100,
        applies=(When.RECEIVER, When.ADAPTS, When.MOVES, When.REALLOCATES, When.FOLLOWS_GAINS),
    )
    tolerance_db: float = declare(
        "Tolerance of the RTL",
        "Your RTL's answer is borderline, and no mismatch, if your rule gives it for gains that "
        "are off by this much.",
        default=0.0,
        unit="dB",
        least=0,
        most=10,
        applies=(When.RULE_IN_CORE,),
        flag=True,
        page="own-rule.md#fixed-point",
    )
    switching: Literal["block", "slow"] = declare(
        "Switching",
        "Allocate once in each period of blocks or, if slow, once a drop.",
        default="block",
        applies=(When.LINK, When.CHOOSES, When.MOVES),
        flag=True,
    )
    period: int = declare(
        "Switching period",
        "The blocks from one allocation to the next.",
        default=1,
        unit="blocks",
        least=1,
        most=MOST_PERIOD,
        applies=(When.RECEIVER, When.CHOOSES, When.MOVES, When.SEVERAL_BLOCKS),
        flag=True,
    )
    noise_margin_db: float = declare(
        "Noise margin",
        "How far dynamic-range keeps each chain's quantization noise below its thermal noise.",
        default=NOISE_MARGIN_DB,
        unit="dB",
        least=-MOST_MARGIN_DB,
        most=MOST_MARGIN_DB,
        applies=(When.DYNAMIC_RANGE,),
        flag=True,
        page="allocators.md#dynamic-range",
    )
    release_intervals: int = declare(
        "Release",
        "The bits of dynamic-range fall only after this many more readings that all ask for fewer.",
        default=0,
        unit="readings",
        least=0,
        most=RELEASE_INTERVALS.values[-1],
        applies=(When.DYNAMIC_RANGE,),
        flag=True,
        page="allocators.md#dynamic-range",
    )
    allocator_input: str | None = declare(
        "Inputs of the allocator",
        "A further input of your allocator: an argument of your rule, and a register that drives "
        "your RTL's port of that name. Repeatable, or with commas.",
        flag=True,
        metavar="NAME=VALUE",
        repeats=True,
        page="own-rule.md#state-and-registers",
    )


def _gain_control(earlier: EarlierValues) -> str:
    return "measured" if earlier.get("control_interval_s") else "ideal"


class ControlTopic:
    """Control in time."""

    control_interval_s: float | None = declare(
        "Control interval",
        "The time over which each chain's detector reads its input power. The receiver then knows "
        "only those readings, and its gains and bits follow as late as its allocator makes them.",
        unset="none: the receiver reacts in no time",
        unit="s",
        above=0,
        most=1e3,
        applies=(When.LINK,),
        flag=True,
        page="blockers.md#time-in-the-loop",
    )
    control_delay_s: float = declare(
        "Control delay",
        "The further time from the allocator's answer until gains and bits can change.",
        default=0.0,
        unit="s",
        least=0,
        most=1,
        applies=(When.LINK, When.HAS_INTERVAL, When.REACTS),
        flag=True,
    )
    clock_mhz: float = declare(
        "Clock",
        "The core's clock, at which the allocator's clocks pass.",
        default=100.0,
        unit="MHz",
        least=1e-3,
        most=1e12,
        applies=(When.LINK, When.HAS_INTERVAL, When.TAKES_CLOCKS),
        flag=True,
    )
    gain_control: Literal["ideal", "measured", "fixed"] = declare(
        "Gain control",
        "What each chain's gain is set for: its true input power, its detector's reading, or once "
        "for its input with every blocker on.",
        default=DerivedDefault("ideal, or measured with a control interval", _gain_control),
        applies=(When.LINK, When.MOVES),
        flag=True,
        page="blockers.md#gain-control",
    )


class ConverterTopic:
    """The ADCs."""

    quantizer: Literal["uniform", "lloyd-max"] = declare(
        "Quantizer",
        "How the levels of each resolution are spaced.",
        default="uniform",
        applies=(When.RECEIVER,),
        flag=True,
    )
    comparator_offset_lsb: float = declare(
        "Comparator offset",
        "The standard deviation of each comparator's fixed offset.",
        default=0.0,
        unit="LSB",
        least=0,
        most=1e9,
        applies=(When.RECEIVER, When.DEVICE),
        page="model.md#real-comparators",
    )
    comparator_noise_lsb: float = declare(
        "Comparator noise",
        "The standard deviation of the noise on each decision.",
        default=0.0,
        unit="LSB",
        least=0,
        most=1e9,
        applies=(When.RECEIVER, When.DEVICE),
    )
    settling_samples: int = declare(
        "Settling time",
        "For how long a comparator reads 0 after it is switched on.",
        default=0,
        unit="samples",
        least=0,
        applies=(When.RECEIVER, When.DEVICE, When.ADAPTS, When.MOVES, When.SWITCHES),
    )
    bubble_correction: bool = declare(
        "Bubble correction",
        "Whether the RTL outvotes a comparator that differs from both its neighbours.",
        default=True,
        applies=(When.RECEIVER, When.DEVICE, When.FLAWED),
    )


class BasebandTopic:
    """The digital receiver."""

    combiner: CombinerName = declare(
        "Combiner",
        "The digital combiner: maximum ratio, zero forcing, or linear MMSE.",
        default="mrc",
        applies=(When.LINK, When.NOT_MRC),
        flag=True,
    )
    csi: Literal["known", "estimated"] = declare(
        "Knowledge of the channel",
        "Whether the receiver is told its channel, or estimates it from pilots.",
        default="known",
        applies=(When.LINK,),
        flag=True,
        page="wideband.md#estimated-channels",
    )
    pilots: int | None = declare(
        "Pilots",
        "The samples of each block, or its OFDM symbols, that are pilots.",
        unset="one sample in 16, or 2 OFDM symbols",
        unit="symbols",
        least=1,
        applies=(When.LINK, When.ESTIMATED),
        flag=True,
    )
    estimator: Literal["sparse", "least-squares"] = declare(
        "Estimator",
        "How the channel is estimated from the pilots.",
        default="sparse",
        applies=(When.LINK, When.ESTIMATED),
        flag=True,
    )
