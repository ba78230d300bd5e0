"""Block floating point (BFP), the compression that a closed loop is compared with.

Twelve samples of a chain share an 8-bit exponent field, as a resource block's subcarriers do in
O-RAN. Mantissas are decoded at the middle of their steps.
"""

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.formats import SAMPLE_BITS
from beambits.frontend.detector import mean_power

_SAMPLES, _EXPONENT_BITS = 12, 8
_EXPONENT_SHARE = _EXPONENT_BITS / (2 * _SAMPLES)  # Of each I and each Q.
_COARSE = 2  # Up to this width, the error is not that of a fine quantizer.


class Bfp:
    """One block of samples, to be compressed at any widths of mantissa.

    Parameters
    ----------
    exact : (samples, chains), the signal, in the voltages' least bit
    voltages : (samples, chains, 2), int16, which are compressed
    """

    def __init__(self, exact: Complexes, voltages: Ints) -> None:
        self._exact = exact
        self._voltages = voltages
        sizes = voltages ^ voltages >> SAMPLE_BITS - 1
        sizes = np.bitwise_or.reduceat(
            sizes[..., 0] | sizes[..., 1], range(0, len(exact), _SAMPLES)
        )
        self._needed = np.frexp(sizes)[1].astype(np.int16) + 1  # (groups, chains), with the sign.

    def decoded(self, widths: Ints | int) -> Complexes:
        """The (samples, chains) signal at one width, or at (chains,). Width 0 sends nothing."""
        each = np.broadcast_to(widths, self._needed.shape[1:]).astype(np.int16)
        shift = np.maximum(self._needed - each, 0).repeat(2, axis=1)
        shift = shift.repeat(_SAMPLES, axis=0)[: len(self._exact)]
        middles = (self._voltages.reshape(shift.shape) >> shift).astype(np.float32) + 0.5
        middles = np.ldexp(middles, shift) - np.float32(0.5)
        middles[:, each.repeat(2) == 0] = 0
        return middles.view(np.complex64)

    def errors(self, widths: Ints | int) -> Floats:
        """Each chain's mean squared error at those widths, in the voltages' least bit squared."""
        return mean_power(self.decoded(widths) - self._exact)

    def error_at_one_width(self, bits_per_value: float) -> float:
        """The error of all chains, at a bit rate for each I and each Q, exponents included.

        A mantissa has whole bits, so between two widths the error is interpolated in dB, which
        gives less than taking turns at the two would.
        """
        width = min(bits_per_value - _EXPONENT_SHARE, SAMPLE_BITS)
        lower, share = divmod(width, 1) if width >= 1 else (0, bits_per_value / _cost(1))
        return self._between(int(lower), int(lower) + 1, float(share))

    def error_at_own_widths(self, bits_per_value: float) -> float:
        """The same, if each chain has the width that suits it best in this block.

        Nothing is charged for telling the widths, and what is left of the rate is interpolated.
        """
        return self._between(*self.best_widths(bits_per_value))

    def best_widths(self, bits_per_value: float) -> tuple[Ints, Ints, float]:
        """Reverse water-filling: the (chains,) widths with the least error at that bit rate.

        Returns those that fit, those at the next price of a bit, and how far towards the second
        the rate reaches.
        """
        widths = np.arange(SAMPLE_BITS + 1)
        steps = 2.0 ** np.maximum(self._needed - widths[:, None, None], 0)
        errors = np.mean(steps**2, axis=1) / 6  # (widths, chains): a twelfth for each of I and Q.
        errors[: _COARSE + 1] = [self.errors(width) for width in range(_COARSE + 1)]
        costs = _cost(widths)

        def at_price(log_price: float) -> Ints:
            return np.argmin(errors + 2**log_price * costs[:, None], axis=0)

        cheap, expensive = -8.0, 2.0 * SAMPLE_BITS + 2
        for _ in range(30):
            middle = (cheap + expensive) / 2
            if costs[at_price(middle)].mean() <= bits_per_value:
                expensive = middle
            else:
                cheap = middle
        fitting, more = at_price(expensive), at_price(cheap)
        spent, wanted = costs[fitting].mean(), costs[more].mean()
        share = (bits_per_value - spent) / (wanted - spent) if wanted > spent else 0.0
        return fitting, more, float(share)

    def _between(self, lower: Ints | int, upper: Ints | int, share: float) -> float:
        return float(self.errors(lower).sum() ** (1 - share) * self.errors(upper).sum() ** share)


def _cost(widths: Ints | int) -> Floats:
    """The bits for each I and each Q. A chain that is not sent has no exponents either."""
    return np.where(np.greater(widths, 0), widths + _EXPONENT_SHARE, 0)
