"""The flash ADC's ladder, bubbles and flaws."""

import numpy as np
import pytest
from scipy import special

from beambits import Scenario
from beambits.baseband.modulation import bit_error_shares, complex_normal, draw_symbols
from beambits.frontend.flash import Comparators, decode, ideal_codes, toggles
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import beta_table


@pytest.mark.parametrize("name", ["uniform", "lloyd-max"])
def test_the_ladder_behind_gain_control_has_the_quantizers_error(rng, name):
    bits, variance = np.arange(7), 10 ** rng.normal(0, 3, 7)
    signal = complex_normal(rng, (200_000, 7)) * np.sqrt(variance).astype(np.float32)
    control = GainControl(variance, bits, name)
    error = control.signal(ideal_codes(control.voltages(signal), bits)) - signal
    measured = np.mean(np.abs(error) ** 2, axis=0, dtype=float) / variance
    np.testing.assert_allclose(measured, beta_table(name)[:7], rtol=0.04)


@pytest.mark.parametrize("max_bits", [1, 3, 7, 8])
def test_codes_count_the_enabled_comparators_that_read_one(rng, max_bits):
    edges = np.arange(-(2**15), 2**15, 256)
    levels = np.concatenate([edges, edges + 255])
    bits = np.arange(max_bits + 1)
    voltages = np.broadcast_to(levels[:, None, None], (len(levels), len(bits), 2)).astype(np.int16)
    codes = ideal_codes(voltages, bits)
    for b in bits:
        thresholds = np.arange(1, 2**b) * 2 ** (16 - b) - 2**15
        assert (codes[:, b, 0] == (levels[:, None] >= thresholds).sum(axis=1)).all()
    flawless = Comparators(np.zeros((len(bits), 2, 2**max_bits)))
    thermometers = flawless.read(voltages, bits, rng, before=bits, age=0)
    decoded, bubbles = decode(thermometers, bits, max_bits, correct=True)
    assert (decoded == codes).all()
    assert not bubbles.any()


@pytest.mark.parametrize(
    ("outputs", "corrected", "uncorrected"),
    [("1110000", 3, 3), ("1110010", 3, 6), ("1011100", 5, 5), ("1101000", 3, 4), ("0000001", 0, 7)],
)
def test_bubbles_are_outvoted(outputs, corrected, uncorrected):
    word = np.full((1, 1, 2, 1), int(outputs[::-1] + "0", 2), dtype=np.uint8)
    assert decode(word, np.array([3]), 3, correct=True)[0][0, 0, 0] == corrected
    assert decode(word, np.array([3]), 3, correct=False)[0][0, 0, 0] == uncorrected


def test_a_comparator_reads_zero_while_it_settles(rng):
    comparators = Comparators(np.zeros((1, 2, 8)), settling_samples=3)
    top = np.full((3, 1, 2), 2**15 - 1, dtype=np.int16)
    words = comparators.read(top, np.array([2]), rng, before=np.array([1]), age=1)[:, 0, 0, 0]
    assert words.tolist() == [0b0001_0000, 0b0001_0000, 0b0101_0100]


def test_offset_and_noise_move_a_decision_as_a_gaussian_would(rng):
    comparators = Comparators(np.full((1, 2, 2), 0.1), noise_lsb=0.2)
    one = np.array([1])
    words = comparators.read(np.zeros((50_000, 1, 2), np.int16), one, rng, before=one, age=0)
    assert np.mean(words == 2) == pytest.approx(special.ndtr(-0.5), abs=0.005)


def test_power_by_hand():
    before, bits = np.array([1, 3, 2]), np.array([3, 0, 2])
    parts = Scenario(antennas=10).power_model.parts_w(bits, toggles(before, bits))
    expected = {
        "lna": 10 * 0.02,
        "phase_shifters": 2 * 10 * 0.01,
        "beam_switches": 0,
        "rf_chains": 2 * 0.04,
        "adc": 2 * 494e-15 * 1e9 * (8 + 4),
        "switching": 2 * (3.47e-3 * (8 - 2) + 0.94e-3 * (8 - 1)),
        "baseband": 0.2,
    }
    assert parts == pytest.approx(expected | {"total": sum(expected.values())})


@pytest.mark.parametrize(
    ("name", "points", "snr"), [("qpsk", 4, 4), ("16qam", 16, 25), ("64qam", 64, 110)]
)
def test_bit_error_rate_in_noise_is_the_textbooks(rng, name, points, snr):
    sent = draw_symbols(rng, name, (300_000, 1))
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(1, abs=0.01)
    received = sent + complex_normal(rng, sent.shape) / np.sqrt(snr)
    theory = (
        4 / np.log2(points) * (1 - points**-0.5) * special.ndtr(-np.sqrt(3 * snr / (points - 1)))
    )
    assert bit_error_shares(name, sent, received).mean() == pytest.approx(theory, rel=0.04)
