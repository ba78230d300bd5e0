"""Paths with their delays, and the channel that they make at the carrier or on every subcarrier."""

import math
from dataclasses import dataclass, replace

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints, abs2, ratio
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.channels.block import BlockChannel
from beambits.channels.isi import LatePaths, kept_by_window
from beambits.frontend.architecture import Architecture
from beambits.scenario.numerology import Numerology
from beambits.scenario.settings import Scenario

_SQUINT_ERROR = 1e-4  # Of a path's response, where it is interpolated over frequency.
_FLAT = 0.1  # The most RMS delay spread, in samples, of a channel that counts as flat.


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Paths are the propagation paths from every transmitter to the antennas.

    At an offset f from the carrier, a path gives ``gains · exp(−j 2π f (delay + skew))``.

    Attributes
    ----------
    transmitters : how many there are, with paths or without
    user, delay_s : (paths,)
    gains : (paths, antennas), at the carrier
    skew_s : (paths, antennas), the further delay at each antenna, which squints the beams
    """

    transmitters: int
    user: Ints
    delay_s: Floats
    gains: Complexes
    skew_s: Floats | None = None

    @classmethod
    def of_waves(
        cls,
        transmitters: int,
        user: Ints,
        delay_s: Floats,
        gains: Complexes,
        lag_cycles: Floats,
        carrier_hz: float,
    ) -> "Paths":
        """Makes the paths of plane waves, whose responses are ``gains · exp(−j 2π lag_cycles)``.

        ``lag_cycles`` is the array's, of (paths, antennas), and ``gains`` broadcasts against it.
        """
        return cls(
            transmitters=transmitters,
            user=user,
            delay_s=delay_s,
            gains=gains * np.exp(-2j * np.pi * lag_cycles),
            skew_s=lag_cycles / carrier_hz,
        )

    @property
    def membership(self) -> Floats:
        """The membership matrix, (paths, transmitters), is 1 where a path is a transmitter's.

        A product with it sums each transmitter's paths.
        """
        return np.eye(self.transmitters)[self.user]

    def scaled(self, amplitudes: Floats) -> "Paths":
        """Returns the paths with their gains multiplied by the (transmitters,) ``amplitudes``."""
        return replace(self, gains=self.gains * amplitudes[self.user, None])

    def mean_delays_s(self) -> Floats:
        """Returns each transmitter's mean delay, weighted by power."""
        return self._means(self.delay_s)

    def delay_spread_s(self) -> float:
        """Returns the largest RMS delay spread of any transmitter."""
        late = self.delay_s - self.mean_delays_s()[self.user]
        return float(np.sqrt(self._means(late**2).max(initial=0)))

    def _means(self, values: Floats) -> Floats:
        power = abs2(self.gains).sum(axis=1)
        return ratio((power * values) @ self.membership, power @ self.membership)


def warn_unless_flat(name: str, spread_s: float, bandwidth_hz: float) -> None:
    """Warns if a delay spread is too long for the channel to count as flat over the bandwidth."""
    if spread_s * bandwidth_hz > _FLAT:
        message = (
            f"{name} is not flat over {bandwidth_hz / 1e6:g} MHz: its delay spread reaches "
            f"{spread_s * 1e9:.3g} ns, and this run sees it at the carrier alone; add "
            f"{setting('waveform', 'ofdm')}"
        )
        warn(message)


class Multipath:
    """A multipath channel holds paths in beamspace, and gives a block for any fading of theirs.

    Each transmitter's symbols are timed so that its first path begins the prefix. If the channel
    is to be estimated, the subcarriers' phases keep the time of arrival, which the receiver must
    find. With no ``analog``, the paths' gains are on beams already.

    Squint makes a path's beams change with frequency, but smoothly. So they are found at a few
    Chebyshev nodes, and a channel is one matrix product of spectra and beams for each transmitter.

    Attributes
    ----------
    mean_snr : (beams, transmitters), if the paths fade independently with unit power
    """

    def __init__(self, paths: Paths, analog: Architecture | None, scenario: Scenario) -> None:
        numerology = scenario.numerology
        self._paths = paths
        self._numerology = numerology
        self._users = scenario.users
        self._membership = paths.membership
        if numerology is None:
            self._responses = (analog.to_beams(paths.gains) if analog else paths.gains)[:, None]
            self.mean_snr = abs2(self._responses[:, 0]).T @ self._membership
            return

        first = np.full(paths.transmitters, np.inf)
        np.minimum.at(first, paths.user, paths.delay_s)
        delay_s = paths.delay_s - first[paths.user]
        self._lag = np.ceil(delay_s * numerology.sample_rate_hz - 1e-6).astype(np.int64)
        if self._lag.max(initial=0) > numerology.samples(1):
            raise InputError(
                f"a path is {delay_s.max():g} s later than its user's first, which is more than a "
                "slot; check the unit of the delays"
            )
        step_s = scenario.timing_step_s
        if step_s:
            advance_s = step_s * np.rint(paths.mean_delays_s() / step_s)
            delay_s = paths.delay_s - advance_s[paths.user]
        skew_s = np.zeros((len(delay_s), 1)) if paths.skew_s is None else paths.skew_s
        middle_s = skew_s.mean(axis=1)
        skew_s = skew_s - middle_s[:, None]
        nodes_hz, weights = _interpolation(numerology, np.abs(skew_s).max(initial=0))
        beams = paths.gains.shape[1]
        remedy = f"lower {setting('users')}, {setting('resource_blocks')} or the number of paths"
        sizes = len(delay_s) * len(nodes_hz) * max(beams, numerology.subcarriers)
        within_limit("the size of the paths' responses", sizes, MOST_VALUES, remedy)

        at_nodes = paths.gains[:, None] * _turns(nodes_hz[:, None] * skew_s[:, None])
        self._responses = (analog.to_beams(at_nodes) if analog else at_nodes).astype(np.complex64)
        delayed = _turns(np.outer(delay_s + middle_s, numerology.frequencies_hz))
        self._spectra = delayed[:, None] * weights.astype(np.float32)
        overlap = weights @ weights.T / numerology.subcarriers
        power = (self._responses.conj() * (overlap @ self._responses)).real.sum(axis=1)
        self._power = power.sum(axis=1)
        self.mean_snr = power.T @ self._membership

    def block(self, fading: Complexes | None = None) -> BlockChannel:
        """Returns the channel on all beams, with the paths times any (paths,) ``fading``."""
        if fading is None:
            mean_snr = None
            fading = np.ones(len(self._responses), dtype=complex)
        else:
            mean_snr = self.mean_snr
        if self._numerology is None:
            return BlockChannel.of(
                self._responses[:, 0].T @ (fading[:, None] * self._membership), mean_snr
            )

        grid = self._numerology
        user = self._paths.user
        responses = self._responses * fading.astype(np.complex64)[:, None, None]
        kept = kept_by_window(grid, self._lag).astype(np.float32)
        beams = responses.shape[-1]
        matrix = np.empty((grid.subcarriers, self._paths.transmitters, beams), dtype=np.complex64)
        for transmitter in range(self._paths.transmitters):
            own = user == transmitter
            counted = (responses[own] * kept[own, None, None]).reshape(-1, beams)
            spectra = self._spectra[own].reshape(-1, grid.subcarriers)
            np.matmul(spectra.T, counted, out=matrix[:, transmitter])

        late_paths = None
        late = kept < 1
        if late.any():
            power = self._power * abs2(fading) * (user < self._users)
            late_paths = LatePaths(
                numerology=grid,
                user=user[late],
                lag=self._lag[late],
                spectra=self._spectra[late],
                responses=responses[late],
                share=float(ratio(power[late].sum(), power.sum())),
            )
        return BlockChannel.of(matrix.swapaxes(1, 2), mean_snr, late_paths)


def _turns(cycles: Floats) -> Complexes:
    """Computes ``exp(−j 2π cycles)``, in single precision."""
    angle = (-2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


def _interpolation(numerology: Numerology, skew_s: float) -> tuple[Floats, Floats]:
    """Returns the frequencies at which to take a response, and (nodes, subcarriers) weights.

    The frequencies are Chebyshev nodes in Hz, enough of them for a skew of up to ``skew_s``.
    """
    edge_hz = numerology.subcarriers / 2 * numerology.spacing_hz
    swing = 2 * np.pi * edge_hz * skew_s
    count = 1
    # The error of interpolating exp(j x t) over |t| ≤ 1 is at most 2 (x / 2)ⁿ / n!.
    log_allowed = math.log(_SQUINT_ERROR / 2)
    while swing and count * math.log(swing / 2) - math.lgamma(count + 1) > log_allowed:
        count += 1
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(count)
    wanted = chebyshev.chebvander(numerology.frequencies_hz / edge_hz, count - 1)
    return nodes * edge_hz, np.linalg.solve(chebyshev.chebvander(nodes, count - 1).T, wanted.T)
