"""A channel that is given by subcarrier: their order, their nulls, and the users' timing."""

import numpy as np
import scipy

from beambits.base.arrays import Bools, Complexes, Floats, Ints, abs2, ratio
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.scenario.numerology import RESOURCE_BLOCK
from beambits.scenario.settings import Scenario

_FLAT_ERROR = 0.016  # What a delay spread of a tenth of a sample gives.
_NARROWEST_GUARD = 0.04  # Of the band. A narrower gap in the middle is one around the carrier.
_CLEAR_JUMP = 4
_BACKWARDS = -0.2  # The skewness of power over delay.
_FAINT = 0.003  # Of the strongest delay's power.


def from_band(
    gains: Complexes, scenario: Scenario, stated_spacing_khz: float | None, name: str
) -> tuple[Scenario, list[Complexes], int]:
    """Turns gains that are given by subcarrier into time steps for the scenario's waveform.

    Parameters
    ----------
    gains : (steps, subcarriers, antennas, users)
    scenario : gives the waveform and the order of the subcarriers
    stated_spacing_khz : the spacing of the subcarriers, if the user gave it
    name : what messages call the data

    Returns
    -------
    scenario : the same, with the subcarriers that are used
    steps : each (used subcarriers, antennas, users), or only the centre subcarrier if narrowband
    nulls : how many subcarriers are null
    """
    count = gains.shape[1]
    if scenario.subcarrier_order == "fft":
        gains = np.fft.fftshift(gains, axes=1)
    is_used = np.asarray(gains.any(axis=(0, 2, 3)) & ~np.isnan(gains).all(axis=(0, 2, 3)))
    if not is_used.any():
        is_used[:] = True
    if not scenario.subcarrier_order and _begins_at_the_carrier(gains[0], is_used):
        warn(
            f"{name} looks to begin at the carrier, in FFT order; add "
            f"{setting('subcarrier_order', 'fft')}, or confirm ascending with that flag"
        )
    places = np.flatnonzero(is_used)
    if not is_used.all():
        gains = gains[:, places]
    if not scenario.numerology:
        centre = gains[:, np.abs(places - count // 2 - 0.1).argmin()]
        _warn_unless_flat(gains, centre, name)
        return scenario, list(centre), count - len(places)

    if stated_spacing_khz is None:
        warn(
            f"{name} does not give its subcarrier spacing, so {scenario.subcarrier_spacing_khz:g} "
            f"kHz is taken; set {setting('subcarrier_spacing_khz')}"
        )
    scenario = _on_subcarriers(scenario, places, count, name)
    grid = scenario.numerology
    assert grid
    if _runs_backwards(gains[0], grid.bins):
        warn(
            f"{name} has its paths before time 0, with the weak ones first, as a conjugated "
            "channel has; if a delay gives exp(+j2πfτ) in it, save its conjugate"
        )
    step_s = scenario.timing_step_s
    if step_s and scenario.pilot_ports > scenario.pilot_length:
        advance_s = step_s * np.rint(_mean_delays_s(gains, grid.frequencies_hz) / step_s)
        gains = gains * np.exp(2j * np.pi * grid.frequencies_hz[:, None, None] * advance_s)
    return scenario, list(gains), count - len(places)


def _on_subcarriers(scenario: Scenario, places: Ints, count: int, name: str) -> Scenario:
    """Returns the scenario on the subcarriers ``places``. Nulls at the edges are a guard band."""
    if scenario.subcarriers not in (None, count, len(places)):
        raise InputError(f"{name} has {count} subcarriers; drop subcarriers")
    settings = scenario.given
    if RESOURCE_BLOCK * scenario.resource_blocks == count != len(places):
        settings.pop("resource_blocks", None)
    span = np.arange(places[0], places[-1] + 1)
    if len(span) > len(places):
        settings["null_subcarriers"] = np.setdiff1d(span, places) - span[len(span) // 2]
    return Scenario(**settings | {"subcarriers": len(places)})


def _begins_at_the_carrier(gains: Complexes, is_used: Bools) -> bool:
    """Tells whether the band's edges meet in the middle, as a guard band or as a jump."""
    count = len(gains)
    middle = (count + 1) // 2
    if count < 8:
        return False
    inside = _nulls_around(is_used, middle)
    around = _nulls_around(is_used, 0)
    if inside:
        return bool(inside > around and (around or inside >= max(3, _NARROWEST_GUARD * count)))
    following = np.roll(gains, -1, axis=0)
    overlap = np.sum(following * gains.conj(), axis=1)
    turn = np.exp(1j * np.angle(overlap.sum(axis=0)))  # Each user's delay is no jump.
    jumps = abs2(following - turn * gains).sum(axis=(1, 2))
    jumps[~(is_used & np.roll(is_used, -1))] = 0
    usual = np.delete(jumps, middle - 1).max() + 1e-9 * abs2(gains).sum() / count
    return bool(jumps[middle - 1] > _CLEAR_JUMP * usual)


def _nulls_around(is_used: Bools, place: int) -> int:
    """Counts the nulls that lie together just before ``place`` and from it on, round the circle."""
    rolled = np.roll(is_used, -place)
    return int(rolled.argmax() + rolled[::-1].argmax())


def _runs_backwards(gains: Complexes, bins: Ints) -> bool:
    """Tells whether every user's power comes before time 0, and rises with delay."""
    span = bins[-1] - bins[0] + 1
    if span < 8 or 2 * len(bins) <= span + 1:
        return False
    gains = gains[:, :: max(1, gains.shape[1] // 16), gains.any(axis=(0, 1))]
    spectrum = np.zeros((2 * span, *gains.shape[1:]), complex)
    spectrum[bins - bins[0]] = gains * np.hanning(span + 2)[1 + bins - bins[0], None, None]
    power = abs2(scipy.fft.ifft(spectrum, axis=0)).sum(axis=1)
    power = np.where(power > _FAINT * power.max(axis=0), power, 0)
    share = ratio(power, power.sum(axis=0))
    delays = np.fft.fftfreq(2 * span, 1 / span)[:, None]  # In steps that the band tells apart.
    mean = np.sum(share * delays, axis=0)
    second, third = (np.sum(share * (delays - mean) ** order) for order in (2, 3))
    skewness = ratio(third / max(1, len(mean)), (second / max(1, len(mean))) ** 1.5)
    return bool((mean < -0.5).all() and skewness < _BACKWARDS)


def _mean_delays_s(gains: Complexes, frequencies_hz: Floats) -> Floats:
    """Estimates each user's mean delay from the phase between neighbouring subcarriers.

    ``τ = −arg(Σ h[k + 1] h[k]*) / (2π Δf)``, with the shape (steps, 1, 1, users).
    """
    gaps_hz = np.diff(frequencies_hz)
    least_hz = gaps_hz.min()
    below = np.flatnonzero(gaps_hz < 1.5 * least_hz)
    overlap = np.sum(gains[:, below + 1] * gains[:, below].conj(), axis=(1, 2), keepdims=True)
    return np.nan_to_num(-np.angle(overlap) / (2 * np.pi * least_hz))


def _warn_unless_flat(gains: Complexes, centre: Complexes, name: str) -> None:
    # What is left of each user's subcarriers once the centre one, suitably turned, is taken away.
    shared = np.abs(np.sum(gains * centre[:, None].conj(), axis=2)).mean(axis=1)
    both = abs2(gains).sum(axis=2).mean(axis=1) + abs2(centre).sum(axis=1)
    if ratio(both - 2 * shared, both).max() > _FLAT_ERROR:
        warn(
            f"{name} is not flat, and this run sees its centre subcarrier alone; add "
            f"{setting('waveform', 'ofdm')}"
        )
