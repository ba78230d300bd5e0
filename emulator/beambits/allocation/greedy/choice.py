"""The two uses of the descent's paths: the ``greedy`` allocator, and beams chosen by rate."""

from dataclasses import replace

import numpy as np

from beambits.allocation.greedy.descent import Path, Start, paths
from beambits.allocation.greedy.problem import Objective, Problem
from beambits.allocation.policy import Observation, Policy
from beambits.allocation.two_widths import widths_of
from beambits.base.arrays import Floats, Ints
from beambits.base.errors import InputError
from beambits.base.messages import setting


def allocate(observation: Observation, policy: Policy) -> Ints:
    """Returns the (rows, chains) bits on the descent's paths that maximise ``score − price · P``.

    The score is the throughput in bit/s or, if ``fair``, the sum of the logarithms of the users'
    rates. It counts ``blocked_weight`` times while some chain hears more than its noise from those
    who are not served. P is the power in watts, with that of switching from the last bits. Without
    a price, the bits are those of the best score within the ADCs' budget.
    """
    if policy.fair and not observation.per_user:
        raise InputError(
            f"fair mode needs each user's SNRs, and not their sum; drop {setting('fair')}, "
            "use run, or give a FrontEnd gains of (antennas, users)"
        )
    objective = Objective.of(policy)
    power_model = policy.power_model
    costs = power_model.adc_costs[: policy.max_bits + 1]
    if policy.price is None:  # Only the ADCs' power then counts.
        objective = replace(objective, chain_w=tuple(costs.tolist()))
    by_start, pool = _paths_and_pool(Problem.of(observation), objective, policy)
    chain_w = np.array(objective.chain_w)
    scale = 1.0 if policy.fair else policy.symbol_rate_hz
    unserved = np.broadcast_to(observation.interference, observation.snr.shape[:2])
    weights = scale * np.where(unserved.max(axis=1) > 1, policy.blocked_weight, 1)
    on_w, off_w = policy.toggle_w
    resolutions = np.arange(policy.max_bits + 1)
    on, off = power_model.toggles(resolutions[:, None, None], resolutions[:, None])
    toggle_w = on * on_w + off * off_w  # Of one chain, from each resolution to each.

    def choose(row: int, previous: Ints | None) -> Ints:
        # The paths run backwards, so that of equal points the one of less power is taken.
        bits = np.concatenate([each[row].bits for each in by_start])[::-1]
        chains = np.concatenate([each[row].chains for each in by_start])[::-1]
        scores = weights[row] * np.concatenate([each[row].scores for each in by_start])[::-1]
        if pool is not None:
            scores = np.where((chains <= pool).all(axis=1), scores, -np.inf)
        if policy.price is None:
            fits = chains @ costs <= bits.shape[1] * costs[policy.budget_bits]
            return bits[np.where(fits, scores, -np.inf).argmax()]
        values = scores - policy.price * (chains @ chain_w)
        if previous is None or not (on_w or off_w):
            return bits[values.argmax()]

        def less_switching(points: Ints | int) -> Floats:
            switching_w = toggle_w[previous, bits[points]].sum(axis=-1)
            return values[points] - policy.price * switching_w

        # Switching only costs, so few points can beat the one that is best without it.
        rivals = np.flatnonzero(values >= less_switching(int(values.argmax())))
        return bits[rivals[less_switching(rivals).argmax()]]

    return observation.in_turn(choose)


def _paths_and_pool(
    problem: Problem, objective: Objective, policy: Policy
) -> tuple[list[list[Path]], Ints | None]:
    """Returns the paths that the policy may choose from, and the most chains at each resolution.

    That *pool* is None unless the ADCs are fixed at two widths, and any beam can be steered to one
    of either width.
    """
    fine, coarse, chains = policy.budget_bits, policy.coarse_bits, problem.noise.shape[1]
    if policy.adapt != "gating" or not coarse:
        starts = {
            "gating": [Start(fine)],
            "width": [Start(bits) for bits in range(1, policy.max_bits + 1)],
            "chains": [Start(policy.max_bits, coarsens=True)],
        }
        return paths(problem, objective, starts[policy.adapt]), None
    widths = widths_of(policy, chains)
    if not policy.steers_beams:
        return paths(problem, objective, [Start(tuple(widths.tolist()))]), None
    pool = np.bincount(widths, minlength=policy.max_bits + 1)
    pool[0] = chains
    # A step goes to the next width that draws less, so it passes over those that draw the same.
    rounded_up = [0, *[coarse] * coarse, *[fine] * (policy.max_bits - coarse)]
    objective = replace(objective, chain_w=tuple(objective.chain_w[each] for each in rounded_up))
    return paths(problem, objective, [Start(fine, coarsens=True), Start(coarse)]), pool


def beam_ranks(observation: Observation, policy: Policy, tiles: Ints | None) -> Floats:
    """Returns (rows, beams) that are higher for a beam that the users' rates would miss more.

    The ``observation`` is of all beams. The descent switches them off from ``budget_bits``, so any
    number of the highest are a good choice together. With (chains, beams of a tile) of ``tiles``,
    it keeps one beam of each.
    """
    problem, start = Problem.of(observation), Start(policy.budget_bits)
    beams: Ints = np.arange(observation.snr.shape[1])
    if tiles is not None:
        beams = tiles.ravel()
        problem = problem.on(np.tile(beams, (len(problem), 1)))
        start = Start(policy.budget_bits, group=tiles.shape[1])
    ranks = np.zeros(observation.snr.shape[:2])
    ranks[:, beams] = [path.rank for path in paths(problem, Objective.of(policy), [start])[0]]
    return ranks
