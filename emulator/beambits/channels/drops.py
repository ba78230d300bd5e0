"""The paper's random channels: sparse in beamspace, or geometric with angles off the grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints, abs2
from beambits.base.limits import MOST_VALUES, within_limit
from beambits.base.seeds import Stream, generator
from beambits.channels.cell import drop_users
from beambits.frontend.beams import BeamSelector, steering, to_beams
from beambits.scenario.settings import Scenario


@dataclass(frozen=True)
class BlockChannel:
    """The channel of one coherence block, behind the analog combiner.

    Attributes
    ----------
    matrix : (chains, transmitters), ``√p H_b`` over the noise; the cell's own users come first
    mean_snr : (chains, transmitters), the mean of ``|matrix|²`` over the drop
    captured : the share of the users' power that the chosen beams receive
    """

    matrix: Complexes
    mean_snr: Floats
    captured: float


def draw_drop(scenario: Scenario, index: int) -> Iterator[BlockChannel]:
    """The ``blocks_per_drop`` blocks of one drop.

    Large-scale gains, paths and beams hold throughout, and the paths' gains fade. A drop depends
    only on the seed, its index and the settings of the channel.
    """
    rng = generator(scenario.seed, Stream.DROP, index)
    cells = range(1 + scenario.interfering_cells)
    snr = np.concatenate([drop_users(rng, scenario, cell) for cell in cells])
    paths = np.maximum(rng.poisson(scenario.paths_per_antenna * scenario.antennas, len(snr)), 1)
    draw = _geometric if scenario.channel_model == "geometric" else _sparse
    return draw(rng, scenario, index, snr, paths)


def _sparse(
    rng: np.random.Generator, scenario: Scenario, index: int, snr: Floats, paths: Ints
) -> Iterator[BlockChannel]:
    """Each user's paths fall on distinct beams among those that the chains listen to."""
    support = rng.random((scenario.chains, len(snr))).argsort(axis=0) < paths
    mean_snr = support * snr
    amplitude = np.sqrt(mean_snr[support])
    for gains in _fading(scenario, index, len(amplitude)):
        matrix = np.zeros(support.shape, dtype=complex)
        matrix[support] = amplitude * gains
        yield BlockChannel(matrix, mean_snr, 1.0)


def _geometric(
    rng: np.random.Generator, scenario: Scenario, index: int, snr: Floats, paths: Ints
) -> Iterator[BlockChannel]:
    """``h = √γ Σ g a(θ)`` with θ uniform over ±90°. Beams are chosen by their mean power."""
    size = int(paths.sum()) * scenario.antennas
    within_limit("paths × antennas", size, MOST_VALUES, "lower paths_per_antenna or --users")
    angles = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, paths.sum())) / 2
    amplitude = np.repeat(np.sqrt(snr / scenario.antennas), paths)
    response = to_beams(steering(scenario.antennas, angles), axis=0) * amplitude
    first_paths = np.cumsum(paths) - paths
    mean_snr = np.add.reduceat(abs2(response), first_paths, axis=1)
    beams = BeamSelector(scenario.chains).choose(mean_snr[:, : scenario.users].sum(axis=1))
    for gains in _fading(scenario, index, len(angles)):
        matrix = np.add.reduceat(response * gains, first_paths, axis=1)
        power = abs2(matrix[:, : scenario.users])
        yield BlockChannel(matrix[beams], mean_snr[beams], power[beams].sum() / power.sum())


def _fading(scenario: Scenario, index: int, paths: int) -> Iterator[Complexes]:
    """CN(0, 1) path gains for each block: independent, or correlated as ``J₀(2π f_D Δt)``."""
    rng = generator(scenario.seed, Stream.FADING, index)
    blocks = scenario.blocks_per_drop

    def draw(*shape: int) -> Complexes:
        return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2 * paths)).view(complex)

    if scenario.doppler_hz is None:
        return (draw() for _ in range(blocks))
    within_limit("paths × blocks_per_drop", paths * blocks, MOST_VALUES, "lower blocks_per_drop")
    return iter(_jakes_root(blocks, scenario.doppler_hz * scenario.block_duration_s) @ draw(blocks))


@lru_cache(maxsize=2)
def _jakes_root(blocks: int, cycles_per_block: float) -> Floats:
    """The symmetric square root of the covariance, which is singular for slow fading."""
    covariance = scipy.linalg.toeplitz(
        scipy.special.j0(2 * np.pi * cycles_per_block * np.arange(blocks))
    )
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.where(values > 1e-9, values, 0)) @ vectors.T
