"""The limits on an input's size. Each limit is checked before memory is allocated for it."""

from beambits.base.errors import InputError

MOST_ANTENNAS = 8192
MOST_USERS = 256
MOST_BLOCKERS = 64
MOST_SAMPLES = 2**24  # For each chain, in one block.
MOST_RESOURCE_BLOCKS = 275  # As in NR.
MOST_SUBCARRIERS = 2**15
MOST_ESTIMATED_SUBCARRIERS = 2**13  # The estimator's work grows with their cube.
MOST_BLOCKS_PER_DROP = 2000
MOST_BLOCKS = 2**32
MOST_WORK = 2**46  # Samples of all chains and blocks of a session: months, on a simulator.
MOST_DROPS = 10**6  # Of a study.
MOST_SEARCHED_DROPS = 10**4  # A search keeps every drop's figures for every design.
MOST_WORKERS = 1024
MOST_VALUES = 2**26  # Numbers held in memory at once: a channel, or one block of a stream.
MOST_TEXT_BYTES = 2**28
MOST_FILE_BYTES = 2**31  # Of a file that is read whole, both as stored and decompressed.
MOST_SIGNAL_BYTES = 2**40  # Of a recording that is read in pieces, decompressed.


def within_limit(what: str, amount: int, limit: int, remedy: str) -> None:
    """Refuses an ``amount`` above ``limit``."""
    if amount > limit:
        raise InputError(f"{what} is {amount:,}, above the limit of {limit:,}; {remedy}")
