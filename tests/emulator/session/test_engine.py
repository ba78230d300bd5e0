"""Properties of every scenario, whose values come from the declarations of all settings."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario, predict
from beambits.scenario.declared import SETTINGS
from beambits_sim import run
from support import slow

pytestmark = [pytest.mark.usefixtures("in_process"), pytest.mark.no_processes]

SMALL = {"antennas": 8, "users": 2, "blocks": 7, "blocks_per_drop": 2, "snr_db": 3}
BLOCKED = {"blockers": 1, "blocker_duty": 0.5, "activity": 0.6, "samples": 64}
POPULATION = {"channel": "pop.npy", "axes": "antenna,user,block", "pick_users": "random"}
LINKS = {
    "drawn": SMALL | BLOCKED | {"modulation": "qpsk", "allocator": "energy"},
    "population": SMALL | POPULATION | {"chains": 4, "switching": "slow", "samples": 64},
    "estimated": SMALL | {"csi": "estimated", "modulation": "qpsk", "snr_db": -10, "samples": 128},
    "late": SMALL | BLOCKED | {"blocker_burst_s": 4e-8, "control_interval_s": 1.6e-8},
    "wideband": SMALL | {"waveform": "ofdm", "resource_blocks": 1, "modulation": "16qam"},
}
NEEDS_SIONNA = ("cdl", "um", "rm", "inh", "inf")


class OneThread(ThreadPoolExecutor):
    """It stands for the workers, whose start would take far longer than these runs."""

    def __init__(self, *_, **__):
        super().__init__(1)

    def shutdown(self, **_):
        super().shutdown()


def other_values(key, now):
    """Returns values that a setting's declaration allows, of about the size that it has ``now``."""
    declared = SETTINGS[key]
    if declared.names:
        return [name for name in declared.names if not name.startswith(NEEDS_SIONNA)]
    if bool in declared.kinds:
        return [not now]
    if not {int, float} & set(declared.kinds):
        return []  # It is a file's name, or the like.
    usual = now or (3e-8 if declared.unit == "s" else 1)
    values = np.clip([usual / 2, usual * 1.5 + 1e-9], declared.least or -np.inf, declared.most)
    return values.tolist() if float in declared.kinds else np.ceil(values).astype(int).tolist()


def scenarios(link, rng):
    """Yields scenarios that together change every setting which may change, a few in each."""
    base = Scenario(**link)
    keys = rng.permutation(list(SETTINGS))
    for some in np.array_split(keys, len(keys) // 8):
        scenario = base
        for key in map(str, some):
            values = other_values(key, getattr(base, key))
            for at in rng.permutation(len(values)):
                try:
                    scenario = scenario.replace(**{key: values[at]})
                    break
                except InputError:
                    continue
        yield scenario


def check_bounds(result, scenario):
    json.dumps(result.to_dict(), allow_nan=False)
    for user in result.evm_percent or ():
        assert user is None or 0 <= user < 2000
    for user in result.bit_error_rate or ():
        assert user is None or 0 <= user <= 1
    assert 0 <= result.captured_power <= 1 + 1e-6
    assert all(0 <= watts < 1e3 for watts in vars(result.power_w).values())
    assert sum(result.bit_histogram) > 0
    assert min(result.bit_histogram) >= 0
    for rate in vars(result.sum_rate_bps_hz).values():
        assert rate is None or -0.5 < rate < 40 * scenario.users
    for throughput in vars(result.throughput_bps).values():
        assert throughput is None or 0 <= throughput < 40 * scenario.users * scenario.sample_rate_hz
    assert result.estimate_error is None or 0 <= result.estimate_error < 1e4


@pytest.mark.parametrize("name", ["population", *(slow(n) for n in LINKS if n != "population")])
def test_shards_equal_one_run_and_every_figure_is_within_its_bounds(name, rng, monkeypatch):
    np.save("pop.npy", rng.normal(size=(8, 9, 5, 2)).view(complex)[..., 0] * rng.lognormal(size=5))
    monkeypatch.setattr("loky.ProcessPoolExecutor", OneThread)
    compared = 0
    for scenario in scenarios(LINKS[name], rng):
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            try:
                alone = run(scenario, "model")
            except InputError:
                continue
            shared = run(scenario, "model", workers=3)
        check_bounds(alone, scenario)
        assert replace(shared, samples_per_s=None) == replace(alone, samples_per_s=None), scenario
        compared += 1
    assert compared >= 5


def test_users_that_the_receiver_has_lost_have_an_evm_that_fits_their_bit_errors():
    """QPSK's bit error rate is Q(1 / EVM), so that 0.2 to 0.4 goes with 120% to 400%."""
    link = {"antennas": 16, "users": 4, "snr_db": -10, "csi": "estimated", "combiner": "lmmse"}
    result = run(Scenario(**link, modulation="qpsk", blocks=10, blocks_per_drop=1), "model")
    assert all(0.2 < each < 0.4 for each in result.bit_error_rate)
    assert all(120 < each < 400 for each in result.evm_percent)


def test_a_user_who_never_sends_has_no_evm_and_no_bit_error_rate():
    link = Scenario(antennas=16, users=4, snr_db=0, activity=0.3, modulation="qpsk", blocks=4)
    figures = run(link, "model").to_dict()
    for key in ("evm_percent", "bit_error_rate"):
        assert [each is None for each in figures[key]] == [True, False, False, False]


def test_a_toggle_that_outlasts_a_block_and_users_who_inherit_bits_draw_warnings(rng):
    with pytest.warns(InputWarning, match="122 times"):
        predict(Scenario(antennas=8, users=2, blocks=2, switch_duration_s=125e-6))
    np.save("pop.npy", rng.normal(size=(8, 9, 1, 2)).view(complex)[..., 0])
    with pytest.warns(InputWarning, match="inherit"):
        predict(Scenario(**SMALL | POPULATION | {"blocks_per_drop": 1, "period": 4}))


def test_a_rate_above_the_unquantized_one_is_explained_and_lmmse_has_none():
    link = Scenario(antennas=64, snr_db=10, allocator="greedy", budget_bits=5, blocks=2)
    for combiner, is_above in (("mrc", True), ("lmmse", False)):
        result = predict(link.replace(combiner=combiner))
        assert (result.sum_rate_bps_hz.predicted > result.sum_rate_bps_hz.ideal) == is_above
        assert ("The unquantized receiver gets less" in str(result)) == is_above
