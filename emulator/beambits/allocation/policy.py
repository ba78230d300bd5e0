"""The allocators by name: what each is shown, what it answers, and what hardware may answer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beambits.allocation.energy import blind_worth, fair_worth, rate_worth, shed_chains
from beambits.allocation.mixed import mixed_bits
from beambits.allocation.mmsqe import algorithm1, ceilings_fit, real_bits
from beambits.allocation.optimal import optimal_bits
from beambits.base.arrays import Bools, Floats, Ints
from beambits.base.formats import SHED_BITS
from beambits.frontend.power import adc_steps
from beambits.frontend.quantizer import QuantizerName, beta_table

AllocatorName = Literal["fixed", "mmsqe", "rev-mmsqe", "mixed", "optimal", "energy"]

BIT_TOLERANCE = 2.0**-10
"""Where step 4 decides, hardware may round a b̂ this close to an integer either way."""

SHARE_TOLERANCE = 2.0**-28
"""Hardware may misjudge the gain that it sheds by this share of the total, for each chain."""


def usable_gains(gains: Floats) -> Floats:
    """Float32 gains as the hardware reads them: zero unless positive, normal and finite.

    >>> usable_gains(np.array([2.0, -1.0, np.nan, np.inf, 1e-40], dtype=np.float32))
    array([2., 0., 0., 0., 0.])
    """
    usable = np.isfinite(gains) & (gains >= np.finfo(np.float32).tiny)
    return np.where(usable, gains, 0).astype(np.float64)


@dataclass(frozen=True)
class Reference:
    """The floating-point reference for the hardware allocator, under one setting of its registers.

    ``shed`` is the share of gain to switch off, in units of ``2**-SHED_BITS``.
    """

    budget_bits: int
    max_bits: int
    shed: int = 0

    def bits(self, gains: Floats) -> Ints:
        """Resolutions, (..., chains), for float32 ``gains`` of the same shape."""
        gains = usable_gains(gains)
        bits = algorithm1(gains, self.budget_bits, self.max_bits)
        return np.where(self._shed(gains, 0), 0, bits) if self.shed else bits

    def permits(self, gains: Floats, bits: Ints) -> Bools:
        """For each row, whether ``bits`` is the reference's answer or differs only as allowed."""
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


@dataclass(frozen=True)
class Policy:
    """An allocator with its settings."""

    allocator: AllocatorName
    budget_bits: int
    max_bits: int
    rate_loss: float
    fair: bool
    quantizer: QuantizerName
    hysteresis_db: float = 0.0

    @property
    def in_hardware(self) -> bool:
        """Whether the RTL computes the bits. If not, they are loaded into its manual table."""
        return self.allocator not in ("mixed", "optimal")

    @property
    def reference(self) -> Reference:
        shed = round(self.rate_loss * 2**SHED_BITS) if self.allocator == "energy" else 0
        return Reference(self.budget_bits, self.max_bits, shed)

    def gains(
        self, snr: Floats, interference: Floats | float = 0.0, occupancy: float = 1.0
    ) -> Floats:
        """The float32 number that stands for each chain in the allocator.

        Parameters
        ----------
        snr : (..., chains, users), linear
        interference : (..., chains), power from other cells over that of the noise
        occupancy : the share of the band in which those hold; MMSQE weighs them against all noise
        """
        if self.allocator == "energy":
            return (fair_worth if self.fair else rate_worth)(snr).astype(np.float32)
        if self.allocator == "mmsqe":
            return self.blind_gains(occupancy * (snr.sum(axis=-1) + interference))
        return self.blind_gains(snr.sum(axis=-1))

    def blind_gains(self, snr: Floats) -> Floats:
        """As :meth:`gains`, from each chain's total SNR alone, (..., chains)."""
        match self.allocator:
            case "fixed":
                snr = np.ones_like(snr)  # Equal gains get exactly b̄ bits each.
            case "mmsqe":
                snr = 1 + snr
            case "energy":
                snr = blind_worth(snr)
        return snr.astype(np.float32)

    def bits(self, gains: Floats) -> Ints:
        """Resolutions, (..., chains), for the result of :meth:`gains`."""
        if self.allocator == "mixed":
            return mixed_bits(gains, self.budget_bits, min(7, self.max_bits))
        if self.allocator == "optimal":
            beta = beta_table(self.quantizer)[: self.max_bits + 1]
            return optimal_bits(gains.astype(np.float64), self.budget_bits, beta)
        return self.reference.bits(gains)
