"""Rates, EVM and bit errors, measured from a device's codes."""

from abc import ABC, abstractmethod

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints, abs2, ratio
from beambits.baseband.combiner import Equaliser
from beambits.baseband.modulation import bit_error_shares, bits_per_symbol
from beambits.baseband.ofdm import Demodulator
from beambits.scenario.numerology import RESOURCE_BLOCK, Numerology
from beambits.scenario.settings import Scenario

_FEWEST_SAMPLES = 4
# An output with more gain or more power than this, beside the symbols', has lost its user.
_MOST_GAIN = 2
_MOST_POWER = 100
_ROUNDING = 1e-10  # Of float32 samples, as a share of their power.


class RateMeter(ABC):
    """A rate meter gathers the statistics of what one block's equaliser puts out.

    Most of the scatter in a measured SINR comes from thermal noise and other users. The *linear*
    output, which the combiner would give if the ADCs had gain α and no noise, shares those, and
    their true effect on it is known exactly. Using it as a control variate removes that scatter
    and adds no bias; what the ADCs do is still only measured.

    Attributes
    ----------
    predicted : the AQNM's account of the output, at what the receiver takes for unit gain
    equalised : (symbols, users), the latest estimates of the symbols, if there are any yet
    """

    def __init__(self, scenario: Scenario, equaliser: Equaliser) -> None:
        self.predicted = equaliser.predicted
        self._combiner = equaliser.matrix
        self._linear_combiner = equaliser.linear
        self._modulation = scenario.modulation

        self.equalised: Complexes | None = None
        self._symbols = 0
        self._squared_error = np.zeros(scenario.users)
        self._bit_errors = np.zeros(scenario.users)

    def linear(self, signal: Complexes) -> Complexes:
        """Returns the (symbols, users) linear output for the chains' ``signal`` before the ADCs."""
        output = signal @ self._linear_combiner
        return output.reshape(-1, output.shape[-1])

    @abstractmethod
    def add(self, levels: Complexes, symbols: Complexes | None, linear: Complexes | None) -> None:
        """Takes (samples, chains) of the ``levels`` that the device's codes stand for.

        With them come the ``symbols`` sent, and the ``linear`` output, of all that they complete.
        """

    @abstractmethod
    def rates(self) -> Floats:
        """Returns each user's log₂(1 + SINR) in bit/s/Hz, free of first-order bias.

        The shape is (users,), or (subcarriers, users) with OFDM. Too few samples give NaN.
        """

    def errors(self) -> tuple[Floats, Floats] | tuple[None, None]:
        """Returns each user's squared EVM and bit error rate, where there is a constellation."""
        if self._modulation == "gaussian" or not self._symbols:
            return None, None
        return self._squared_error / self._symbols, self._bit_errors / self._symbols

    def sinr_db(self) -> dict[str, Floats] | None:
        """Returns, with OFDM, the (resource blocks, users) SINR that gives their mean rate."""
        return None

    def _levelled(self, equalised: Complexes) -> Complexes:
        """Brings an output to the symbols' power, if it has lost its user.

        Where the chains that are on hold next to nothing of a user, or the estimate says so, unit
        gain scales the output up without limit. At the symbols' power, an output that tells nothing
        of them has an EVM of 141%.
        """
        predicted = self.predicted
        power = abs2(predicted.gain) + predicted.linear_rest + predicted.added
        is_lost = (np.abs(predicted.gain) > _MOST_GAIN) | (power > _MOST_POWER)
        if not is_lost.any():
            return equalised
        factor = np.where(is_lost, ratio(np.ones(()), np.sqrt(power)), 1).astype(np.float32)
        by_subcarrier = equalised.reshape(*factor.shape[:-1], -1, factor.shape[-1])
        return (by_subcarrier * factor[..., None, :]).reshape(equalised.shape)

    def _decide(self, equalised: Complexes, symbols: Complexes) -> None:
        self.equalised = self._levelled(equalised)
        self._symbols += len(symbols)
        if self._modulation != "gaussian":
            self._squared_error += abs2(self.equalised - symbols).sum(axis=0, dtype=float)
            self._bit_errors += bit_error_shares(self._modulation, symbols, equalised).sum(axis=0)


class SampleMeter(RateMeter):
    """A sample meter measures a narrowband block, by regressing the output on the symbols sent.

    The fit is ``output = g s + e``, and a user's SINR is ``|g|² / E|e|²``.
    """

    def __init__(self, scenario: Scenario, equaliser: Equaliser) -> None:
        super().__init__(scenario, equaliser)
        self._moments = np.zeros((scenario.users, 3, 3), dtype=complex)

    def add(self, levels: Complexes, symbols: Complexes | None, linear: Complexes | None) -> None:
        assert symbols is not None and linear is not None
        equalised = levels @ self._combiner
        series = np.stack([symbols.T, equalised.T, linear.T], axis=1, dtype=complex)
        self._moments += series @ series.conj().swapaxes(1, 2)
        self._decide(equalised, symbols)

    def rates(self) -> Floats:
        if self._symbols < _FEWEST_SAMPLES:
            return np.full(len(self._moments), np.nan)
        energy = self._moments[:, 0, 0].real
        gains = self._moments[:, 1:, 0] / energy[:, None]
        # The moments of what the symbols leave unexplained, in the two outputs.
        rest = self._moments[:, 1:, 1:] - gains[:, :, None] * self._moments[:, None, 0, 1:]
        slope = ratio(rest[:, 0, 1].real, rest[:, 1, 1].real)
        unshared = (rest[:, 0, 0].real - slope * rest[:, 0, 1].real) / (self._symbols - 1.5)

        gain = gains[:, 0] - slope * (gains[:, 1] - self.predicted.gain)
        signal = abs2(gain) - unshared / energy  # Scatter in the gain adds to its square.
        sinr = ratio(signal, unshared + slope**2 * self.predicted.linear_rest)
        rates = np.log1p(np.maximum(sinr, -0.5)) / np.log(2)
        if self._modulation == "gaussian":
            return rates
        # A coarse ADC can slice QAM without error. The SINR is then infinite, but not the rate.
        flawless = rest[:, 0, 0].real < _ROUNDING * self._moments[:, 1, 1].real
        return np.where(flawless, bits_per_symbol(self._modulation), rates)


class SubcarrierMeter(RateMeter):
    """A subcarrier meter measures an OFDM slot, whose 14 symbols are too few for one subcarrier.

    An ADC has no memory, so its gain is the same on every subcarrier, and is measured over all.
    What the linear output then leaves unexplained is quantization noise and interference from
    beyond the prefix. Its power is measured over each resource block, as a multiple of the
    predicted power, whose shape tells how it is spread within the block.
    """

    def __init__(
        self, scenario: Scenario, equaliser: Equaliser, grid: Numerology, prefixes: Ints
    ) -> None:
        super().__init__(scenario, equaliser)
        self._demodulator: Demodulator | None = None
        self._layout = grid, prefixes, scenario.chains
        self._starts = np.arange(0, grid.subcarriers, RESOURCE_BLOCK)
        self._widths = np.diff(self._starts, append=grid.subcarriers)
        self._sinr = np.full((grid.subcarriers, scenario.users), np.nan)

    def add(self, levels: Complexes, symbols: Complexes | None, linear: Complexes | None) -> None:
        if self._demodulator is None:
            self._demodulator = Demodulator(*self._layout)
        self._demodulator.add(levels)
        if symbols is not None and linear is not None:
            output = self._demodulator.received @ self._combiner
            self._demodulator = None
            self._sinr = self._measure(output.astype(complex), linear.reshape(output.shape))
            self._decide(output.reshape(symbols.shape), symbols)

    def _measure(self, output: Complexes, linear: Complexes) -> Floats:
        """Returns the (subcarriers, users) SINR, from two of (subcarriers, symbols, users)."""
        predicted = self.predicted
        weight = ratio(np.ones(()), predicted.added)
        shared = (weight * (output * linear.conj()).sum(axis=1)).sum(axis=0)
        slope = ratio(shared, (weight * abs2(linear.astype(complex)).sum(axis=1)).sum(axis=0))
        unexplained = weight * abs2(output - slope * linear).sum(axis=1)
        # Half a symbol less removes the bias of a logarithm of a mean.
        counts = self._widths[:, None] * output.shape[1] - 0.5
        multiple = np.add.reduceat(unexplained, self._starts) / counts
        added = np.repeat(multiple, self._widths, axis=0) * predicted.added
        return ratio(abs2(slope * predicted.gain), abs2(slope) * predicted.linear_rest + added)

    def rates(self) -> Floats:
        return np.log1p(self._sinr) / np.log(2)

    def sinr_db(self) -> dict[str, Floats]:
        def by_resource_block(sinr: Floats) -> Floats:
            nats = np.add.reduceat(np.log1p(sinr), self._starts) / self._widths[:, None]
            return (10 * np.log10(np.maximum(np.expm1(nats), 1e-10))).round(2)

        kinds = {"measured": self._sinr, "predicted": self.predicted.sinr}
        return {kind: by_resource_block(sinr) for kind, sinr in kinds.items()}
