"""The allocator's lower bound, bit for bit.

The floating-point reference allows the bound some error. This copy of its arithmetic is used only
to aim gains at the exact point where the bound acts, so that no change to it goes unseen.
"""

import numpy as np

from beambits.base.arrays import Floats


def _root(gain: np.float32) -> tuple[int, int]:
    """The octave, and the cube root of the place within it, with 16 fractional bits."""
    word = int(gain.view(np.uint32))
    octave, step = divmod(word >> 23, 3)
    entry = word >> 18 & 31  # The mantissa's top 5 bits choose an entry of the table.
    between = word >> 8 & 1023  # Its next 10 bits interpolate.
    low, high = (round((2**step * (1 + at / 32)) ** (1 / 3) * 2**16) for at in (entry, entry + 1))
    return octave, low + ((high - low) * between >> 10)


def below_bound(gains: Floats, threshold: np.float32, budget_bits: int, max_chains: int) -> bool:
    """Whether the RTL finds ``threshold`` too low for these positive float32 ``gains``."""
    guard = max(0, (max_chains - 1).bit_length() - 2)
    top = total = 0
    for octave, root in map(_root, gains):
        total = (total >> max(0, octave - top)) + (root << guard >> max(0, top - octave))
        top = max(top, octave)
    octave, root = _root(threshold)
    below = top - octave - budget_bits
    if below < 0:
        return False
    allowed = (root * len(gains) << guard) >> below
    lowered = total - (total >> 13)
    return allowed < lowered
