"""Captures in other people's layouts, against what the samples themselves hold."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from beambits import InputError, Scenario
from beambits_sim import stream
from by_hand import BETA, beams, gaussian, plane_waves, strongest
from support import advised, warned

pytestmark = pytest.mark.usefixtures("in_process")


def heeding(source, settings, steps):
    """The result once so many errors or warnings have been heeded, which must leave none."""
    for step in range(steps + 1):
        try:
            with warned() as doubts:
                result = stream(source, Scenario(**settings), "model")
        except InputError as error:
            doubts = [error]
        assert bool(doubts) == (step < steps), doubts
        settings = settings | (advised(doubts[0]) if doubts else {})
    return result


def capture(rng, shape, waves):
    """One block of (antennas, samples), in whole numbers."""
    signal = plane_waves(rng, shape, waves).T @ gaussian(rng, waves, 1024)
    return np.round(1000 * signal + 300 * gaussian(rng, *signal.shape))


def parts(samples):
    return np.stack([samples.real, samples.imag], axis=-1).astype("<i2")


def captured(samples, shape, chains):
    kept = strongest(beams(samples, shape), chains)
    return np.sum(np.abs(kept) ** 2) / np.sum(np.abs(samples) ** 2)


def save_parts(samples):
    np.save("parts.npy", parts(samples))
    return "parts.npy"


def save_as_renew(samples):
    """Frames, cells, pilots, antennas, and I and Q in turn."""
    pilots = parts(samples).reshape(len(samples), 2, 1, 2, 512)
    with h5py.File("trace.hdf5", "w") as file:
        file["Data/Pilot_Samples"] = np.moveaxis(pilots, 0, 3)
        file["Data"].attrs.update({"CL_NUM": 2, "PILOT_NUM": 2, "SYMBOL_LEN": 256})
    return "trace.hdf5"


def save_packed(samples):
    """UHD's sc16 as one integer, whose low half is I."""
    np.save("packed.npy", parts(samples).view("<i4")[..., 0])
    return "packed.npy"


def save_raw(samples):
    Path("sinks").mkdir()
    for antenna, own in enumerate(samples / 2**15):
        own.astype("<c8").tofile(f"sinks/rx.{antenna:02}.dat")
    return "sinks"


@pytest.mark.parametrize(
    ("save", "settings", "steps"),
    [
        (save_parts, {"axes": "antenna,sample,iq"}, 0),
        (save_as_renew, {}, 1),
        (save_packed, {"axes": "antenna,sample"}, 1),
        (save_raw, {}, 1),
    ],
)
def test_a_capture_gives_its_figures_once_the_advice_is_heeded(save, settings, steps, rng):
    samples = capture(rng, (1, 16), waves=2)
    result = heeding(save(samples), settings, steps)
    assert result.captured_power == pytest.approx(captured(samples, (1, 16), 8), rel=1e-5)
    assert result.distortion_db.fixed == pytest.approx(10 * np.log10(BETA[2]), abs=0.3)
    plain = stream(samples, Scenario(axes="antenna,sample"), "model")
    assert result.distortion_db.measured == pytest.approx(plain.distortion_db.measured, abs=0.01)


def test_a_panel_s_capture_whose_row_changes_fastest_is_noticed(rng):
    samples = capture(rng, (4, 8), waves=4)
    by_column = samples.reshape(4, 8, -1).swapaxes(0, 1).reshape(32, -1)
    settings = {"array": "4x8", "chains": 8, "axes": "antenna,sample,iq"}
    result = heeding(save_parts(by_column), settings, steps=1)
    assert result.captured_power == pytest.approx(captured(samples, (4, 8), 8), rel=1e-5)
