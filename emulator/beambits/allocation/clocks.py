"""The clocks that the core's built-in allocators take, for where no RTL is simulated.

They run from a frame's first gain to its last result, and depend only on the size that the core is
built for. A test holds them to the RTL.
"""

from beambits.base.formats import DYNAMIC_RANGE, USUAL_CHAINS

_PASSES = 34  # Of Algorithm 1's search: one for each bit of a key, and two more.
_MOST_LANES = 16
_SHORTEST_PASS = 9


def session_chains(chains: int) -> int:
    """Returns the size of the core that a simulator builds for a session with these ``chains``."""
    return max(USUAL_CHAINS, 1 << (chains - 1).bit_length())


def stated_clocks(allocator: str, max_chains: int) -> int:
    """Returns the clocks of an allocation in a core of ``max_chains``.

    >>> stated_clocks("algorithm-1", 128), stated_clocks("dynamic-range", 128)
    (815, 138)
    """
    if allocator == DYNAMIC_RANGE:
        return max_chains + 10
    lanes = min(_MOST_LANES, 1 << (-(-max_chains // 4) - 1).bit_length())
    rows = -(-max_chains // lanes)
    one_pass = max(rows + (lanes - 1).bit_length() + 4, _SHORTEST_PASS)
    return lanes * rows + _PASSES * one_pass + max_chains + 15
