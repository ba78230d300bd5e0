"""Rates, EVM and bit errors, measured from a device's codes."""

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints, abs2, ratio
from beambits.baseband.combiner import QuantizedChannel
from beambits.baseband.modulation import bit_error_shares, bits_per_symbol
from beambits.frontend.quantizer import beta_table
from beambits.results.tally import Figures
from beambits.scenario.settings import Scenario

_FEWEST_SAMPLES = 4
_ROUNDING = 1e-10  # Of float32 samples, as a share of their power.


class Meter:
    """The digital receiver for one block, and the statistics of what it puts out.

    A user's SINR is that of the combiner's output regressed on the symbols sent. Most of the
    scatter of such an estimate comes from thermal noise and interference, which the unquantized
    output shares and whose true effect on that output is known exactly. Using it as a control
    variate removes that scatter and adds no bias; what the ADCs do is still only measured.

    Attributes
    ----------
    equalised : (samples, users), the estimated symbols of the latest piece
    """

    def __init__(self, scenario: Scenario, matrix: Complexes, bits: Ints) -> None:
        seen = QuantizedChannel(matrix, beta_table(scenario.quantizer)[bits], scenario.users)
        weights = seen.weights(scenario.combiner)
        # Unit gain for every user, which also keeps float32 far from its limits.
        weights = ratio(weights, seen.response(weights, seen.noise)[0].conj())
        self._linear_gain, self._linear_rest = seen.response(weights, seen.alpha**2)
        self._combiner = weights.conj().astype(np.complex64)
        self._linear_combiner = (seen.alpha[:, None] * weights.conj()).astype(np.complex64)
        self._modulation = scenario.modulation

        self.samples = 0
        self._moments = np.zeros((scenario.users, 3, 3), dtype=complex)
        self._bit_errors = np.zeros(scenario.users)

    def linear(self, signal: Complexes) -> Complexes:
        """The output for (samples, chains) of ``signal``, if the ADCs had gain α and no noise."""
        return signal @ self._linear_combiner

    def add(self, levels: Complexes, symbols: Complexes, linear: Complexes) -> None:
        """Takes (samples, chains) of the ``levels`` that the device's codes stand for."""
        self.equalised = levels @ self._combiner
        series = np.stack([symbols.T, self.equalised.T, linear.T], axis=1, dtype=complex)
        self._moments += series @ series.conj().swapaxes(1, 2)
        self.samples += len(levels)
        if self._modulation != "gaussian":
            self._bit_errors += bit_error_shares(self._modulation, symbols, self.equalised).sum(0)

    def rates(self) -> Floats:
        """Each user's rate in bit/s/Hz, free of first-order bias. NaN from too few samples."""
        if self.samples < _FEWEST_SAMPLES:
            return np.full(len(self._moments), np.nan)
        energy = self._moments[:, 0, 0].real
        gains = self._moments[:, 1:, 0] / energy[:, None]
        # The moments of what the symbols leave unexplained, in the two outputs.
        rest = self._moments[:, 1:, 1:] - gains[:, :, None] * self._moments[:, None, 0, 1:]
        slope = ratio(rest[:, 0, 1].real, rest[:, 1, 1].real)
        unshared = (rest[:, 0, 0].real - slope * rest[:, 0, 1].real) / (self.samples - 1.5)

        gain = gains[:, 0] - slope * (gains[:, 1] - self._linear_gain)
        signal = abs2(gain) - unshared / energy  # Scatter in the gain adds to its square.
        sinr = ratio(signal, unshared + slope**2 * self._linear_rest)
        rates = np.log1p(np.maximum(sinr, -0.5)) / np.log(2)
        if self._modulation == "gaussian":
            return rates
        # A coarse ADC can slice QAM without error. The SINR is then infinite, but not the rate.
        flawless = rest[:, 0, 0].real < _ROUNDING * self._moments[:, 1, 1].real
        return np.where(flawless, bits_per_symbol(self._modulation), rates)

    def symbol_figures(self) -> Figures:
        """Each user's squared EVM and bit error rate, where there is a constellation."""
        if self._modulation == "gaussian":
            return {}
        moments = self._moments.real
        error = moments[:, 1, 1] - 2 * moments[:, 1, 0] + moments[:, 0, 0]
        return {"evm_squared": error / self.samples, "bit_errors": self._bit_errors / self.samples}
