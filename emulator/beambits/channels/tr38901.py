"""Drops of 3GPP TR 38.901's UMi, UMa and CDL models, which come from Sionna."""

from functools import lru_cache
from typing import Any

import numpy as np

from beambits.base.errors import InputError
from beambits.base.extras import import_sionna
from beambits.base.messages import setting
from beambits.base.seeds import RandomStream, generator
from beambits.channels.cell import draw_distances, drop_users, transmit_snr_db
from beambits.channels.multipath import Paths
from beambits.frontend.array import AntennaArray
from beambits.scenario.settings import Scenario

_MAST_M = {"umi": 10.0, "uma": 25.0}
_USER_HEIGHT_M = 1.5
_HALF_SECTOR_RAD = np.pi / 3
_CARRIERS_GHZ = (0.5, 100)


def draw_paths(scenario: Scenario, index: int) -> Paths:
    """Draws the clusters of one drop, over the noise. Users are outdoors, in a sector of 120°.

    CDL has neither users nor path loss. So each user is one link, turned its own way, with the
    path loss of the paper's cell.
    """
    model = scenario.channel_model
    users = scenario.users
    if not _CARRIERS_GHZ[0] <= scenario.carrier_ghz <= _CARRIERS_GHZ[1]:
        raise InputError(
            f"TR 38.901 holds from 0.5 GHz to 100 GHz; change {setting('carrier_ghz')}"
        )
    rng = generator(scenario.seed, RandomStream.DROP, index)
    azimuth = rng.uniform(-_HALF_SECTOR_RAD, _HALF_SECTOR_RAD, users)
    seed = int(rng.integers(2**63))
    distance = draw_distances(rng, scenario)
    paths = _seeded(
        seed,
        model,
        scenario.antenna_array,
        scenario.carrier_ghz * 1e9,
        scenario.delay_spread_s,
        tuple(distance * np.exp(1j * azimuth)),
    )
    if model in _MAST_M:
        return paths.scaled(np.full(users, 10 ** (transmit_snr_db(scenario) / 20)))
    return paths.scaled(np.sqrt(drop_users(rng, scenario, 0)))


@lru_cache(maxsize=64)  # A drop takes long, and a study asks for the same ones many times.
def _seeded(seed: int, *link: Any) -> Paths:
    """Draws a link from Sionna with its own ``seed``.

    Whatever the caller has set in PyTorch and Sionna neither matters nor changes.
    """
    torch = import_sionna("torch")
    with torch.random.fork_rng(), torch.device("cpu"), torch.no_grad():
        config = import_sionna("sionna.phy").config  # Even to import it seeds PyTorch anew.
        theirs = dict(vars(config))
        their_type = torch.get_default_dtype()
        try:
            torch.set_default_dtype(torch.float32)
            config.precision = "single"
            config.device = "cpu"
            config.seed = seed
            return _from_sionna(*link)
        finally:
            vars(config).update(theirs)
            torch.set_default_dtype(their_type)


def _from_sionna(
    model: str,
    array: AntennaArray,
    carrier_hz: float,
    delay_spread_s: float,
    places: tuple[complex, ...],
) -> Paths:
    users = len(places)
    models = import_sionna("sionna.phy.channel.tr38901")
    torch = import_sionna("torch")

    def tensor(*columns: Any) -> Any:
        return torch.tensor(np.stack(np.broadcast_arrays(*columns), axis=-1), dtype=torch.float32)

    slant = ("dual", "cross") if array.polarisations == 2 else ("single", "V")
    panel = models.PanelArray(array.rows, array.columns, *slant, "38.901", carrier_hz)
    handset = models.PanelArray(1, 1, "single", "V", "omni", carrier_hz)
    place = np.array(places)
    still = np.zeros(users)
    if model in _MAST_M:
        kind = models.UMi if model == "umi" else models.UMa
        cell = kind(carrier_hz, "low", handset, panel, "uplink")
        cell.set_topology(
            tensor(place.real, place.imag, _USER_HEIGHT_M)[None],
            tensor(0, 0, _MAST_M[model])[None, None],
            tensor(still, 0, 0)[None],
            tensor(0, 0, 0)[None, None],
            tensor(still, 0, 0)[None],
            torch.zeros((1, users), dtype=torch.bool),
        )
        a, tau = (each.numpy(force=True) for each in cell(1, 1.0))
        gains = a[0, 0, :, :, 0, :, 0].transpose(1, 2, 0)
        delays = tau[0, 0]
    else:
        turned = tensor(-np.angle(place), 0, 0)
        link = models.CDL(
            model[-1].upper(), delay_spread_s, carrier_hz, handset, panel, "uplink", None, turned
        )
        a, tau = (each.numpy(force=True) for each in link(users, 1, 1.0))
        gains = a[:, 0, :, 0, 0, :, 0].transpose(0, 2, 1)
        delays = tau[:, 0, 0]

    # Sionna counts rows fastest, and its columns run along +y.
    panels = gains.reshape(*delays.shape, array.polarisations, array.columns, array.rows)
    gains = panels[..., ::-1, :].swapaxes(-1, -2).reshape(*delays.shape, array.size)
    present = gains.any(axis=-1)
    return Paths(
        transmitters=users,
        user=np.nonzero(present)[0],
        delay_s=delays[present].astype(float),
        gains=gains[present].astype(complex),
    )
