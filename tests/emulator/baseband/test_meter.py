"""The rate estimate, against a plain regression on many more samples."""

import numpy as np
import pytest

from beambits import Scenario
from beambits.baseband.combiner import Equaliser, QuantizedChannel
from beambits.baseband.meter import SampleMeter
from beambits.baseband.modulation import complex_normal
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import beta_table

SCENARIO, BITS = Scenario(antennas=16, users=2), np.array([1, 1, 2, 1, 0, 3, 1, 2])


def metered(rng, matrix, samples, spoil=lambda codes: codes):
    seen = QuantizedChannel(matrix, beta_table("uniform")[BITS])
    meter = SampleMeter(SCENARIO, Equaliser.of("mrc", seen))
    symbols = complex_normal(rng, (samples, 2))
    signal = symbols @ matrix.T.astype(np.complex64) + complex_normal(rng, (samples, 8))
    gain_control = GainControl(1 + np.sum(np.abs(matrix) ** 2, axis=1), BITS, "uniform")
    codes = ideal_codes(gain_control.voltages(signal), BITS)
    meter.add(gain_control.signal(spoil(codes)), symbols, meter.linear(signal))
    return meter, symbols


def regression(output, symbols):
    gain = np.mean(output * symbols.conj(), 0, dtype=complex) / np.mean(
        np.abs(symbols) ** 2, 0, dtype=float
    )
    return np.log2(1 + np.abs(gain) ** 2 / np.mean(np.abs(output - gain * symbols) ** 2, axis=0))


@pytest.mark.parametrize("amplitude", [0.1, 5.0])
def test_short_blocks_give_the_rate_of_a_long_one(rng, amplitude):
    matrix = amplitude * complex_normal(rng, (8, 2)).astype(complex)
    long, symbols = metered(rng, matrix, 1_000_000)
    short = np.mean([metered(rng, matrix, 64)[0].rates() for _ in range(1500)], axis=0)
    # Uncorrected, 64 samples would add 0.023 to each rate.
    np.testing.assert_allclose(short, regression(long.equalised, symbols), rtol=0.01, atol=0.003)


def test_the_rate_comes_from_the_codes(rng):
    matrix = complex_normal(rng, (8, 2)).astype(complex)
    assert metered(rng, matrix, 5000)[0].rates().min() > 1
    assert np.abs(metered(rng, matrix, 5000, rng.permutation)[0].rates()).max() < 0.01
