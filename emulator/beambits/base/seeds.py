"""Independent random streams from one seed, so that no draw depends on what was drawn before."""

from enum import IntEnum

import numpy as np


class RandomStream(IntEnum):
    """A random stream is the purpose of a generator.

    The numbers decide every result, so they never change.
    """

    DROP = 0
    FADING = 1
    SYMBOLS = 2
    NOISE = 3
    OFFSETS = 4
    COMPARATOR_NOISE = 5
    USERS = 6
    EARLIER_SYMBOLS = 7
    DIRECTIONS = 8
    BLOCKERS = 9
    BLOCKER_DUTY = 10
    BLOCKER_SYMBOLS = 11
    ACTIVITY = 12
    GAIN_ERRORS = 13
    BURSTS = 14
    READINGS = 15


def generator(seed: int, stream: RandomStream, *index: int) -> np.random.Generator:
    """The generator of one stream, for the drop, block or piece ``index``."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), *index))
    return np.random.Generator(np.random.SFC64(sequence))
