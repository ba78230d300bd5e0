"""Number formats and counters that the model, the protocol and the hardware agree on."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

SAMPLE_BITS = 16
"""A voltage is a two's-complement integer of this width. The ladder spans all of its range."""

MOST_BITS = 8
"""The finest ADC that can be built, so a code fits a byte."""

MOST_CHAINS = 4096
"""The largest controller that can be built."""

MOST_PERIOD = 65535
"""The longest switching period, in blocks."""

MOST_BLOCK_LENGTH = 2**24 - 1
"""The longest block that the controller can count, in samples of each chain."""

SHED_BITS = 16
"""The share of gain that the energy allocator sheds is a fraction with this many bits."""

COUNTERS = {
    "switched_on": "Comparators switched on, over the I and Q converters of all chains",
    "switched_off": "Comparators switched off",
    "comparator_cycles": "Enabled comparators, summed over every conversion",
    "end_codes": "Conversions of an active chain that gave its lowest or highest code",
    "bubbles": "Conversions in which bubble correction changed a comparator's output",
    "blocks": "Blocks converted",
    "allocation_cycles": "Clocks from first gain to last result, summed over allocations",
}
"""The running totals that every device keeps."""

LOOP_COUNTERS = {
    "windows": "Windows that the meter has closed",
    "clipped": "Conversions of an active chain that lay beyond its outermost steps",
    "packed_words": "Words that left on m_axis_packed",
}
"""The running totals that a closed loop keeps as well."""

MOST_METERED = 2**20 - 1
"""The most samples that the meter sums, from the start of a window."""

MOST_NOISE_FLOOR = 2**31 - 1
"""The largest noise floor, as I² + Q² in the samples' least bit squared."""

LOG_BITS = 6
LOGARITHMS = tuple(round(64 * math.log2(1 + (at + 0.5) / 64)) for at in range(2**LOG_BITS))
"""The meter's log₂, in 64ths, by the ``LOG_BITS`` bits after a number's highest."""

SCALE_BITS, SCALE_FRACTION_BITS = 8, 4
"""A scale s stands for a step of ``2**(s / 16)`` of the samples' least bit."""

FACTOR_BITS = 16
FACTORS = tuple(round(2 ** (FACTOR_BITS - at / 16)) for at in range(2**SCALE_FRACTION_BITS))
"""The scaler's multiplier, for each fraction of a scale."""

BEST_STEPS = (1.5958, 0.9957, 0.5860, 0.3352, 0.18814, 0.10406, 0.05687, 0.03076)
"""For 1 to 8 bits, the uniform step of least error, in a Gaussian input's standard deviations."""

_LEAST_ERRORS = (1, 0.3634, 0.1188, 0.03744, 0.01154, 0.003495, 0.001040, 0.0003043, 0.00008769)
BIT_GAINS = tuple(
    round(64 * math.log2((coarser - finer) * 2**13)) for coarser, finer in pairwise(_LEAST_ERRORS)
)
"""The fall in a chain's error for each further bit, with those steps, as a log₂ in 64ths.

They are all raised by 13 octaves, which makes them positive.
"""

MOST_LINK_BITS, FRONTHAUL_FRACTION_BITS = 16, 8
"""The fractional bits of a fronthaul's rate, which is in bits for each I and each Q."""

MOST_LOOK_AHEAD_VALUES = 2**22
"""The most samples times chains that a look-ahead may hold."""

SCALE_SHIFT = 3
SCALE_OFFSETS = (0, *(round(128 * math.log2(step / 2**0.5)) + 4 for step in BEST_STEPS))
"""The offset of the scale for each resolution.

A chain's scale is this plus the log₂ of its power in 64ths, shifted down by ``SCALE_SHIFT`` places.
The 4 makes that shift round.
"""

PACKED_VERSION = 1
HEADER_SYNC, TRAILER_SYNC = b"\x89BBPACK\n", b"\x89BBEND\n"
"""The bytes that begin a packet's header and its trailer, as ``docs/closed-loop.md`` specifies."""


def thermometer_bytes(max_bits: int) -> int:
    """Size of one ADC's thermometer code, in which bit k is comparator k and bit 0 is unused."""
    return max(1, 2**max_bits // 8)


def overhead_bits(chains: int, word_bytes: int) -> int:
    """The most that a packet has beside its codes: its header, chains and trailer, and padding.

    >>> overhead_bits(16, 32)
    1024
    """
    return 8 * word_bytes * (1 + sum(-(-size // word_bytes) for size in (16, 2 * chains, 16)))


def fronthaul_register(link_bits: float) -> int:
    """A fronthaul's rate as the LINK_BITS register holds it, rounded down."""
    return math.floor(link_bits * 2**FRONTHAUL_FRACTION_BITS)


MOST_INPUTS = 32
REGISTER_BITS = 32
_INPUT_NAME = re.compile(r"[a-z](_?[a-z0-9]){0,39}")
_NAMES_TAKEN = (
    *("snr", "budget_bits", "max_bits", "channel", "interference", "beams", "previous_bits"),
    *("cost_w", "chains"),
)


class AllocatorInput(NamedTuple):
    """An input of ``width`` bits, which a register drives. That holds ``reset`` after a reset."""

    name: str
    width: int
    reset: int = 0
    is_signed: bool = False

    def __repr__(self) -> str:
        return repr(tuple(self))

    @property
    def values(self) -> range:
        least = -(2 ** (self.width - 1)) if self.is_signed else 0
        return range(least, least + 2**self.width)

    def word(self, value: int) -> int:
        """Returns the register's contents for ``value``, in two's complement."""
        return value % 2**self.width

    def fault(self, value: int) -> str | None:
        """Returns the message that refuses this input with ``value``, if it cannot have that."""
        if not _INPUT_NAME.fullmatch(self.name):
            return (
                f"an input cannot be called {self.name!r}; give a letter, and then up to 39 "
                "letters and digits, with single underscores"
            )
        if self.name in _NAMES_TAKEN:
            return f"a rule has another {self.name} already; give the input another name"
        if not 1 <= self.width <= REGISTER_BITS:
            return f"{self.name} has {self.width} bits, and a register {REGISTER_BITS}; split it"
        if value not in self.values:
            return f"{self.name} cannot be {value}; choose {self.values[0]} to {self.values[-1]}"
        return None


SHED = AllocatorInput("shed", SHED_BITS)
"""The input that every core has a register for."""


USUAL_CHAINS = 128
"""The size of the default core, which serves every session that fits it."""

ALGORITHM_1, DYNAMIC_RANGE = "algorithm-1", "dynamic-range"
"""The allocators that a core can be built with."""

NOISE_MARGIN_DB, MOST_MARGIN_DB = 10.0, 100
MARGIN_THRESHOLD = AllocatorInput("margin_threshold", 31)
RELEASE_INTERVALS = AllocatorInput("release_intervals", 16)


def one_bit_power(noise_margin_db: float) -> float:
    """Returns the most input power P, over the noise, at which 1 bit keeps that margin.

    There ``β P = 10**(−margin / 10)``, with ``β = (π √3 / 2) / 4``.
    """
    return 10 ** (-noise_margin_db / 10) * 8 / (math.pi * math.sqrt(3))


def dynamic_range_inputs(noise_margin_db: float, release_intervals: int) -> dict[str, int]:
    """Returns the values of the ``dynamic-range`` allocator's registers, by their names.

    The threshold is a float32 that is rounded down, so every float32 gain lies on the same side of
    it as of the exact one.

    >>> hex(dynamic_range_inputs(10, 0)["margin_threshold"])
    '0x3e168cae'
    """
    fraction, exponent = math.frexp(one_bit_power(noise_margin_db))
    word = (exponent + 125 << 23) + math.floor(fraction * 2**24)
    return {MARGIN_THRESHOLD.name: word, RELEASE_INTERVALS.name: release_intervals}
