"""The descent: from every chain on to every chain off, by the steps that lose least for a watt."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beambits.allocation.greedy.problem import MOST_SUBCARRIERS, Objective, Problem
from beambits.allocation.greedy.steps import STEPS, Adcs
from beambits.base.arrays import Bools, Floats, Ints
from beambits.base.qam import carried

_GAINS_AT_ONCE = 2**16  # More would leave the cache.
_WORTH_HALVING = 32  # Chains.
MOST_REMEMBERED_BYTES = 2**29
_LEAST_RATE = 1e-12  # In bit/s/Hz, so that a fair score stays finite.


class Start(NamedTuple):
    """A start is a descent's first allocation, and the kinds of step that it may take.

    Attributes
    ----------
    bits : the first resolution of every chain, or of each
    coarsens : whether a chain may also lose one bit, and not only be switched off
    group : the size of the groups of neighbouring chains in which one must stay on; 0 for none
    """

    bits: int | tuple[int, ...]
    coarsens: bool = False
    group: int = 0


class Path(NamedTuple):
    """The allocations that one descent passed through.

    Attributes
    ----------
    bits : (points, chains) uint8
    chains : (points, resolutions), how many chains have each resolution, from 0 bits
    scores : (points,), the sum of the users' rates in bit/s/Hz, or of their natural logarithms
    rank : (chains,), higher for a chain that stayed on for longer
    """

    bits: Ints
    chains: Ints
    scores: Floats
    rank: Floats


class PathMemory(dict[tuple[bytes, Objective, Start], Path]):
    """Paths by their row's digest. When it is full, it takes no more."""

    bytes_held = 0

    def keep(self, key: tuple[bytes, Objective, Start], path: Path) -> None:
        if self.bytes_held < MOST_REMEMBERED_BYTES:
            self.bytes_held += sum(each.nbytes for each in path)
            self[key] = path

    def clear(self) -> None:
        super().clear()
        self.bytes_held = 0


_memory: ContextVar[PathMemory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering(memory: PathMemory) -> Iterator[None]:
    """Keeps paths in ``memory``. No path depends on the price, so a search needs each only once."""
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def paths(problem: Problem, objective: Objective, starts: list[Start]) -> list[list[Path]]:
    """Returns for each of ``starts`` the path of each row."""
    memory = _memory.get()
    if memory is None:
        return [_in_batches(problem, _for(objective, start), start) for start in starts]
    digests = [_digest(problem, row) for row in range(len(problem))]
    found = []
    for start in starts:
        own = _for(objective, start)
        keys = [(digest, own, start) for digest in digests]
        known = {row: path for row, key in enumerate(keys) if (path := memory.get(key))}
        if new := [row for row in range(len(problem)) if row not in known]:
            for row, path in zip(new, _in_batches(problem.rows(new), own, start), strict=True):
                known[row] = path
                memory.keep(keys[row], path)
        found.append([known[row] for row in range(len(problem))])
    return found


def _for(objective: Objective, start: Start) -> Objective:
    """At one width all chains draw the same, so that a path does not depend on the parts."""
    if start.coarsens or isinstance(start.bits, tuple):
        return objective
    return replace(objective, chain_w=(0.0, *[1.0] * (len(objective.chain_w) - 1)))


def _digest(problem: Problem, row: int) -> bytes:
    digest = hashlib.sha1(problem.gains[row].tobytes(), usedforsecurity=False)
    digest.update(problem.noise[row].tobytes() + problem.input_power[row].tobytes())
    return digest.digest()


def _in_batches(problem: Problem, objective: Objective, start: Start) -> list[Path]:
    size = max(1, _GAINS_AT_ONCE // problem.gains[0].size)
    batches = (problem.rows(slice(first, first + size)) for first in range(0, len(problem), size))
    return [path for batch in batches for path in descend(batch, objective, start)]


def descend(problem: Problem, objective: Objective, start: Start) -> list[Path]:
    """Returns each row's path.

    Each pass prices every chain's steps, as the score lost over the power saved, and takes the
    best. On a large array it takes those of up to an eighth of the chains at once. Whenever half of
    the chains are off, the arithmetic leaves those out.
    """
    rows, chains = problem.noise.shape
    # Wideband blocks are long and few, so no mean over many of them smooths a coarse path.
    is_wideband = problem.gains.shape[1] >= MOST_SUBCARRIERS
    one_in = max(8, (4096 if is_wideband else 1280) // chains)
    bits, rank = np.full((rows, chains), start.bits, np.uint8), np.full((rows, chains), np.inf)
    row, live, part = np.arange(rows)[:, None], np.tile(np.arange(chains), (rows, 1)), problem
    points, scores = [], []
    while True:
        own, width = bits[row, live], live.shape[1]
        on = np.count_nonzero(own, axis=1)
        can_halve = width >= _WORTH_HALVING and not start.group and objective.combiner != "zf"
        waits = can_halve & (on <= width // 2)  # So that no row's path depends on the others'.
        if waits.all():
            live = live[row, (own == 0).argsort(axis=1, kind="stable")[:, : width // 2]]
            part = problem.on(live)
            continue
        now, loss, target = _best_steps(part, objective, own, start, problem.is_heard)
        points.append(bits.copy())
        scores.append(now)
        if not np.isfinite(loss).any():
            break
        order = loss.argsort(axis=1, kind="stable")[:, : max(1, width // one_in)]
        count = np.where(waits, 0, np.maximum(1, on // one_in))
        is_taken = (np.arange(order.shape[1]) < count[:, None]) & np.isfinite(loss[row, order])
        at, place = np.nonzero(is_taken)
        taken = order[at, place]
        bits[at, live[at, taken]] = target[at, taken]
        rank[at, live[at, taken]] = len(points) + place / chains

    all_bits, all_scores = np.stack(points, axis=1), np.stack(scores, axis=1)
    is_last = np.ones(all_scores.shape, dtype=bool)  # Of the points at which a row stood still.
    is_last[:, :-1] = (all_bits[:, 1:] != all_bits[:, :-1]).any(axis=2)
    counts = np.zeros((*all_scores.shape, len(objective.chain_w)), np.int16)
    first = np.unique(start.bits).tolist()
    for width in range(first[-1] + 1) if start.coarsens else (0, *first):
        counts[..., width] = (all_bits == width).sum(axis=2, dtype=np.int16)
    return [
        Path(all_bits[at, kept], counts[at, kept], all_scores[at, kept], rank[at].copy())
        for at, kept in enumerate(is_last)
    ]


def _best_steps(
    problem: Problem, objective: Objective, bits: Ints, start: Start, is_heard: Bools
) -> tuple[Floats, Floats, Ints]:
    """Each row's score; and for each chain its least loss for a watt, and the bits after that step.

    The loss is infinite for a chain that can take no step.
    """
    chain_w = np.array(objective.chain_w)
    targets = [np.zeros_like(bits)]
    if start.coarsens:
        cheaper = np.maximum(chain_w.searchsorted(chain_w) - 1, 0)  # Some may draw the same.
        targets.append(cheaper.astype(bits.dtype)[bits])
    now, after = _scores(problem, objective, bits, targets, is_heard)
    saved_w = np.maximum(chain_w[bits] - chain_w[np.array(targets)], 1e-30)
    losses = (now[:, None] - after) / saved_w
    loss = np.where(bits > 0, losses.min(axis=0), np.inf)
    if start.group:
        _protect_each_group_s_best(loss, bits, start.group)
    return now, loss, np.where(losses[-1] < losses[0], targets[-1], 0)


def _scores(
    problem: Problem, objective: Objective, bits: Ints, targets: list[Ints], is_heard: Bools
) -> tuple[Floats, Floats]:
    """The (rows,) scores at ``bits``, and (targets, rows, chains) if one chain had its target."""

    def score(sinr: Floats) -> Floats:
        rates = np.log1p(sinr)
        rates *= 1 / np.log(2).item()
        rates = carried(objective.modulation, rates)
        rates = rates.mean(axis=1) if rates.shape[1] > 1 else rates[:, 0]
        if objective.fair:
            rates = np.log(rates + _LEAST_RATE) * is_heard[..., None]
        return rates.sum(axis=1, dtype=float)

    adcs = [Adcs.at(each, problem, objective) for each in (bits, *targets)]
    now, after = STEPS[objective.combiner](problem, adcs[0], adcs[1:])
    return score(now)[:, 0], np.array([score(each) for each in after])


def _protect_each_group_s_best(loss: Floats, bits: Ints, group: int) -> None:
    """Makes the loss infinite for the chain of each group that is on, and would be missed most."""
    by_group = loss.reshape(len(loss), -1, group)
    best = np.where(bits.reshape(by_group.shape) > 0, by_group, -np.inf).argmax(axis=2)
    np.put_along_axis(by_group, best[..., None], np.inf, axis=2)
