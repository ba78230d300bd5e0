"""Gains that are hard for an allocator."""

from collections.abc import Callable, Iterator

import numpy as np

from beambits.base.arrays import Floats, Ints


def hard_gains(rng: np.random.Generator, chains: int) -> Iterator[tuple[str, Floats]]:
    """One float32 row of each kind, with its name."""
    scale = 10 ** rng.uniform(-10, 10)
    ordinary = 10 ** rng.normal(0, 1.5, chains)
    rows = {
        "all equal": np.full(chains, scale),
        "all zero": np.zeros(chains),
        "one chain alone": np.where(np.arange(chains) == rng.integers(chains), scale, 0.0),
        "one strong chain": np.where(np.arange(chains) == rng.integers(chains), 1e9, ordinary),
        "many ties": rng.choice(ordinary[:3], chains),
        "ties across octaves": np.float32(scale) * 8.0 ** rng.integers(-4, 4, chains),
        "equal or zero": scale * rng.integers(2, size=chains),
        "a few ulps apart": np.float32(scale) * (1 + rng.integers(8, size=chains) * 2.0**-23),
        "nearly equal": 1 + ordinary * 1e-5,
        "300 dB of spread": 10 ** rng.uniform(-15, 15, chains),
    }
    return ((name, row.astype(np.float32)) for name, row in rows.items())


def gains_at_an_edge(
    rng: np.random.Generator, gains: Floats, answer: Callable[[Floats], Ints], tolerance_db: float
) -> Iterator[Floats]:
    """Rows like float32 ``gains``, with one chain's on either side of where the ``answer`` changes.

    Two are one unit in the last place apart. With a tolerance, more lie just beyond it, and just
    beyond twice it, which it takes to cross an edge that another chain's gain sets.
    There are none if moving that chain by 40 dB changes nothing, nor to the end of the range.
    """
    chain = rng.integers(len(gains))

    def with_word(word: int) -> Floats:
        row = gains.copy()
        row.view(np.uint32)[chain] = word
        return row

    start = np.float32(np.clip(gains[chain], 1e-20, 1e20))
    factor = np.float32(rng.choice([1e-4, 1e4]))
    word, *others = (int(each.view(np.uint32)) for each in (start, start * factor, start / factor))
    others += rng.permutation([1 << 23, (255 << 23) - 1]).tolist()
    edges = (edge_between(word, other, lambda word: answer(with_word(word))) for other in others)
    if not (edge := next(filter(None, edges), None)):
        return
    near, far = edge
    yield from (with_word(near), with_word(far))
    for times in (-2.05, -1.05, 1.05, 2.05) if tolerance_db else ():
        row = with_word(near)
        limits = np.finfo(np.float32)
        moved = float(row[chain]) * 10 ** (times * tolerance_db / 10)
        row[chain] = min(max(moved, float(limits.tiny)), float(limits.max))
        yield row


def edge_between(near: int, far: int, answer: Callable[[int], Ints]) -> tuple[int, int] | None:
    """Returns two neighbours with different answers, unless the ends have the same."""
    at_start = answer(near)
    if np.array_equal(answer(far), at_start):
        return None
    while abs(far - near) > 1:
        middle = (near + far) // 2
        if np.array_equal(answer(middle), at_start):
            near = middle
        else:
            far = middle
    return near, far


def gains_at_shed_limit(
    rng: np.random.Generator, chains: int, shed: int, excess: int
) -> Floats | None:
    """Whole numbers whose weakest few hold exactly ``excess`` more than the share allows.

    They are below 2**29, so the allocator's sums are exact. None if the draw does not work out.
    """
    fine = rng.integers(1, 2 ** rng.integers(1, 16, chains // 3))
    coarse = rng.integers(2**22, 2**24, chains - len(fine) - 1) << rng.integers(4, 6)
    weak = np.concatenate([fine, np.sort(coarse)[: len(coarse) * shed >> 17]])
    strong = np.sort(coarse)[len(weak) - len(fine) :]
    # The last chain makes up the difference: weak + last = ⌊share · total⌋ + excess.
    rest = int(weak.sum() + strong.sum())
    guess = (shed * rest - ((int(weak.sum()) - excess) << 16)) // (2**16 - shed)
    for last in range(guess - 2, guess + 3):
        if last > 0 and weak.sum() + last == (shed * (rest + last) >> 16) + excess:
            # Float32 holds 24 bits, so the low ones move to one of the fine chains.
            low = last % 64
            weak[0] += low
            gains = rng.permutation(np.concatenate([weak, strong, [last - low]]))
            return gains.astype(np.float32) if last < strong.min() else None
    return None
