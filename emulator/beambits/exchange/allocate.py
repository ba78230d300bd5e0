"""Allocations alone, for many rows of gains at once."""

from dataclasses import dataclass

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.policy import Policy
from beambits.allocation.reference import Reference
from beambits.base.arrays import Floats, Ints
from beambits.base.progress import Progress, no_progress
from beambits.exchange.checks import judge, payload_like
from beambits.exchange.open_loop import Exchange
from beambits.files.reading import Reading
from beambits.frontend.flash import ideal_codes
from beambits.link.client import Link
from beambits.results.allocation import AllocationReport
from beambits.results.verdict import Verdict
from beambits.sources.block import Block, Piece

_GAINS_AT_ONCE = 2**14


@dataclass(kw_only=True)
class Allocations(Verdict):
    """``bits`` is (rows, chains), from ``device``. A mismatch gives its row as the block."""

    device: str
    bits: Ints
    channel: Reading | None = None
    allocation: AllocationReport | None = None


def allocate_on(
    link: Link, policy: Policy, gains: Floats, progress: Progress = no_progress
) -> Allocations:
    """The device's bits for (rows, chains) of float32 ``gains``, checked against the reference."""
    result = Allocations(device=link.info.device, bits=np.empty(gains.shape, dtype=np.int64))
    reference = Reference(policy.budget_bits, policy.max_bits, policy.shed)
    rows = max(1, _GAINS_AT_ONCE // gains.shape[1])
    for start in range(0, len(gains), rows):
        batch = gains[start : start + rows]
        link.submit("allocate", batch.astype("<f4"))
        expected = reference.bits(batch)
        bits = result.bits[start : start + rows]
        bits[:] = payload_like(link.receive(), batch)
        for row in np.flatnonzero((bits != expected).any(axis=1)).tolist():
            allocation = Allocation(batch[row], expected[row], reference=reference)
            judge(allocation, bits[row], start + row, result)
        progress(start + len(batch), len(gains))
    result.resends = link.resends
    return result


def load_on(link: Link, rows: Ints, progress: Progress = no_progress) -> Allocations:
    """Loads the host's bits, and checks by a sample at full scale that each row took effect."""
    result = Allocations(device=link.info.device, bits=rows)
    voltages = np.full((1, rows.shape[1], 2), np.iinfo(np.int16).max, dtype="<i2")

    def make(bits: Ints, before: Ints) -> tuple[list[Piece], None]:
        return [Piece(0, voltages, ideal_codes(voltages, bits), last=True)], None

    allocations = enumerate(Allocation(np.zeros(rows.shape), rows, manual=True))
    blocks = (Block(row, allocation, True, make) for row, allocation in allocations)
    for sent, _, _ in Exchange[None](link, rows.shape[1], result).run(blocks):
        progress(sent.block.index + 1, len(rows))
    return result
