"""The metrics that only a stream has. They quantize its samples again, in other ways."""

from dataclasses import dataclass

import numpy as np

from beambits.allocation.chooser import BitChooser
from beambits.allocation.table import PAPERS
from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.frontend.detector import mean_power, snr_above
from beambits.frontend.digitiser import HALF_RANGE, as_voltages, in_least_bits
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import beta_table
from beambits.results.metric import Mean, Metric
from beambits.results.record import BlockRecord, ChainSignals, PackedOutput
from beambits.streaming.rivals import Compression, Rivals


@dataclass(frozen=True)
class Comparison:
    """A figure from the device's codes, beside the model's with fixed ADCs at the budget.

    ``rev_mmsqe`` is the model's too, and is given beside a user's rule.
    """

    measured: float
    fixed: float
    rev_mmsqe: float | None = None


def _signals(record: BlockRecord) -> ChainSignals:
    assert record.chain_signals
    return record.chain_signals


class Distortion(Metric[Comparison]):
    """The quantization error over the chains' power, in dB.

    Attributes
    ----------
    papers_adc_w : beside a user's rule, what the ADCs draw with revMMSQE's bits
    rivals : for a closed loop, other ways to spend as many bits, from the end of its start-up
    """

    key = "distortion_db"

    def start(self) -> None:
        scenario = self.scenario
        self.papers_adc_w = Mean()
        self.rivals = Rivals()
        self._powers = Mean()
        self._alpha = 1 - beta_table(scenario.quantizer)
        self._fixed_bits = np.full(scenario.chains, scenario.budget_bits)
        self._fixed = self._gain_control(self._fixed_bits)
        self._papers = BitChooser(scenario.replace(allocator=PAPERS).policy)

    def add(self, record: BlockRecord) -> None:
        signals = _signals(record)
        if signals.packed:
            error = self._packed_error(record, signals.packed)
        else:
            to_levels = ratio(self._alpha[record.bits], np.sqrt(signals.input_power))
            error = _error_power(signals.output * to_levels.astype(np.float32), signals)
        fixed_error = _model_error(signals, self._fixed, self._fixed_bits)
        powers = [signals.input_power.sum(), error, fixed_error]
        if self.scenario.rule:
            (bits,) = self._papers(signals.observation).expected
            powers.append(_model_error(signals, self._gain_control(bits), bits))
            adc_w = self.scenario.power_model.parts_w(bits)["adc"]
            self.papers_adc_w.add(adc_w, record.airtime_samples)
        self._powers.add(powers, record.airtime_samples)

    def result(self) -> Comparison:
        signal, *errors = self._powers.value
        with np.errstate(divide="ignore", invalid="ignore"):  # A silent signal has no ratios.
            return Comparison(*(10 * np.log10(np.divide(errors, signal))).tolist())

    def _packed_error(self, record: BlockRecord, packed: PackedOutput) -> float:
        """A chain may be on while it is silent, so this is not taken at unit power."""
        signals, full_scale = _signals(record), packed.full_scale or 1
        least_bit = full_scale / HALF_RANGE
        exact = in_least_bits(signals.input, signals.input_power, full_scale)
        decoded = signals.output * (self._alpha[record.bits] / least_bit).astype(np.float32)
        if not packed.is_blank:
            self.rivals.add(exact, as_voltages(exact)[0], decoded, 8 * len(packed.words))
        return float(mean_power(decoded - exact).sum()) * least_bit**2

    def _gain_control(self, bits: Ints) -> GainControl:
        return GainControl(np.ones(len(bits)), bits, self.scenario.quantizer)


def _model_error(signals: ChainSignals, gain_control: GainControl, bits: Ints) -> float:
    """The power of the quantization error, through the model's ADCs."""
    codes = ideal_codes(gain_control.voltages(signals.input), bits)
    return _error_power(gain_control.signal(codes), signals)


def _error_power(levels: Complexes, signals: ChainSignals) -> float:
    """The power of all chains' errors, from the ADCs' ``levels`` for inputs of unit power."""
    return float(mean_power(levels - signals.input) @ signals.input_power)


class CompressionRivals(Metric[Compression]):
    """A closed loop's error beside that of its rivals."""

    key = "compression"

    def result(self) -> Compression | None:
        return self.others[Distortion].rivals.result()


class NoiseFloor(Metric[float]):
    """The mean noise power on one antenna, in dB of the samples' unit.

    ``snr`` is the mean of each chain's power above that floor, over the floor.
    """

    key = "noise_floor_db"

    def start(self) -> None:
        self.snr = Mean()
        self._floor = Mean()

    def add(self, record: BlockRecord) -> None:
        signals = _signals(record)
        snr: Floats = np.zeros(len(signals.input_power))
        if signals.input_power.any():
            snr = snr_above(signals.input_power, signals.thermal_noise, len(signals.input))
        self.snr.add(snr, record.airtime_samples)
        self._floor.add(signals.thermal_noise, record.airtime_samples)

    def result(self) -> float:
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(self._floor.value))


STREAM_METRICS = Distortion, CompressionRivals, NoiseFloor
