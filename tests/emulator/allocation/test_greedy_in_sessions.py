"""``greedy`` goes wherever a rule does."""

import numpy as np
import pytest

from beambits import Scenario, predict
from beambits_sim import FrontEnd, allocate, run, stream
from support import need_device

pytestmark = pytest.mark.usefixtures("in_process")

LINK = Scenario(antennas=16, users=2, channel_model="geometric", snr_db=8, combiner="lmmse")
LINK = LINK.replace(allocator="greedy", price=2e9, blocks=6, blockers=1, blocker_duty=0.5)


@pytest.mark.parametrize(
    "link",
    [
        {},
        {"csi": "estimated", "beam_choice": "rate", "adapt": "width"},
        {"waveform": "ofdm", "resource_blocks": 3, "switching": "slow", "price": 2e7},
    ],
    ids=["known", "estimated", "slow OFDM"],
)
def test_a_session_through_the_rtl_has_the_bits_and_the_rate_of_the_analysis(link):
    scenario = LINK.replace(**link)
    result, analysis = run(scenario, need_device("verilator")), predict(scenario)
    assert result.passed
    assert result.bit_histogram == analysis.bit_histogram
    assert 0 < result.bit_histogram[0] < 8 * 6
    assert result.throughput_bps.measured == pytest.approx(analysis.throughput_bps.predicted, 0.1)


def test_without_a_channel_it_works_from_the_chains_powers(rng):
    """One user on one beam needs one chain, wherever the powers come from."""
    greedy = Scenario(allocator="greedy", price=1e9, combiner="lmmse")
    (bits,) = allocate([[100, 0, 0, 0]], greedy, "model").bits
    assert bits[0] > 3
    assert not any(bits[1:])

    signal = 5 * rng.normal(size=(4096, 2)).view(complex) * np.ones(8)
    samples = signal + rng.normal(size=(4096, 16)).view(complex) / np.sqrt(2)
    np.save("x.npy", samples)
    streamed = stream("x.npy", greedy.replace(axes="sample,antenna"), "model")
    assert streamed.bit_histogram[0] == 3 * sum(streamed.bit_histogram[1:])
    with FrontEnd(greedy.replace(antennas=8), "model") as front_end:
        assert np.count_nonzero(front_end(samples).bits) == 1
