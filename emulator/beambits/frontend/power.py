"""The paper's model of the receiver's power, for any list of parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beambits.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Parts:
    """The parts are the numbers of an architecture's analog components.

    ``shared_lnas`` are always on. The other counts are for each chain that is on.
    """

    shared_lnas: int = 0
    phase_shifters: int = 0
    lnas: int = 0
    beam_switches: int = 0


@dataclass(frozen=True)
class PowerModel:
    """A power model says what each part draws. Its figures are the settings of the same names."""

    parts: Parts
    sample_rate_hz: float
    lna_mw: float
    phase_shifter_mw: float
    rf_chain_mw: float
    baseband_mw: float
    adc_fj_per_step: float
    switch_on_mw: float
    switch_off_mw: float
    beam_switch_mw: float
    baseband_pj_per_bit: float
    switch_duration_s: float | None

    def mean_parts_w(
        self, bits: Sequence[Ints], lengths: Sequence[int], switched: tuple[Any, Any]
    ) -> dict[str, float]:
        """Returns the terms of :meth:`parts_w`, in watts, as a mean over the segments of a block.

        Parameters
        ----------
        bits : the (chains,) resolutions of each segment
        lengths : the length of each segment
        switched : how many comparators were switched on, and how many off
        """
        active = steps = width = 0
        for own, length in zip(bits, lengths, strict=True):
            active += length * int(np.count_nonzero(own))
            steps += length * int(adc_steps(own).sum())
            width += length * int(np.sum(own))
        whole = sum(lengths)
        return self._terms_w(active / whole, steps / whole, width / whole, switched, whole)

    def parts_w(
        self, bits: Ints, switched: tuple[Any, Any] = (0, 0), samples: Ints | int = 1
    ) -> dict[str, Floats]:
        """Returns the receiver's power, in total and term by term.

        ``P = N_r P_LNA + N_act (N_r P_PS + P_RF) + 2 Σ (P_ADC + P_SW) + P_BB``

        That is for the paper's parts, as in its section "Energy Efficiency". An ADC draws
        ``P_ADC = c f_s 2**b``, and a chain at 0 bits draws nothing. A comparator that is switched
        draws its part of ``P_SW`` for ``switch_duration_s``, or else for the whole block.

        Parameters
        ----------
        bits : (..., chains)
        switched : (...) each; comparators switched on and off, counting both ADCs of a chain
        samples : (...), the length of the block in which they were

        Returns
        -------
        Arrays of shape (...), in watts, under ``total`` and the name of each term

        Examples
        --------
        >>> from beambits import Scenario
        >>> float(Scenario().power_model.parts_w(np.full(128, 4))["total"].round(3))
        340.143
        """
        active = np.count_nonzero(bits, axis=-1)
        steps = adc_steps(bits).sum(axis=-1)
        terms = self._terms_w(active, steps, np.sum(bits, axis=-1), switched, samples)
        return {name: np.full(np.shape(active), power) for name, power in terms.items()}

    def chain_w(self, max_bits: int) -> Floats:
        """Returns what one chain draws at each resolution from 0 to ``max_bits``, in watts."""
        total = self.parts_w(np.arange(max_bits + 1)[:, None])["total"]
        return total - total[0]

    def _terms_w(
        self, active: Any, steps: Any, width: Any, switched: tuple[Any, Any], samples: Any
    ) -> dict[str, Any]:
        """Returns the terms of the power, in watts, when so many chains are ``active``.

        ``steps`` and ``width`` are the sums of ``2**b`` and of ``b`` over those chains.
        """
        bit_mw = self.baseband_pj_per_bit * self.sample_rate_hz * 1e-9
        step_mw = self.adc_fj_per_step * self.sample_rate_hz * 1e-12
        switching_mw = switched[0] * self.switch_on_mw + switched[1] * self.switch_off_mw
        if self.switch_duration_s is not None:
            switching_mw = switching_mw * self.switch_duration_s * self.sample_rate_hz / samples
        terms_mw = {
            "lna": (self.parts.shared_lnas + active * self.parts.lnas) * self.lna_mw,
            "phase_shifters": active * self.parts.phase_shifters * self.phase_shifter_mw,
            "rf_chains": active * self.rf_chain_mw,
            "adc": 2 * steps * step_mw,
            "switching": switching_mw,
            "baseband": self.baseband_mw + 2 * width * bit_mw,
            "beam_switches": active * self.parts.beam_switches * self.beam_switch_mw,
        }
        terms_w = {name: power / 1e3 for name, power in terms_mw.items()}
        return {"total": sum(terms_w.values()), **terms_w}


def adc_steps(bits: Ints) -> Ints:
    """Returns each ADC's power in conversion steps: ``2**b``, and none at 0 bits.

    >>> adc_steps(np.array([0, 1, 4]))
    array([ 0,  2, 16])
    """
    return np.where(bits > 0, np.left_shift(1, bits, dtype=np.int64), 0)
