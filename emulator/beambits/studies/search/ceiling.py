"""A ceiling on the users' rates that no design of an architecture and tile can pass.

A user's SINR is at most its SNR summed over the beams in use, which is what a matched filter gets
with no interference and no quantization. The mean of log(1 + SNR) over subcarriers is at most the
logarithm at their mean SNR. A tile's chain takes only one of the tile's beams.
"""

from collections.abc import Iterable

import numpy as np

from beambits.base.arrays import Floats
from beambits.channels.block import BlockChannel
from beambits.scenario.settings import Scenario
from beambits.studies.search.totals import BlockRates

_ROUNDS = 8


def ceiling(scenario: Scenario, blocks: Iterable[BlockChannel], *, of_sum: bool) -> BlockRates:
    """Returns rates that bound each user's or, ``of_sum``, whose sum bounds the users' sum.

    The ``blocks`` are on all beams.
    """
    tiles, users = scenario.analog.tiles, scenario.users
    snrs, sends, is_blocked = [], [], []
    for block in blocks:
        snr = block.snr[:, :users]
        snrs.append(snr.sum(axis=0)[None, None] if tiles is None else snr[tiles])
        sends.append(np.ones(users, bool) if block.active is None else block.active)
        is_blocked.append(block.is_blocked)
    snr = np.array(snrs, float)
    rates = np.log2(1 + snr.max(axis=2).sum(axis=1))
    if of_sum:
        alone = rates.sum(axis=1)
        rates *= (np.minimum(alone, sum_rate_bound(snr)) / np.maximum(alone, 1e-300))[:, None]
    samples = np.array([scenario.lengths.block_samples(index) for index in range(len(rates))])
    return BlockRates(np.where(sends, rates, np.nan), samples, np.array(is_blocked))


def sum_rate_bound(snr: Floats) -> Floats:
    """Bounds ``Σ_k log₂(1 + s_k)`` over every choice of one beam for each tile.

    ``snr`` is (blocks, tiles, beams of a tile, users), and ``s_k`` is user k's sum over the chosen
    beams. A logarithm lies below its tangent at any point, and along tangents each tile's best beam
    can be chosen by itself. Frank and Wolfe's steps move the point to where that bound is least.
    """
    point, bound = snr.mean(axis=2).sum(axis=1), np.full(len(snr), np.inf)
    for done in range(_ROUNDS):
        slope = 1 / (1 + point)
        best = (snr @ slope[:, None, :, None]).argmax(axis=2)
        chosen = np.take_along_axis(snr, best[..., None], axis=2).sum(axis=(1, 2))
        bound = np.minimum(bound, (np.log1p(point) + slope * (chosen - point)).sum(axis=1))
        point = point + (chosen - point) * 2 / (done + 3)
    return bound / np.log(2)
