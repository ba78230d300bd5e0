"""The further parameters that a user's rule may name."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, predict
from beambits_sim import FrontEnd, allocate, run

pytestmark = pytest.mark.usefixtures("in_process")

LINK = Scenario(antennas=16, users=4, snr_db=0, channel_model="geometric", combiner="lmmse")


def lines(folder):
    return [json.loads(line) for line in Path(folder, "blocks.jsonl").read_text().splitlines()]


def sticky(snr, budget_bits, max_bits, previous_bits):
    return previous_bits % 3 + 1


@pytest.mark.parametrize("settings", [{}, {"waveform": "ofdm", "resource_blocks": 2}])
def test_a_rule_gets_what_it_names(settings):
    seen = []

    def rule(snr, budget_bits, max_bits, cost_w, beams, *, previous_bits, interference, channel):
        seen.append((snr, channel, interference, beams, previous_bits.copy(), cost_w))
        previous_bits += 1  # It is the rule's own copy.
        return previous_bits

    link = LINK.replace(allocator=rule, blockers=2, blocks=4, blocks_per_drop=2, **settings)
    run(link, "model", out="r")
    for line, (snr, channel, interference, beams, _, _) in zip(lines("r"), seen, strict=True):
        subcarriers = 24 if settings else 1
        assert channel.shape == (subcarriers, 8, 4)
        assert interference.shape == (subcarriers, 8, 2)
        assert np.mean(np.abs(channel) ** 2, axis=0) == pytest.approx(snr, rel=1e-3)
        total = snr.sum(axis=1) + np.mean(np.abs(interference) ** 2, axis=0).sum(axis=1)
        assert total == pytest.approx(line["beam_snr"], rel=1e-3)
        assert beams.tolist() == line["beams"]
    assert [each[4].tolist() for each in seen] == [[0] * 8, [1] * 8] * 2  # A drop starts afresh.
    adcs_w = 2 * 494e-15 * link.sample_rate_hz * 2.0 ** np.arange(1, 8)
    assert seen[0][5] == pytest.approx([0, *(16 * 0.01 + 0.04 + adcs_w)])


def test_a_rule_s_channel_is_the_estimate_if_the_receiver_has_only_that():
    seen = []

    def rule(snr, budget_bits, max_bits, channel):
        seen.append(channel[0])
        return np.full(len(snr), 4)

    link = LINK.replace(allocator=rule, csi="estimated", samples=256, blocks=1)
    run(link, "model", out="r", record=True)
    true, estimate = (
        np.fromfile(f"r/{name}.sigmf-data", complex) for name in ("channels", "estimates")
    )
    assert seen[0].ravel() == pytest.approx(estimate)
    assert not np.allclose(estimate, true, atol=0.01)


def test_where_there_is_no_link_a_rule_gets_all_but_the_channel(rng):
    assert allocate(np.ones((3, 2)), Scenario(allocator=sticky), "model").bits[:, 0].tolist() == [
        1,
        2,
        3,
    ]
    samples = rng.normal(size=(64, 16)).view(complex)
    with FrontEnd(Scenario(antennas=8, allocator=sticky), "model") as front_end:
        front_end(samples, bits=[2] * 4)
        assert front_end(samples).bits.tolist() == [3] * 4
    with pytest.raises(InputError, match="only SNRs are known here; use run"):
        allocate(np.ones((3, 2)), Scenario(allocator=lambda a, b, c, channel: 0), "model")


def test_a_rule_keeps_its_own_values_and_an_unknown_parameter_is_refused():
    def rule(snr, budget_bits, max_bits, beams, width=3):
        return np.where(np.arange(len(snr)) < beams, width, 0)

    result = predict(LINK.replace(allocator=functools.partial(rule, beams=2), blocks=1))
    assert result.bit_histogram[:4] == [6, 0, 0, 2]
    with pytest.raises(InputError, match="any of channel, interference, beams"):
        predict(LINK.replace(allocator=lambda snr, budget_bits, max_bits, chanel: 0))
