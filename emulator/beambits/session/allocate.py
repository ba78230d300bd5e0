"""Allocations alone, for many rows of gains at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.policy import Policy
from beambits.allocation.rule_reference import reference_for
from beambits.base.arrays import Floats, Ints
from beambits.base.progress import Progress, no_progress
from beambits.exchange.checks import AllocationCheck, payload_like
from beambits.files.reading import Reading
from beambits.frontend.flash import ideal_codes
from beambits.plan.plan import Plan
from beambits.results.metrics.allocation import AllocationReport
from beambits.results.record import BlockRecord, Transfer
from beambits.results.verdict import RtlIdentity, Verdict
from beambits.session.engine import Engine
from beambits.sources.block import Block, Piece
from beambits.transport.client import Connection

_GAINS_AT_ONCE = 2**14


@dataclass(kw_only=True)
class Allocations(Verdict):
    """The (rows, chains) ``bits`` that ``device`` gave. A mismatch has its row as the block."""

    device: str
    bits: Ints
    channel: Reading | None = None
    allocation: AllocationReport | None = None
    allocator_rtl: RtlIdentity | None = None


def allocate_on(
    connection: Connection, policy: Policy, gains: Floats, progress: Progress = no_progress
) -> Allocations:
    """The device's bits for (rows, chains) of float32 ``gains``, checked against the reference."""
    result = Allocations(device=connection.info.device, bits=np.empty(gains.shape, dtype=np.int64))
    reference, check = reference_for(policy), AllocationCheck(result)
    remembers = policy.remembers
    rows = max(1, _GAINS_AT_ONCE // gains.shape[1])
    for start in range(0, len(gains), rows):
        batch = gains[start : start + rows]
        connection.submit("allocate", batch.astype("<f4"))
        bits = result.bits[start : start + rows]
        expected = bits if remembers else reference.bits(batch)  # The check follows the device.
        bits[:] = payload_like(connection.receive(), batch)
        for row in np.flatnonzero((bits != expected).any(axis=1) | remembers).tolist():
            check(
                Allocation(batch[row], expected[row], reference=reference), bits[row], start + row
            )
        progress(start + len(batch), len(gains))
    result.resends = connection.resends
    result.allocator_rtl = connection.info.allocator_rtl
    return result


class _FullScale(Block):
    """One sample at full scale, whose codes show that the host's bits took effect."""

    def pieces(self, bits: Ints, before: Ints) -> list[Piece]:
        voltages = np.full((1, len(bits), 2), np.iinfo(np.int16).max, dtype="<i2")
        return [Piece(0, voltages, ideal_codes(voltages, bits), last=True)]

    def receive(self, piece: Piece, codes: Ints) -> None:
        """Discards the codes, which the host has checked already."""

    def record(
        self, data: Transfer, pilots: Sequence[Transfer], switched: tuple[int, int]
    ) -> BlockRecord:
        return BlockRecord(
            block=self.index, bits=data.bits, airtime_samples=1, power_w={}, captured_power=1.0
        )


def load_on(
    plan: Plan, connection: Connection, rows: Ints, progress: Progress = no_progress
) -> Allocations:
    """Loads (rows, chains) of the host's bits, and checks that each row took effect."""
    result = Allocations(device=connection.info.device, bits=rows)
    allocations = Allocation(np.zeros(rows.shape), rows, manual=True)
    blocks = (_FullScale(row, each, allocates=True) for row, each in enumerate(allocations))
    for record in Engine(plan, connection, result).records(blocks):
        progress(record.block + 1, len(rows))
    return result
