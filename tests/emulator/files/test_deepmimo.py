"""Rays in the layouts of DeepMIMO's converters, Raymobtime and data frames."""

import json
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario, predict
from support import advised, warned

LINK = {"array": "4x4", "snr_db": 0, "chains": 16, "combiner": "lmmse", "carrier_ghz": 28}
HEADINGS = "gain_db,phase_deg,azimuth_deg,zenith_deg,delay_s"
FILES = "power", "phase", "aod_az", "aod_el", "delay"
INSITE, SIONNA, AODT = (
    "Remcom Wireless Insite",
    "Sionna Ray Tracing",
    "Aerial Omniverse Digital Twin",
)

pytestmark = pytest.mark.filterwarnings("ignore:.*not flat")


@pytest.fixture
def rays(rng):
    """(blocks, users, paths, the five columns)."""
    return rng.uniform([-110, -180, -60, 60, 1e-7], [-100, 180, 60, 120, 1.001e-7], (11, 3, 4, 5))


def rate(channel, **settings):
    return predict(Scenario(channel=channel, **LINK | settings)).sum_rate_bps_hz.ideal


def table_rate(rays, includes_delay=True, **settings):
    block, user, _ = np.indices(rays.shape[:3]).reshape(3, -1)
    table = np.column_stack([block, user, rays.reshape(-1, 5)])
    np.savetxt("rays.csv", table, delimiter=",", header=f"time,user,{HEADINGS}", comments="")
    return rate("rays.csv", phase_includes_delay=includes_delay, **settings)


def save_scene(folder, rays, tracer=INSITE, receivers=1):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, values in zip(FILES, np.moveaxis(rays, -1, 0), strict=True):
        np.savez(f"{folder}/{name}_t000_tx000_r00{receivers}.npz", **{name: values})
    params = {"rt_params": {"frequency": 28e9, "raytracer_name": tracer}}
    Path(folder, "params.json").write_text(json.dumps(params))


@pytest.mark.parametrize("tracer", [INSITE, SIONNA, AODT])
def test_deepmimo_follows_its_tracer(tracer, rays):
    stored = rays[0].copy()
    if tracer == AODT:
        stored[..., 3] = 90 - stored[..., 3]
    save_scene("city", stored, tracer)
    assert rate("city") == pytest.approx(table_rate(rays[:1], tracer != SIONNA))


@pytest.mark.parametrize("tracer", [None, "", "Another"])
def test_deepmimo_of_no_known_tracer_gets_a_warning(tracer, rays):
    save_scene("city", rays[0], tracer)
    with pytest.warns(InputWarning, match=f'read as from "{INSITE}"'):
        rate("city")


def test_a_zenith_out_of_range_is_refused(rays):
    rays[..., 3] = 90 - rays[..., 3]
    save_scene("city", rays[0], "")
    with pytest.raises(InputError, match=f"from the horizon.*{AODT}"):
        rate("city")


def test_a_set_of_receivers_may_have_no_paths(rays):
    save_scene("city", rays[0])
    save_scene("city", np.zeros((2, 0, 5)), receivers=2)
    assert rate("city", pick_users="0-2") == pytest.approx(table_rate(rays[:1]))


@pytest.mark.parametrize("blocks", [3, 11])
def test_scenes_are_blocks_in_the_order_of_their_numbers(blocks, rays):
    for scene, own in enumerate(rays):
        save_scene(f"city/scene_{scene}", own)
    assert rate("city", blocks=blocks) == pytest.approx(table_rate(rays, blocks=blocks))


def test_rays_may_have_axes_of_blocks_and_users(rays):
    rays[2, 1, 3] = np.nan
    np.save("episode.npy", rays)
    settings = {"columns": HEADINGS, "phase_includes_delay": True}
    with pytest.raises(InputError) as refusal:
        rate("episode.npy", **settings)
    settings |= advised(refusal.value)
    assert rate("episode.npy", **settings) == pytest.approx(table_rate(rays))


def test_columns_from_python_are_read_by_their_names(rays):
    columns = dict(zip(HEADINGS.split(","), rays[0].reshape(-1, 5).T, strict=True))
    columns["user"] = np.repeat(["van", "bus", "car"], 4)
    records = np.rec.fromarrays(list(columns.values()), names=list(columns))
    for given in (columns, records):
        result = predict(Scenario(**LINK, phase_includes_delay=True), channel=given)
        assert result.sum_rate_bps_hz.ideal == pytest.approx(table_rate(rays[:1]))


def test_a_small_panel_saved_by_column_is_noticed_and_one_saved_by_row_is_not(rng):
    noticed = {"by row": 0, "by column": 0}
    for _ in range(20):
        gain = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
        up, across = (np.exp(2j * rng.uniform(-1, 1, (3, 2, 1)) * np.arange(n)) for n in (4, 6))
        panel = np.einsum("up,upr,upc->rcu", gain, up, across)
        for name, saved in zip(noticed, (panel, panel.swapaxes(0, 1)), strict=True):
            with warned() as messages:
                link = Scenario(array="4x6", chains=5, snr_db=0, blocks=1)
                predict(link, channel=saved.reshape(24, 3))
            noticed[name] += any("--antenna-order column,row" in each for each in messages)
    assert noticed["by row"] == 0
    assert noticed["by column"] >= 17
