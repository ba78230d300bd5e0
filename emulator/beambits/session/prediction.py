"""A scenario's result and its channels, with no device."""

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from beambits.analysis.prediction import chosen_channels
from beambits.base.arrays import Complexes
from beambits.base.calls import public
from beambits.base.memory import within_memory
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.plan.channels import open_channels
from beambits.plan.plan import LinkPlan
from beambits.plan.resolver import resolve_link
from beambits.results.result import Result
from beambits.scenario.settings import Scenario
from beambits.session.engine import Engine
from beambits.session.tally import Tally


@public
def predict(
    scenario: Scenario | None = None,
    *,
    channel: ArrayLike | None = None,
    keep_blocks: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Predicts a scenario's result by the AQNM. No device is used, so nothing is ``measured``.

    Parameters
    ----------
    channel : an array, or a pair of gains and delays, to use in place of a channel file
    keep_blocks : keep each block's bits, rates and power as arrays, in ``Result.per_block``

    Examples
    --------
    >>> result = predict(Scenario(allocator="fixed", blocks=3), keep_blocks=True)
    >>> result.bit_histogram, result.per_block.bits.shape
    ([0, 0, 384, 0, 0, 0, 0, 0], (3, 128))
    """
    plan = resolve_link(scenario or Scenario(), None, channel)
    return predict_plan(plan, progress, keep_blocks=keep_blocks)


def predict_plan(
    plan: LinkPlan, progress: Progress = no_progress, *, keep_blocks: bool = False
) -> Result:
    """Predicts the result of a plan, whatever device it has."""
    tally = Tally(plan, keep_blocks=keep_blocks)
    with threadpool_limits(1):
        for record in Engine(plan).records(sinks=[tally]):
            progress(record.block + record.blocks, plan.scenario.blocks)
    return tally.result("analysis")


@public
def channel_matrices(
    scenario: Scenario | None = None, *, channel: ArrayLike | None = None
) -> Complexes:
    """Returns the channel that a run or a prediction of the scenario has in each block.

    A matrix is ``√p H_b`` over the root of the noise, on the beams that the chains receive. So an
    entry's squared magnitude is an SNR. The transmitters are the cell's users, those of any other
    cells, and then any blockers in the band. One that is silent in a block has zeros there.

    Parameters
    ----------
    channel : an array, or a pair of gains and delays, to use in place of a channel file

    Returns
    -------
    (blocks, subcarriers, chains, transmitters), with one subcarrier if the link is narrowband

    Examples
    --------
    >>> channel_matrices(Scenario(antennas=16, users=3, blocks=5)).shape
    (5, 1, 8, 3)
    """
    channels = open_channels(scenario or Scenario(), channel)
    settled = channels.scenario
    shape = settled.blocks, settled.lengths.subcarriers, settled.chains, settled.transmitters
    within_memory(
        "the channel matrices", 16 * np.prod(shape, dtype=float), f"lower {setting('blocks')}"
    )
    matrices = np.empty(shape, dtype=complex)
    with threadpool_limits(1):
        for matrix, block in zip(matrices, chosen_channels(channels), strict=True):
            matrix[:] = block.matrix
    return matrices
