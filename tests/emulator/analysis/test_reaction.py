"""Bursts, and a receiver that knows only its readings. Expected values follow from the timeline."""

import numpy as np
import pytest

from beambits import InputError, Scenario, predict
from beambits.analysis.reaction import TimedLink, stated_allocator
from beambits.analysis.timed_scoring import blocks_by_model
from beambits.channels.source import Channels
from beambits.plan.resolver import resolve_link
from beambits.scenario.timeline import Timeline

LINK = Scenario(
    antennas=8, architecture="digital", users=2, snr_db=0, combiner="lmmse", samples=1000,
    blockers=1, doppler_hz=0, budget_bits=6,
)  # fmt: skip
TIMED = {"control_interval_s": 100e-9, "allocator": "dynamic-range"}


def stepped(rng, sends):
    """A still channel of (blocks, antennas, transmitters), whose blocker sends in those blocks."""
    channel = np.tile(np.exp(2j * np.pi * rng.random((8, 3))), (len(sends), 1, 1))
    channel[..., 2] *= 30 * np.array(sends)[:, None]
    return channel


def on_file(**settings):
    given = {key: value for key, value in LINK.given.items() if key != "doppler_hz"}
    return Scenario(**given | {"axes": "block,antenna,user"} | settings)


def by_model(channels):
    return blocks_by_model(TimedLink(channels, stated_allocator(channels.scenario)))


def courses(scenario, channel):
    """Each sample's gains and bits, over the whole run."""
    blocks = by_model(resolve_link(scenario, None, channel).channels)
    own = [part.course for block in blocks for part in block.parts]
    return [
        np.concatenate([np.repeat(getattr(each, name), each.lengths, axis=0) for each in own])
        for name in ("setting", "bits")
    ]


def test_bursts_and_gaps_are_exponential_and_begin_at_any_sample():
    link = LINK.replace(
        blocker_duty=0.25, blocker_burst_s=300e-9, blocks=1000, blocks_per_drop=1000
    )
    gates = [channel.gates for channel in Channels(link)]
    sends = np.concatenate([np.repeat(each.sends[:, 0], np.diff(each.edges)) for each in gates])
    edges = np.flatnonzero(np.diff(sends)) + 1
    lengths, is_burst = np.diff(edges), sends[edges[:-1]]
    for own, mean in ((lengths[is_burst], 300), (lengths[~is_burst], 900)):
        assert (own.mean(), own.std()) == pytest.approx((mean, mean), rel=0.12)
    assert sends.mean() == pytest.approx(0.25, abs=0.025)
    assert len(set(edges % 16)) == 16


@pytest.mark.parametrize(
    ("settings", "clocks", "reaction"),
    [
        ({"allocator": "fixed"}, 0, 0),
        ({"allocator": "fixed", "control_delay_s": 250e-9}, 0, 300),
        ({}, 138, 1400),
        ({"clock_mhz": 1000, "control_delay_s": 62e-9}, 138, 200),
        ({"allocator": "mmsqe", "clock_mhz": 500}, 815, 1700),
        ({"allocator": lambda snr, budget_bits, max_bits: 0 * snr[:, 0] + 3}, 0, 0),
    ],
)
def test_a_reading_acts_at_the_first_boundary_after_its_clocks_and_the_delay(
    settings, clocks, reaction, rng
):
    channel = stepped(rng, [0, 0, 0, 1, 1, 1, 1, 1, 0])
    scenario = on_file(**TIMED | settings)
    control = predict(scenario, channel=channel).control
    assert (control.allocation_clocks, round(control.reaction_s * 1e9)) == (clocks, reaction)

    # The first reading that is not skipped ends at 100, and the next when the allocator is free.
    busy = max(100, -(-clocks * 1000 // scenario.clock_mhz // 100) * 100)
    first_blocked = next(end for end in np.arange(100, 9000, busy) if end > 3000)
    setting, _ = courses(scenario, channel)
    assert np.flatnonzero(setting[:, 0] > 100)[0] == first_blocked + reaction
    assert control.overloaded == pytest.approx((first_blocked + reaction - 3000) / 9000)


@pytest.mark.parametrize("csi", ["known", "estimated"])
def test_no_gain_or_bit_depends_on_a_blocker_s_future(csi, rng):
    scenario = on_file(**TIMED, csi=csi, clock_mhz=1e6)
    one = stepped(rng, [0, 1, 0, 0, 0])
    other = one.copy()
    other[3:] = one[1]
    for first, second in zip(courses(scenario, one), courses(scenario, other), strict=True):
        shortest = 62 if csi == "estimated" else 100  # The pilots are an interval of their own.
        assert np.flatnonzero((first != second).any(axis=1))[0] >= 3000 + shortest


def test_a_fixed_gain_is_set_once_for_the_blocker_and_is_never_overloaded(rng):
    channel = stepped(rng, [0, 1, 0])
    scenario = on_file(allocator="fixed", gain_control="fixed", snr_db=None, tx_power_dbm=-79)
    setting, _ = courses(scenario.replace(control_interval_s=100e-9), channel)
    blocked = list(resolve_link(scenario, None, channel).channels)[1]
    assert np.allclose(setting, blocked.input_power(1))
    told, timed = (
        predict(scenario.replace(control_interval_s=each), channel=channel) for each in (None, 1e-7)
    )
    assert timed.control.overloaded == timed.control.reaction_s == 0
    assert timed.sum_rate_bps_hz.predicted == pytest.approx(
        told.sum_rate_bps_hz.predicted, rel=0.01
    )


def test_a_rule_is_given_each_reading_less_the_noise(rng):
    seen = []

    def rule(snr, budget_bits, max_bits):
        seen.append(snr)
        return np.full(len(snr), 3)

    channel = stepped(rng, [1, 1])
    plan = resolve_link(on_file(control_interval_s=500e-9, allocator=rule), None, channel)
    list(by_model(plan.channels))
    truth = next(iter(plan.channels)).snr.sum(axis=1, keepdims=True)
    assert len(seen) == 5
    assert np.allclose(seen[0], truth)
    assert np.allclose(seen[1:], truth, rtol=0.2)
    assert not np.allclose(seen[1], seen[2])


def test_the_next_boundary_is_that_of_a_walk_through_the_blocks():
    ofdm = {"waveform": "ofdm", "resource_blocks": 2, "csi": "estimated", "period": 3}
    scenario = Scenario(antennas=8, users=2, control_interval_s=7e-6, **ofdm)
    timeline, boundaries, time = Timeline(scenario, 8), [], 0
    for block in range(200):
        assert timeline.start(block) == time
        for length in timeline.parts(block):
            boundaries += (time + timeline.boundaries(length)[:-1]).tolist()
            time += length
    asked = np.arange(0, boundaries[-1], 37)
    expected = np.array(boundaries)[np.searchsorted(boundaries, asked)]
    assert list(map(timeline.next_boundary, asked.tolist())) == expected.tolist()


def test_with_time_a_block_lasts_as_long_as_its_samples():
    assert LINK.block_s == 125e-6
    assert LINK.replace(**TIMED).block_s == pytest.approx(1e-6)
    assert LINK.replace(**TIMED, block_duration_s=1e-6).block_s == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"control_interval_s": 1e-9}, "has 1 samples"),
        ({"control_interval_s": 128}, "to a block's 1e-06 s"),
        ({"control_interval_s": 0}, "greater than 0"),
        ({"control_delay_s": -1}, "greater than or equal to 0"),
        ({"block_duration_s": 1e-3}, "lasts as long as its samples"),
        ({"sent_symbols": 10}, "every sample counts"),
        ({"allocator": "greedy"}, "detectors read only.*dynamic-range"),
        ({"allocator": lambda snr, a, b, channel: 0}, "detectors read only"),
        ({"control_interval_s": None, "gain_control": "measured"}, "only readings"),
        ({"blocker_duty": 0.5, "blocker_burst_s": 1e-9}, "lasts 1 samples"),
    ],
)
def test_bad_values_are_refused_with_a_remedy(settings, said):
    with pytest.raises(InputError, match=said):
        predict(LINK.replace(**TIMED | settings))


def test_a_receiver_that_is_told_of_its_blocker_says_so():
    comes_and_goes = LINK.replace(blocker_duty=0.5, blocks=2)
    assert "in no time" in str(predict(comes_and_goes))
    assert "in no time" not in str(predict(comes_and_goes.replace(**TIMED)))
    assert "in no time" not in str(predict(LINK.replace(blocks=2)))
