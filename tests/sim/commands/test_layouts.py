"""Files in other people's layouts, against values that were computed apart from the product."""

import numpy as np
import pytest

from beambits import InputError, Scenario, predict
from beambits_sim import stream
from support import advised, data, warned

pytestmark = pytest.mark.usefixtures("in_process")

BAND = {"axes": "subcarrier,antenna,user", "waveform": "ofdm", "subcarrier_spacing_khz": 312.5}
WIDE = {"waveform": "ofdm", "resource_blocks": 4}
PATHS = WIDE | {"axes": "antenna,user,path"}
BOTH = PATHS | {"variable": "a"}
RAYS = WIDE | {"antennas": 16, "carrier_ghz": 28, "phase_includes_delay": False}
PANEL = {"array": "4x8", "polarisations": 2, "chains": 16}
NYUSIM = {"resource_blocks": 22, "variable": "CIR_MIMO.H{:}", "axes": "path,user,antenna"}
COLUMNS = "user,-,delay_ns,power_dbm,phase,azimuth,elevation,-,-,-,-"


def file(name):
    return data(name, "cases/second")


def heeding(call, settings, steps):
    """The result once so many errors or warnings have been heeded, which must leave none."""
    for step in range(steps + 1):
        try:
            with warned() as doubts:
                result = call(Scenario(**settings))
        except InputError as error:
            doubts = [error]
        assert bool(doubts) == (step < steps), doubts
        settings = settings | (advised(doubts[0]) if doubts else {})
    return result


@pytest.mark.parametrize(
    ("name", "settings", "steps", "rate"),
    [
        ("wifi_used.npy", BAND, 0, 4.299),
        ("wifi_nulls.npy", BAND, 0, 4.299),
        ("wifi_fft_order.npy", BAND, 1, 4.299),
        ("paths.npz", BOTH, 0, 7.580),
        ("rt_partly_blocked.npz", BOTH, 0, 8.359),
        ("a.npy", PATHS | {"delays": "tau.npy"}, 0, 7.580),
        ("paths_ns.npz", BOTH, 1, 7.580),
        ("phy_batch.npz", BOTH | {"axes": "block,antenna,user,path", "blocks": 16}, 1, 6.102),
        ("CIR_MIMO.mat", WIDE | NYUSIM, 1, 4.005),
        ("rays_time_delay.csv", RAYS, 0, 8.267),
        ("DirPDPInfo.mat", RAYS | {"columns": COLUMNS}, 0, 8.267),
        ("panel_column_major.mat", {"array": "4x8", "chains": 8}, 1, 8.349),
        ("panel_pol_last.npy", PANEL, 1, 14.191),
        ("panel_pol_axis.mat", PANEL | {"axes": "antenna,antenna,antenna,user"}, 0, 14.191),
    ],
)
def test_a_channel_gives_its_rate_once_the_advice_is_heeded(name, settings, steps, rate):
    result = heeding(predict, {"channel": file(name), "snr_db": 0, "blocks": 1} | settings, steps)
    assert result.sum_rate_bps_hz.ideal == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "settings", "rate", "doubt"),
    [
        ("wifi_nulls.npy", {"axes": BAND["axes"]}, 4.38, "not flat"),
        ("wifi_fft_order.npy", {"axes": BAND["axes"], "subcarrier_order": "fft"}, 4.38, "not flat"),
        ("rt_partly_blocked.npz", {"axes": PATHS["axes"]}, 8.397, "not flat"),
        ("deepmimo_v4", WIDE | {"antennas": 16}, 9.285, "1 of the 4 users"),
        ("rays_zero_row.csv", {"antennas": 16}, 7.829, "all zeros"),
    ],
)
def test_a_channel_gives_its_rate_with_a_warning(name, settings, rate, doubt):
    with warned() as doubts:
        result = predict(Scenario(channel=file(name), snr_db=0, blocks=1, **settings))
    assert result.sum_rate_bps_hz.ideal == pytest.approx(rate, rel=5e-3) and doubt in str(doubts)


@pytest.mark.parametrize("name", ["band", "band_arrival", "band_early", "band_conjugate"])
def test_timing_is_found(name):
    link = BAND | {"subcarrier_spacing_khz": 120, "snr_db": 0, "csi": "estimated", "blocks": 4}
    with warned() as doubts:
        result = predict(Scenario(channel=file(f"{name}.npy"), **link))
    assert result.sum_rate_bps_hz.predicted == pytest.approx(6.24, rel=0.01)
    assert ["conjugate" in doubt for doubt in doubts] == [True] * ("conjugate" in name)


@pytest.mark.parametrize(
    ("name", "settings", "steps", "captured"),
    [
        ("panel_samples.npy", {"array": "4x8", "chains": 8, "axes": "antenna,sample,iq"}, 1, 0.791),
        ("capture.npy", {"axes": "antenna,sample,iq"}, 0, 0.9754),
        ("capture_renew.hdf5", {}, 1, 0.9754),
        ("capture_packed.npy", {"axes": "antenna,sample"}, 1, 0.9754),
        ("capture_raw", {}, 1, 0.9754),
    ],
)
def test_a_capture_gives_its_figures_once_the_advice_is_heeded(name, settings, steps, captured):
    result = heeding(lambda scenario: stream(file(name), scenario, "model"), settings, steps)
    assert result.captured_power == pytest.approx(captured, rel=1e-3)
    assert "panel" in name or np.isclose(result.distortion_db.measured, -10.15, atol=0.05)


@pytest.mark.parametrize("name", ["paths.pt", "tensor.pt"])
def test_pytorch_s_own_files_are_refused(name):
    with pytest.raises(InputError, match="PyTorch"):
        predict(channel=file(name))
