"""The dividers of an ECP5's PLL."""

import itertools
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from beambits_rtl.board.packets import CLOCK_HZ

_WANTED_MHZ = Fraction(CLOCK_HZ, 10**6)
_PHASE_DETECTOR_MHZ = (10, 400)
_OSCILLATOR_MHZ = (400, 800)
_MOST_OUTPUT_MHZ = 400
_MOST_DIVIDER = 128
_MOST_FEEDBACK = 80
_TOLERANCE = Fraction(1, 100)  # Only timers and throughput depend on the core's clock.


class Dividers(NamedTuple):
    """The four dividers of a PLL.

    The loop closes through ``primary``. If ``output`` is the same, the primary output is the clock.
    """

    reference: int
    feedback: int
    primary: int
    output: int

    def output_mhz(self, clock_mhz: float) -> Fraction:
        return (
            Fraction(str(clock_mhz)) / self.reference * self.feedback * self.primary / self.output
        )


@cache
def dividers(clock_mhz: float) -> Dividers:
    """The dividers that come nearest to the core's clock, from an oscillator of ``clock_mhz``.

    Ties go to those with one output, then to the fastest phase detector, and then to the oscillator
    nearest to the middle of its range. Raises ``ValueError`` if there are none.
    """
    found = []
    for reference, feedback in itertools.product(range(1, 41), range(1, _MOST_FEEDBACK + 1)):
        detector = Fraction(str(clock_mhz)) / reference
        loop = detector * feedback
        if (
            not _PHASE_DETECTOR_MHZ[0] <= detector <= _PHASE_DETECTOR_MHZ[1]
            or loop > _MOST_OUTPUT_MHZ
        ):
            continue
        least = -(-_OSCILLATOR_MHZ[0] // loop)
        most = _OSCILLATOR_MHZ[1] // loop
        for primary in range(least, min(most, _MOST_DIVIDER) + 1):
            oscillator = loop * primary
            output = round(oscillator / _WANTED_MHZ)
            error = abs(oscillator / output / _WANTED_MHZ - 1)
            if error < _TOLERANCE:
                rank = (
                    error,
                    output != primary,
                    reference,
                    abs(oscillator - sum(_OSCILLATOR_MHZ) // 2),
                )
                found.append((rank, Dividers(reference, feedback, primary, output)))
    if not found:
        raise ValueError(
            f"the PLL cannot make {_WANTED_MHZ} MHz within 1% from {clock_mhz:g}: its phase "
            "detector takes {} to {} MHz, and its oscillator runs at {} to {} MHz".format(
                *_PHASE_DETECTOR_MHZ, *_OSCILLATOR_MHZ
            )
        )
    return min(found)[1]
