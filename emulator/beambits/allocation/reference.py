"""The floating-point reference for the core's allocator, and the deviations that it permits."""

from dataclasses import dataclass

import numpy as np

from beambits.allocation.energy import shed_chains
from beambits.allocation.mmsqe import algorithm1, ceilings_fit, real_bits
from beambits.base.arrays import Bools, Floats, Ints
from beambits.base.formats import SHED_BITS
from beambits.frontend.power import adc_steps

BIT_TOLERANCE = 2.0**-10
"""Hardware may round a b̂ this close to an integer either way, where step 4 decides."""

SHARE_TOLERANCE = 2.0**-28
"""Hardware may misjudge the gain that it sheds by this share of the total, for each chain."""


def usable_gains(gains: Floats) -> Floats:
    """Returns float32 gains as the hardware reads them: zero unless positive, normal and finite.

    >>> usable_gains(np.array([2.0, -1.0, np.nan, np.inf, 1e-40], dtype=np.float32))
    array([2., 0., 0., 0., 0.])
    """
    usable = np.isfinite(gains) & (gains >= np.finfo(np.float32).tiny)
    return np.where(usable, gains, 0).astype(np.float64)


@dataclass(frozen=True)
class Reference:
    """The reference is the hardware allocator in floating point, at one register setting.

    ``shed`` is the share of gain to switch off, in units of ``2**-SHED_BITS``.
    """

    budget_bits: int
    max_bits: int
    shed: int = 0

    def bits(self, gains: Floats) -> Ints:
        """Returns the (..., chains) resolutions for float32 ``gains`` of the same shape."""
        gains = usable_gains(gains)
        bits = algorithm1(gains, self.budget_bits, self.max_bits)
        return np.where(self._shed(gains, 0), 0, bits) if self.shed else bits

    def permits(self, gains: Floats, bits: Ints) -> Bools:
        """Tells for each row whether ``bits`` is the reference's answer, within the tolerances."""
        gains = usable_gains(gains)
        least = most = algorithm1(gains, self.budget_bits, self.max_bits)

        step4 = ceilings_fit(gains, self.budget_bits, self.max_bits)[..., None]
        real = real_bits(gains, self.budget_bits)
        least = np.where(step4, np.clip(np.ceil(real - BIT_TOLERANCE), 0, self.max_bits), least)
        most = np.where(step4, np.clip(np.ceil(real + BIT_TOLERANCE), 0, self.max_bits), most)

        fits = (least <= bits) & (bits <= most)
        if self.shed:
            slack = SHARE_TOLERANCE * gains.shape[-1]
            fits = (fits & ~self._shed(gains, -slack)) | ((bits == 0) & self._shed(gains, slack))
        within_budget = adc_steps(bits).sum(axis=-1) <= gains.shape[-1] * 2**self.budget_bits
        return fits.all(axis=-1) & within_budget

    def _shed(self, gains: Floats, slack: float) -> Bools:
        return shed_chains(gains, self.shed / 2**SHED_BITS + slack)
