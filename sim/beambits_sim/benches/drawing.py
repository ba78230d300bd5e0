"""Random frames for a user's allocator: gains, the values of its registers, and pauses."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from beambits.allocation.referee import Referee
from beambits.allocation.reference import usable_gains
from beambits.base.arrays import Floats
from beambits.base.formats import AllocatorInput
from beambits_sim.benches.playing import Frame, all_inputs
from beambits_sim.benches.settings import DESIGN, POLICY, SUBJECT, policy_at
from beambits_sim.benches.vectors import hard_gains

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits
LEAST_WORD, MOST_WORD = 1 << 23, (255 << 23) - 1
"""The least and the largest normal float32, as words."""

_ONES = 2**23 - 1
T = TypeVar("T")


class Draws:
    """The random choices of one test. They depend on its seed, and on no answer."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self._random = random.Random(seed)  # Many times quicker, for one number at a time.
        given = dict(POLICY.inputs) | {"shed": POLICY.shed}
        self.given = self._inputs = tuple(given.get(it.name, it.reset) for it in all_inputs(DESIGN))

    def number(self, least: int, most: int) -> int:
        return self._random.randint(least, most)

    def choice(self, values: Sequence[T]) -> T:
        return self._random.choice(values)

    def happens(self, chance: float) -> bool:
        return self._random.random() < chance

    def few_chains(self, most: int = 8) -> int:
        return self.number(1, min(CHAINS, most))

    def frame(self, gains: Floats, budget: int = 0, **timing: Any) -> Frame:
        """Returns a frame of those gains. Whatever else is not given is drawn."""
        if self.happens(0.2) and not timing:
            timing = {"gap_share": self.choice([0, 0.3]), "stall_share": self.choice([0, 0.3, 0.6])}
        details: dict[str, Any] = {
            "rest": self.choice([0, 0, 0, 1, 3]),
            "seed": self.number(1, 2**32 - 1),
        } | timing
        if "inputs" not in details:
            details["inputs"] = self.inputs()
        return Frame(gains, budget or self.number(1, BITS), **details)

    def inputs(self) -> tuple[int, ...]:
        """Returns the registers' next values. Each is as often left alone as drawn again."""
        self._inputs = tuple(
            self.value(each, given) if each.name in SUBJECT.varied and self.happens(0.5) else held
            for each, given, held in zip(all_inputs(DESIGN), self.given, self._inputs, strict=True)
        )
        return self._inputs

    def value(self, register: AllocatorInput, given: int) -> int:
        """Returns a value that is near the user's own, at an end of the range, or anywhere."""
        values, bit = register.values, 1 << self.number(0, register.width - 1)
        word = self.choice(
            [
                *(given, given, given ^ bit, given + self.number(-bit, bit)),
                *(self.choice([0, values[0], values[-1], -1]), bit, bit - 1),
                *(self.number(0, bit), self.number(0, len(values)), self.number(0, len(values))),
            ]
        )
        return values[(word - values[0]) % len(values)]

    def gains(self, chains: int) -> Floats:
        """Returns gains as a link might have them, a few of which are 0."""
        centre_db, spread_db = self._random.uniform(-30, 30), self.choice([2, 8, 15, 30])
        gauss, uniform = self._random.gauss, self._random.random
        levels = (
            0 if uniform() < 0.03 else 10 ** (gauss(centre_db, spread_db) / 10)
            for _ in range(chains)
        )
        return np.fromiter(levels, np.float32, chains)

    def mantissa(self) -> int:
        """Returns any 23 bits, or as often a pattern at which arithmetic tends to go wrong."""
        any_, low = self.number(0, _ONES), (1 << self.number(0, 22)) - 1
        return self.choice([any_] * 6 + [0, _ONES, low + 1, _ONES ^ low, any_ & ~low, any_ | low])

    def around(self, exponent: int, chains: int, octaves: int) -> Floats:
        """Returns gains within some ``octaves`` of a biased ``exponent``, with one on it."""
        exponents = [
            min(254, max(1, exponent + self.number(-octaves, octaves))) for _ in range(chains)
        ]
        exponents[self.number(0, chains - 1)] = exponent
        return np.array([each << 23 | self.mantissa() for each in exponents], np.uint32).view(
            np.float32
        )

    def hard_rows(self, chains: int) -> Iterator[Floats]:
        yield from (as_sent(row) for _, row in hard_gains(self.rng, chains))
        extremes = np.finfo(np.float32).tiny, np.finfo(np.float32).max
        yield from (np.full(chains, extreme, np.float32) for extreme in extremes)
        yield self.rng.choice(np.array([0, 1, *extremes], np.float32), chains)
        yield (2.0 ** self.rng.integers(-12, 12, chains)).astype(np.float32)
        yield self.rng.integers(LEAST_WORD, MOST_WORD, chains, dtype=np.uint32).view(np.float32)
        ladder = 2.0 ** np.linspace(-6, 6, chains) * math.exp(self._random.gauss(0, 3))
        yield from (as_sent(ladder), as_sent(ladder[::-1]))


def telling_pair(draws: Draws, chains: int) -> tuple[Frame, Frame]:
    """Returns two frames, of which the second's answer shows whether the first is remembered.

    That is by the reference. If it remembers nothing, or no such pair is found, they are any two.
    """
    for _ in range(20 if POLICY.remembers else 1):
        first = draws.frame(draws.around(draws.number(125, 135), chains, 2), rest=0)
        factors = draws.rng.choice([0, 2**-8, 0.25, 0.5, 0.7, 1.5, 4], chains)
        second = replace(first, gains=as_sent(first.gains * factors))
        if POLICY.remembers:
            referee, policy = Referee(POLICY), policy_at(first.budget, first.inputs)
            alone = referee.reference(policy).bits(second.gains)
            referee.predict(first.gains, policy)
            if not np.array_equal(referee.predict(second.gains, policy), alone):
                break
    return first, second


def paused(draws: Draws, chains: int, length: int, at: int) -> Iterator[Frame]:
    """Yields frames with a stall, a gap and a rest of that length, and ones that show any trace."""
    gap_at = min(max(1, at), chains - 1)
    first, second = telling_pair(draws, chains)
    start = [Frame()] * POLICY.remembers
    yield from (*start, replace(first, rest=length), second)
    yield from (*start, first, replace(second, gap=length, gap_at=gap_at), second)
    yield from (*start, replace(first, stall=length, stall_at=at), second)


def swings(draws: Draws, inputs: tuple[int, ...], length: int, every: int) -> Iterator[Frame]:
    """Yields frames with their registers held: one strong in ``every``, and the rest weak."""
    chains = min(CHAINS, 2)
    strong = draws.frame(draws.around(150, chains, 0), BITS, inputs=inputs, rest=0)
    weak = replace(strong, gains=as_sent(strong.gains * [0, 2.0**-30][:chains]))
    return (weak if number % every else strong for number in range(length))


def counted_to(draws: Draws, length: int) -> Iterator[Frame]:
    """Yields runs from a reset in which a register, taken for a count of frames, is reached."""
    count = length - length % 4 - 2  # Then it and its neighbours fall on weak frames.
    registers = all_inputs(DESIGN)
    held = [
        (*draws.given[:at], count, *draws.given[at + 1 :])
        for at, each in enumerate(registers)
        if each.name in SUBJECT.varied and count in each.values
    ]
    for inputs, every in itertools.product(held or [draws.given], (4, length + 9)):
        yield Frame()
        yield from swings(draws, inputs, length + 8, every)


def long_run(draws: Draws, length: int) -> Iterator[Frame]:
    """Yields short frames with no reset. Those at which a counter might wrap are longer."""
    pool = [draws.frame(draws.gains(draws.few_chains(2)), rest=0) for _ in range(200)]
    for number in range(1, length + 1):
        if min(number % 256, -number % 256) <= 2:
            yield draws.frame(draws.around(draws.number(125, 131), min(CHAINS, 8), 3))
        else:
            yield draws.choice(pool)


def as_sent(gains: Floats) -> Floats:
    """Returns gains as the core would pass them on: float32, and 0 unless normal and finite."""
    with np.errstate(over="ignore", under="ignore"):
        return usable_gains(gains.astype(np.float32)).astype(np.float32)
