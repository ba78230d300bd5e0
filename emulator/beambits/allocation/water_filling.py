"""The allocator for a fronthaul of fixed rate, bit-exact with the RTL's."""

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.base.formats import (
    BIT_GAINS,
    FRONTHAUL_FRACTION_BITS,
    LOG_BITS,
    LOGARITHMS,
    overhead_bits,
)

_MANTISSA_BITS = 23


def fronthaul_total(fronthaul_register: int, samples: int, chains: int, word_bytes: int) -> int:
    """The fronthaul's budget is the most that the chains' resolutions may add up to.

    ``total = ⌊chains · link_bits − overhead / (2 · samples)⌋``, or 0 if that is less. A packet of
    that many ``samples`` or more then has at most ``link_bits`` for each I and each Q, unless its
    overhead alone has more. ``fronthaul_register`` is ``link_bits`` in 256ths.

    >>> fronthaul_total(4 * 256, 1096, 16, 32)
    63
    """
    overhead = overhead_bits(chains, word_bytes) << FRONTHAUL_FRACTION_BITS
    share = -(-overhead // (2 * samples))
    return max(0, (chains * fronthaul_register - share) >> FRONTHAUL_FRACTION_BITS)


def fill(gains: Floats, total: int, max_bits: int) -> Ints:
    """Reverse water-filling in whole bits: the least ``Σ gain · β(bits)`` with ``Σ bits ≤ total``.

    A chain's b-th bit lowers that sum by ``gain · (β(b − 1) − β(b))``, which falls with b. So the
    best is to give out the ``total`` bits that lower it most. They are compared in steps of
    0.05 dB, and of equals the later chain's is given first. A chain whose gain is 0 gets none.

    Parameters
    ----------
    gains : (chains,), float32, each chain's power

    Returns
    -------
    (chains,), from 0 to ``max_bits``

    Examples
    --------
    >>> fill(np.array([64, 1, 16, 0], np.float32), 8, 7)
    array([4, 1, 3, 0])
    """
    words = np.asarray(gains, np.float32).view(np.uint32).astype(np.int64)
    exponents = words >> _MANTISSA_BITS
    fractions = np.array(LOGARITHMS)[(words >> _MANTISSA_BITS - LOG_BITS) % 2**LOG_BITS]
    chains = np.flatnonzero(exponents)
    levels = ((exponents << LOG_BITS) + fractions)[chains]
    keys = (levels[:, None] + BIT_GAINS[:max_bits]).ravel()
    given = np.argsort(keys, kind="stable")[::-1][:total]
    return np.bincount(chains[given // max_bits], minlength=len(words))
