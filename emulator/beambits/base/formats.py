"""Number formats and counters that the model, the protocol and the hardware agree on."""

import math
from itertools import pairwise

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
"""The meter sums no more than the first so many samples of a window."""

MOST_NOISE_FLOOR = 2**31 - 1
"""The largest noise floor, as I² + Q² in the samples' least bit squared."""

LOG_BITS = 6
LOGARITHMS = tuple(round(64 * math.log2(1 + (at + 0.5) / 64)) for at in range(2**LOG_BITS))
"""The meter's log₂, in 64ths, by the ``LOG_BITS`` bits after a number's highest."""

SCALE_BITS, SCALE_FRACTION_BITS = 8, 4
"""A scale s stands for a step of ``2**(s / 16)`` of the samples' least bit."""

FACTOR_BITS = 16
FACTORS = tuple(round(2 ** (FACTOR_BITS - at / 16)) for at in range(2**SCALE_FRACTION_BITS))
"""What the scaler multiplies by, for each fraction of a scale."""

BEST_STEPS = (1.5958, 0.9957, 0.5860, 0.3352, 0.18814, 0.10406, 0.05687, 0.03076)
"""For 1 to 8 bits, the uniform step of least error, in a Gaussian input's standard deviations."""

_LEAST_ERRORS = (1, 0.3634, 0.1188, 0.03744, 0.01154, 0.003495, 0.001040, 0.0003043, 0.00008769)
BIT_GAINS = tuple(
    round(64 * math.log2((coarser - finer) * 2**13)) for coarser, finer in pairwise(_LEAST_ERRORS)
)
"""What each further bit takes off a chain's error, with those steps, as a log₂ in 64ths.

They are all raised by 13 octaves, which makes them positive.
"""

MOST_LINK_BITS, LINK_FRACTION_BITS = 16, 8
"""A link's rate is in bits for each I and each Q, with so many fractional bits."""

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
"""The bytes that begin a packet's header and its trailer, as ``docs/packed.md`` specifies."""


def thermometer_bytes(max_bits: int) -> int:
    """Size of one ADC's thermometer code, in which bit k is comparator k and bit 0 is unused."""
    return max(1, 2**max_bits // 8)


def overhead_bits(chains: int, word_bytes: int) -> int:
    """The most that a packet has beside its codes: its header, chains and trailer, and padding.

    >>> overhead_bits(16, 32)
    1024
    """
    return 8 * word_bytes * (1 + sum(-(-size // word_bytes) for size in (16, 2 * chains, 16)))


def link_register(link_bits: float) -> int:
    """A link's rate as the LINK_BITS register holds it, rounded down."""
    return math.floor(link_bits * 2**LINK_FRACTION_BITS)
