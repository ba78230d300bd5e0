"""Drawn channels: the paper's sparse and geometric ones, and those of TR 38.901."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints, abs2
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.base.seeds import RandomStream, generator
from beambits.channels import tr38901
from beambits.channels.block import BlockChannel
from beambits.channels.blockers import draw_blockers, with_blockers
from beambits.channels.cell import drop_users, power_factors
from beambits.channels.multipath import Multipath, Paths
from beambits.frontend.tiles import Tiled
from beambits.scenario.settings import Scenario

OWN_MODELS = ("sparse", "geometric")


def draw_drop(scenario: Scenario, index: int) -> Iterator[BlockChannel]:
    """Draws the blocks of drop ``index``, on the beams that have the most power in the mean."""
    return on_chosen_beams(scenario, drop_on_all_beams(scenario, index))


def on_chosen_beams(scenario: Scenario, drop: Iterable[BlockChannel]) -> Iterator[BlockChannel]:
    """Yields a drop's blocks on the beams that are chosen from its mean SNRs."""
    beams = None
    for channel in drop:
        if beams is None:
            power = channel.mean_snr[:, : scenario.users].sum(axis=1)
            beams = scenario.analog.selector(scenario.chains).choose(power)
        yield channel.on(beams, scenario.users)


def drop_on_all_beams(scenario: Scenario, index: int) -> Iterator[BlockChannel]:
    """Draws the ``blocks_per_drop`` blocks of drop ``index``, on all beams.

    Large-scale gains and paths hold throughout, and the paths' gains fade. A drop depends only on
    the seed, its index and the settings of the channel.
    """
    blocks = _users_blocks(scenario, index)
    if not scenario.blockers:
        return blocks
    beams = None
    if scenario.channel_model == "sparse" and not isinstance(scenario.analog, Tiled):
        beams = _directions(scenario, index)[: scenario.beams_with_paths]
    blockers = draw_blockers(scenario, index, beams)
    return (with_blockers(channel, blockers) for channel in blocks)


def _directions(scenario: Scenario, index: int) -> Ints:
    """Draws where the sparse model's beams point: the beam of the array's DFT that each one is."""
    return generator(scenario.seed, RandomStream.DIRECTIONS, index).permutation(scenario.antennas)


def _users_blocks(scenario: Scenario, index: int) -> Iterator[BlockChannel]:
    """Draws the blocks of a drop for the users of all cells."""
    if scenario.channel_model not in OWN_MODELS:
        paths = tr38901.draw_paths(scenario, index)
        snr = abs2(paths.gains).mean(axis=1) @ paths.membership
        paths = paths.scaled(np.sqrt(power_factors(snr, scenario)))
        fading = _turning(scenario, index, len(paths.user))
    else:
        rng = generator(scenario.seed, RandomStream.DROP, index)
        cells = range(1 + scenario.interfering_cells)
        snr = np.concatenate([drop_users(rng, scenario, cell) for cell in cells])
        counts = np.maximum(
            rng.poisson(scenario.paths_per_antenna * scenario.antennas, len(snr)), 1
        )
        if scenario.channel_model == "sparse":
            return _sparse(rng, scenario, index, snr, counts)
        snr = snr * power_factors(snr * counts / scenario.antennas, scenario)
        paths = _geometric(rng, scenario, snr, counts)
        fading = _fading(scenario, index, len(paths.user))
    multipath = Multipath(paths, scenario.analog, scenario)
    return map(multipath.block, fading)


def _sparse(
    rng: np.random.Generator, scenario: Scenario, index: int, snr: Floats, counts: Ints
) -> Iterator[BlockChannel]:
    """Draws the sparse channel ``H_b = G D_γ^½`` of the paper's section "Channel Model".

    Each user's paths fall on distinct beams among ``sparse_beams``, the only ones there are.
    ``snr`` and ``counts`` are each transmitter's ``p_u γ`` and its number of paths.
    """
    support = rng.random((scenario.beams_with_paths, len(snr))).argsort(axis=0) < counts
    snr = snr * power_factors(snr * support.sum(axis=0) / scenario.antennas, scenario)
    mean_snr = support * snr
    amplitude = np.sqrt(mean_snr[support])
    fading = _fading(scenario, index, len(amplitude))
    analog = scenario.analog
    tiles = analog if isinstance(analog, Tiled) else None
    if scenario.numerology or tiles:
        beam, user = np.nonzero(support)
        gains = np.zeros((len(beam), scenario.antennas if tiles else len(support)), dtype=complex)
        if tiles:  # Tiles receive at the antennas, so it matters where the beams point.
            beam = _directions(scenario, index).astype(np.intp)[beam]
        gains[np.arange(len(beam)), beam] = amplitude
        if tiles:
            gains = tiles.array.to_antennas(gains)
        delay_s = rng.exponential(scenario.delay_spread_s, len(beam))
        paths = Paths(transmitters=len(snr), user=user, delay_s=delay_s, gains=gains)
        yield from map(Multipath(paths, tiles, scenario).block, fading)
        return
    for gains in fading:
        matrix = np.zeros(support.shape, dtype=complex)
        matrix[support] = amplitude * gains
        yield BlockChannel.of(matrix, mean_snr)


def _geometric(rng: np.random.Generator, scenario: Scenario, snr: Floats, counts: Ints) -> Paths:
    """Draws the paths of ``h = √γ Σ g a(θ)``, from the paper's section "Channel Model".

    Azimuths are uniform over ±90° and delays are exponential. ``snr`` and ``counts`` are each
    transmitter's ``p_u γ`` and its number of paths. A path fades apart in each polarisation, so it
    is listed once for each.
    """
    array = scenario.antenna_array
    count = int(counts.sum())
    size = count * array.polarisations * array.size
    within_limit(
        "paths × antennas", size, MOST_VALUES, f"lower paths_per_antenna or {setting('users')}"
    )
    azimuth = rng.uniform(-np.pi / 2, np.pi / 2, count)
    elevation = np.radians(scenario.elevation_spread_deg) * rng.uniform(-1, 1, count)
    delay_s = rng.exponential(scenario.delay_spread_s, count)
    user = np.repeat(np.arange(len(snr)), counts)

    polarisation, path = np.indices((array.polarisations, count)).reshape(2, -1)
    receives = polarisation[:, None] == np.indices(array.shape)[0].ravel()
    return Paths.of_waves(
        len(snr),
        user[path],
        delay_s[path],
        np.sqrt(snr / array.size)[user[path], None] * receives,
        array.lag_cycles(azimuth[path], np.pi / 2 - elevation[path]),
        scenario.carrier_ghz * 1e9,
    )


def _turning(scenario: Scenario, index: int, paths: int) -> Iterator[Complexes]:
    """Yields each block's (paths,) phase factors, for clusters that have faded already.

    A cluster keeps its size. It turns at random or, with ``doppler_hz``, at the shift of a random
    direction.
    """
    rng = generator(scenario.seed, RandomStream.FADING, index)
    shift_hz = (scenario.doppler_hz or 0) * np.cos(2 * np.pi * rng.random(paths))
    for block in range(scenario.blocks_per_drop):
        if block > 0 and scenario.doppler_hz is None:
            cycles = rng.random(paths)
        else:
            cycles = shift_hz * block * scenario.block_s
        yield np.exp(2j * np.pi * cycles)


def _fading(scenario: Scenario, index: int, paths: int) -> Iterator[Complexes]:
    """Draws each block's (paths,) gains from CN(0, 1).

    Blocks are independent or, with ``doppler_hz``, correlated as ``J₀(2π f_D Δt)``: Jakes's model.
    """
    rng = generator(scenario.seed, RandomStream.FADING, index)
    blocks = scenario.blocks_per_drop

    def draw(*shape: int) -> Complexes:
        return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2 * paths)).view(complex)

    if scenario.doppler_hz is None:
        return (draw() for _ in range(blocks))
    within_limit("paths × blocks_per_drop", paths * blocks, MOST_VALUES, "lower blocks_per_drop")
    return iter(_jakes_root(blocks, scenario.doppler_hz * scenario.block_s) @ draw(blocks))


@lru_cache(maxsize=2)
def _jakes_root(blocks: int, cycles_per_block: float) -> Floats:
    """Returns the symmetric root of Jakes's covariance, which is singular for slow fading."""
    covariance = scipy.linalg.toeplitz(
        scipy.special.j0(2 * np.pi * cycles_per_block * np.arange(blocks))
    )
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.where(values > 1e-9, values, 0)) @ vectors.T
