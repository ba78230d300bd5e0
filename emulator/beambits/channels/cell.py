"""The paper's cell: where users are, and what reaches the base station."""

import numpy as np

from beambits.base.arrays import Floats
from beambits.scenario.settings import Scenario

_PATH_LOSS_AT_1_M_DB = 72.0
_PATH_LOSS_EXPONENT = 2.92
_FITTED_AT_GHZ = 28.0


def transmit_snr_db(scenario: Scenario) -> float:
    """Returns the transmit power over the noise power ``−174 dBm + 10 log₁₀ W + n_f``, in dB.

    With OFDM, W is the width of the used subcarriers, over which a user spreads its power.
    """
    used_hz = scenario.sample_rate_hz * scenario.occupancy
    noise_dbm = -174 + 10 * np.log10(used_hz) + scenario.noise_figure_db
    return float(scenario.tx_power_dbm - noise_dbm)


def draw_distances(rng: np.random.Generator, scenario: Scenario) -> Floats:
    """Draws the (users,) distances in metres from the base station, uniformly by area."""
    inner, outer = scenario.min_distance_m, scenario.cell_radius_m
    return np.sqrt(rng.uniform(inner**2, outer**2, scenario.users))


def drop_users(rng: np.random.Generator, scenario: Scenario, cell: int) -> Floats:
    """Places one cell's users uniformly by area, and returns their (users,) linear SNRs ``p_u γ``.

    At d metres the loss is ``72 + 29.2 log₁₀ d`` dB, plus Gaussian shadowing in dB.

    Cell 0 is the base station's own; 1 to 6 are its neighbours on a hexagonal grid. Away from
    28 GHz the path loss moves as it does in free space.
    """
    radius = draw_distances(rng, scenario)
    place = radius * np.exp(2j * np.pi * rng.random(scenario.users))
    distance = np.abs(place + np.sqrt(3) * scenario.cell_radius_m) if cell else radius
    loss_db = (
        _PATH_LOSS_AT_1_M_DB
        + 20 * np.log10(scenario.carrier_ghz / _FITTED_AT_GHZ)
        + 10 * _PATH_LOSS_EXPONENT * np.log10(distance)
        + scenario.shadowing_db * rng.standard_normal(scenario.users)
    )
    return 10 ** ((transmit_snr_db(scenario) - loss_db) / 10)


def power_factors(snr: Floats, scenario: Scenario) -> Floats:
    """Returns the factor on each transmitter's power from power control, ``snr_db`` and loss.

    The loss is the analog combiner's. The argument and the result are (transmitters,), and linear.

    ``snr`` is each one's mean SNR at an antenna. Power control moves the cell's own users, by
    that fraction of the way, towards their mean in dB. Users with no path count in no mean.
    """
    factors = np.ones(len(snr))
    own = np.flatnonzero(snr[: scenario.users])
    if scenario.power_control:
        level = np.log(snr[own])
        factors[own] = np.exp(scenario.power_control * (level.mean() - level))
    if scenario.snr_db is not None:
        factors *= 10 ** (scenario.snr_db / 10) / np.mean(snr[own] * factors[own])
    return factors * 10 ** (-scenario.analog.loss_db / 10)
