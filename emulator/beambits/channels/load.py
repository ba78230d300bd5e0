"""The changes on a link beside its fading: who is sending, and how gain control errs."""

from dataclasses import replace

import numpy as np

from beambits.base.arrays import Bools, Floats
from beambits.base.seeds import RandomStream, generator
from beambits.channels.block import BlockChannel
from beambits.channels.bursts import Gates
from beambits.scenario.settings import Scenario


def active_users(scenario: Scenario, drop: int) -> Bools:
    """Draws which (users,) send in a drop: each by the chance ``activity``, and at least one."""
    draws = generator(scenario.seed, RandomStream.ACTIVITY, drop).random(scenario.users)
    return (draws < scenario.activity) | (draws == draws.min())


def present_blockers(scenario: Scenario, block: int) -> Bools:
    """Draws which of the (blockers,) send in a block: each by the chance ``blocker_duty``."""
    draws = generator(scenario.seed, RandomStream.BLOCKER_DUTY, block).random(scenario.blockers)
    return draws < scenario.blocker_duty


def gain_errors_db(scenario: Scenario, block: int) -> Floats | None:
    """Draws by how much each of the (chains,) is driven too hard, from one allocation to the next.

    The errors are Gaussian in dB. There are none if gain control is exact.
    """
    if not scenario.gain_error_db:
        return None
    rng = generator(
        scenario.seed, RandomStream.GAIN_ERRORS, block // scenario.blocks_per_allocation
    )
    return scenario.gain_error_db * rng.standard_normal(scenario.chains)


def under_load(
    scenario: Scenario, channel: BlockChannel, block: int, drop: int, gates: Gates | None = None
) -> BlockChannel:
    """Returns a channel on all beams, without those who are silent in this block.

    The blockers are its last transmitters. If they are in an adjacent channel, their gains move
    from its ``matrix`` to its ``adjacent``.
    """
    users, transmitters = scenario.users, channel.snr.shape[1]
    first_blocker = transmitters - scenario.blockers
    sends, mean_share = np.ones(transmitters, dtype=bool), np.ones(transmitters)
    active = None
    if scenario.activity < 1:
        active = sends[:users] = mean_share[:users] = active_users(scenario, drop)
    if scenario.blocker_duty < 1:
        sends[first_blocker:] = gates.share > 0 if gates else present_blockers(scenario, block)
        mean_share[first_blocker:] = scenario.blocker_duty

    matrix, adjacent, in_band = channel.matrix, None, sends.copy()
    if not sends.all():
        matrix = matrix * sends
    if gates:
        matrix = matrix * np.sqrt([*[1] * first_blocker, *gates.share]).astype(matrix.real.dtype)
    if scenario.blockers and scenario.blocker_band == "adjacent":
        matrix, adjacent = matrix[..., :first_blocker], matrix[..., first_blocker:]
        in_band[first_blocker:] = False
    late_paths = channel.late_paths.of_transmitters(in_band) if channel.late_paths else None
    return replace(
        channel,
        matrix=matrix,
        adjacent=adjacent,
        snr=channel.snr * sends,
        mean_snr=channel.mean_snr * mean_share,
        active=active,
        is_blocked=bool((channel.snr[:, first_blocker:] * sends[first_blocker:]).any()),
        gates=gates,
        late_paths=late_paths,
        leak=late_paths.leak if late_paths else None,
    )
