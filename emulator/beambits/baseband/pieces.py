"""The division of a block into the pieces in which it is made and sent."""

from collections.abc import Iterator

from beambits.scenario.settings import Scenario

PIECE_SAMPLES = 2**17
"""The complex samples of a piece, over all chains. With fewer, the device is often interrupted."""


def piece_spans(samples: int, scenario: Scenario) -> Iterator[slice]:
    """Cuts a block into the pieces that travel as one request each.

    Unless it is short there are at least two, so that work on a lone block overlaps. Flawed
    comparators draw their noise by the piece, so with them the cuts are part of what a seed means.
    """
    is_short = 2 * samples * scenario.chains < PIECE_SAMPLES and not scenario.flawed_comparators
    halved = min(PIECE_SAMPLES // scenario.chains, -(-samples // 2))
    return _spans(samples, samples if is_short else halved)


def part_spans(samples: int, chains: int) -> Iterator[slice]:
    """Cuts a part of a block, such as an OFDM symbol, only if it is far longer than a piece."""
    return _spans(samples, 2 * PIECE_SAMPLES // chains)


def _spans(samples: int, length: int) -> Iterator[slice]:
    return (slice(start, min(start + length, samples)) for start in range(0, samples, length))
