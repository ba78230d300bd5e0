"""A receiver that is told nothing, through the RTL."""

import numpy as np
import pytest

from beambits import InputError, Recording, Scenario, predict
from beambits.baseband.modulation import complex_normal
from beambits.baseband.pilots import Pilots
from beambits.baseband.receiver import ReceivedPilots, Receiver
from beambits.exchange.checks import payload_like
from beambits.frontend.gain_control import GainControl
from beambits.plan.channels import open_channels
from beambits.plan.hello import hello_for
from beambits.studies.designs import with_design
from beambits_sim import Device, replay, run
from support import changed_verilog, need_device

pytestmark = pytest.mark.usefixtures("in_process")

PAPER = Scenario(budget_bits=4, blocks=300, blocks_per_drop=1, seed=2027)
TOLD_NOTHING = PAPER.replace(csi="estimated", pilots=1024, samples=16384)
SMALL = Scenario(
    csi="estimated", channel_model="geometric", antennas=32, chains=12, users=3, snr_db=-3,
    blocks=6, allocator="energy", budget_bits=3, period=3,
)  # fmt: skip
LINKS = [{"samples": 2048, "pilots": 64}, {"waveform": "ofdm", "resource_blocks": 8}]


@pytest.mark.slow
def test_the_targets_in_the_papers_scenario():
    result = run(TOLD_NOTHING.replace(allocator="energy"), need_device("verilator"))
    throughput, efficiency = result.throughput_bps, result.energy_efficiency_bit_j
    assert result.passed
    assert result.sum_rate_bps_hz.fixed >= 0.82 * predict(PAPER).sum_rate_bps_hz.fixed
    assert efficiency.measured >= 1.7 * efficiency.fixed
    assert throughput.measured >= 0.97 * throughput.fixed


def test_more_pilots_and_a_sparse_prior_bring_the_rate_towards_the_known_one():
    def share(**changes):
        return predict(TOLD_NOTHING.replace(blocks=60, **changes)).sum_rate_bps_hz.fixed / known

    known = predict(PAPER.replace(blocks=60)).sum_rate_bps_hz.fixed
    assert share(pilots=16) < 0.35
    assert 0.6 < share(estimator="least-squares") + 0.04 < share() < 1


@pytest.mark.parametrize("snr", [0.1, 10])
def test_the_one_bit_estimate_meets_its_closed_form(rng, snr):
    """K users and K pilots on Rayleigh fading: the error is 1 − (2/π) K s / (K s + 1)."""
    users, chains, rounds = 8, 128, 30
    scenario, pilots = Scenario(allocator="fixed", budget_bits=1), Pilots(users, users)
    beams, bits, power = np.arange(chains), np.ones(chains, int), np.full(chains, users * snr + 1)
    errors = {"least-squares": [], "sparse": []}
    hello = hello_for(scenario)
    with (
        Device(need_device("verilator")).started(hello) as endpoint,
        endpoint.connect(hello) as link,
    ):
        link.call("set_bits", bits.astype(np.uint8))
        for _ in range(rounds):
            h = snr**0.5 * complex_normal(rng, (chains, users))
            signal = pilots.symbols[0] @ h.T + complex_normal(rng, (users, chains))
            voltages = GainControl(power, bits, "uniform").voltages(signal)
            codes = payload_like(link.call("convert", voltages), voltages)
            heard = ReceivedPilots(
                beams, bits, power, GainControl(power, bits, "uniform").signal(codes)
            )
            for name, found in errors.items():
                receiver = Receiver(
                    scenario.policy,
                    scenario.analog,
                    pilots,
                    None,
                    estimator=name,
                    chains=chains,
                    beams=chains,
                )
                estimate = receiver.estimate([heard])
                # Bussgang's LMMSE estimate is least squares, shrunk by the error that it states.
                shrink = snr / (snr + estimate.error[:, None] / users) if name != "sparse" else 1
                found.append(np.mean(np.abs(shrink * estimate.matrix - h) ** 2) / snr)
    expected = 1 - 2 / np.pi * users * snr / (users * snr + 1)
    assert np.mean(errors["least-squares"]) == pytest.approx(expected, rel=0.02)
    assert expected < np.mean(errors["sparse"]) < 1.25 * expected  # It has to learn the prior.


@pytest.mark.parametrize(("users", "length", "subcarriers"), [(8, 8, 1), (3, 100, 1), (7, 2, 50)])
def test_pilots_are_orthogonal_at_the_power_of_data(users, length, subcarriers):
    symbols = Pilots(users, length, subcarriers).symbols
    products = symbols.conj().swapaxes(1, 2) @ symbols
    np.testing.assert_allclose(products * (1 - np.eye(users)), 0, atol=1e-4)
    np.testing.assert_allclose(np.mean(np.abs(symbols) ** 2, axis=(0, 1)), 1, rtol=1e-5)


def test_smoothing_over_frequency_beats_least_squares():
    scenario = SMALL.replace(waveform="ofdm", allocator="fixed", power_control=1, snr_db=-8)
    smooth, plain = (predict(scenario.replace(estimator=e)) for e in ("sparse", "least-squares"))
    assert smooth.estimate_error < 0.06
    assert plain.estimate_error > 4 * smooth.estimate_error
    assert smooth.sum_rate_bps_hz.fixed > 1.05 * plain.sum_rate_bps_hz.fixed


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("combiner", ["mrc", "lmmse"])
def test_a_session_measures_what_analysis_predicts_and_replays(link, combiner):
    scenario = SMALL.replace(combiner=combiner, **link)
    result, analysis = (
        run(scenario, need_device("verilator"), out="r", record=True),
        predict(scenario),
    )
    assert result.passed
    assert result.bit_histogram == analysis.bit_histogram
    assert vars(result.power_w) == pytest.approx(vars(analysis.power_w))
    assert result.estimate_error == pytest.approx(analysis.estimate_error)
    assert result.throughput_bps.measured == pytest.approx(
        analysis.throughput_bps.predicted, rel=0.03
    )
    again = replay("r", "model")
    assert again.passed
    assert again.samples == result.samples
    for name in ("throughput_bps", "power_w"):
        assert vars(getattr(again, name)) == pytest.approx(vars(getattr(result, name)), rel=1e-4)


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_the_fixed_column_is_what_a_fixed_receiver_gets(link):
    adaptive, fixed = (predict(SMALL.replace(allocator=a, **link)) for a in ("energy", "fixed"))
    assert fixed.power_w.switching == 0
    assert adaptive.energy_efficiency_bit_j.fixed == pytest.approx(
        fixed.energy_efficiency_bit_j.predicted
    )


def test_time_power_and_switching_of_sounding_are_charged():
    """Two strong beams of 8, on 4 chains: a sounding takes two looks, then two chains go off."""
    h = np.fft.fft([[0, 300j, 0, 0, 0, 0, 300, 0]], norm="ortho").T
    settings = {"allocator": "energy", "max_bits": 2, "period": 2, "blocks": 4, "snr_db": 10}
    result = run(
        Scenario(csi="estimated", samples=1000, pilots=100, **settings), "model", channel=h, out="r"
    )
    blocks = list(Recording.open("r").blocks())
    assert [len(block["pilots"]) for block in blocks] == [2, 1, 2, 1]
    assert sorted(blocks[1]["measured_power"])[:2] == [0, 0]  # Chains that are off see nothing.
    assert result.samples == 4 * 4200
    assert result.bit_histogram == [8, 0, 8]
    assert result.throughput_bps.fixed == pytest.approx(
        result.sum_rate_bps_hz.fixed * 1e9 * 3600 / 4200
    )
    chains_on = (400 * 4 + 3800 * 2) / 4200
    assert result.power_w.phase_shifters == pytest.approx(chains_on * 8 * 0.01)
    toggled = 2 * 2 * 3  # Chains, ADCs, comparators.
    assert result.power_w.switching == pytest.approx(
        toggled * (3.47 + 2 * 0.94) / 1e3 * 1100 / 4200
    )


def test_the_receiver_does_not_notice_a_beam_that_it_is_not_listening_to():
    beams = np.array([[9j, 0, 0, 0], [1j, 0, 9, 0], [1j, 0, 9, 0]])
    scenario = Scenario(
        csi="estimated", samples=256, chains=1, period=2, axes="block,antenna", snr_db=10
    )
    run(scenario, "model", channel=np.fft.fft(beams), out="r")
    assert [block["beams"] for block in Recording.open("r").blocks()] == [[0], [0], [2]]


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_fault_in_the_rtl_is_caught_in_the_pilots_and_recorded():
    broken = Device(
        need_device("cocotb-icarus"), changed_verilog("converter.adc_2q", " >> ", " << ")
    )
    result = run(Scenario(csi="estimated", antennas=8, users=2, blocks=1), broken)
    assert result.first_mismatch.sample < 2
    assert not replay(result.reproducer, broken).passed
    assert replay(result.reproducer, "model").passed


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pilots": 4}, "cannot tell 8 users apart"),
        ({"pilots": 1024, "samples": 1024}, "no room for data"),
        ({"pilots": 1024, "waveform": "ofdm"}, "symbols of a slot of 14"),
    ],
)
def test_pilots_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        predict(Scenario(csi="estimated", **settings))


def test_hysteresis_saves_switching_and_insertion_loss_costs_snr():
    scenario = Scenario(allocator="energy", budget_bits=4, channel_model="geometric")
    eager, steady = (predict(scenario.replace(hysteresis_db=margin)) for margin in (0, 10))
    assert steady.power_w.switching < 0.5 * eager.power_w.switching
    lossy, weaker = (
        predict(scenario.replace(**s)) for s in ({"insertion_loss_db": 3}, {"tx_power_dbm": 17})
    )
    assert lossy.sum_rate_bps_hz.ideal == pytest.approx(weaker.sum_rate_bps_hz.ideal)


def test_fewer_chains_do_not_get_a_kinder_sparse_channel():
    channels = open_channels(Scenario(blocks=5))
    whole, few = (list(with_design(channels, chains=n)) for n in (128, 16))
    assert all((w.matrix[f.beams] == f.matrix).all() for w, f in zip(whole, few, strict=True))
    assert few[0].captured < 0.8
