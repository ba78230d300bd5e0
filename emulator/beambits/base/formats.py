"""Number formats and counters that the model, the protocol and the hardware agree on."""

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


def thermometer_bytes(max_bits: int) -> int:
    """Size of one ADC's thermometer code, in which bit k is comparator k and bit 0 is unused."""
    return max(1, 2**max_bits // 8)
