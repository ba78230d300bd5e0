"""The smallest recording that repeats a mismatch."""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Ints
from beambits.baseband.waveform import Waveform
from beambits.channels.source import Channels
from beambits.exchange.transfers import SentBlock, TransferLog
from beambits.frontend.flash import toggles
from beambits.plan.hello import hello_for
from beambits.plan.plan import LinkPlan, Plan
from beambits.records.playback import Playback
from beambits.records.recording import Recorder, Recording
from beambits.results.record import BlockRecord
from beambits.results.verdict import Answers, Mismatch
from beambits.scenario.settings import Scenario
from beambits.session.engine import simulated_blocks
from beambits.session.measurement import measure_recording
from beambits.session.tally import Tally
from beambits.sources.block import WAIT, Block, Piece


def save_reproducer(plan: LinkPlan, mismatch: Mismatch, parent: Path) -> Path:
    """Records ever more of the session, until the device fails on the recording as it did before.

    The recording holds the model's bits and codes, so a correct device passes it. The last resort
    is the whole session up to the mismatch, which is kept even if the fault does not recur.
    """
    remembers = plan.scenario.policy.remembers
    if mismatch.answers and (remembers or plan.scenario.control_interval_s):
        return save_allocation(plan.scenario, mismatch.answers, parent)
    channels, folder = plan.channels, _new_folder(parent)
    block, sample = mismatch.block, mismatch.sample or 0
    excerpts = [(block, sample), (block, 0), (max(block - 1, 0), 0), (0, 0)]
    if channels.scenario.csi == "estimated":  # The sample may be of the pilots or of the data.
        del excerpts[0]
    if plan.scenario.control_interval_s:  # Only whole blocks can be measured again.
        excerpts = [(block, 0), (0, 0)]
    elif remembers:  # From any later block, its bits would be others.
        excerpts = [(next(filter(channels.starts_afresh, range(block, -1, -1))), 0), (0, 0)]
    for start in dict.fromkeys(excerpts):
        shutil.rmtree(folder)
        folder.mkdir()
        _record(channels, folder, start, (block, sample))
        playback = Playback(Recording.open(folder))
        replay = Plan(scenario=playback.scenario, hello=playback.hello, device=plan.device)
        again = measure_recording(replay, playback).first_mismatch
        if again and again.kind == mismatch.kind:
            break
    return folder


def save_allocation(scenario: Scenario, answers: Answers, parent: Path) -> Path:
    """Records an allocation and its history, each with one sample of a drawn link.

    This is for a mismatch outside a run, whose samples no recording can hold, and for that of an
    allocator that remembers.
    """
    chains = len(answers.gains)
    kept = ("allocator", "budget_bits", "max_bits", "rate_loss", "tolerance_db", "allocator_input")
    settings = {
        name: getattr(scenario, name) for name in (*kept, "noise_margin_db", "release_intervals")
    }
    frames = [*answers.history, (np.array(answers.gains, np.float32), np.array(answers.expected))]
    sizes = {"antennas": chains, "chains": chains, "users": 1, "samples": 1, "blocks": len(frames)}
    folder = _new_folder(parent)
    allocations = [Allocation(gains, bits) for gains, bits in frames]
    _record(
        Channels(Scenario(**sizes, **settings)), folder, (0, 0), (len(frames) - 1, 0), allocations
    )
    return folder


def _new_folder(parent: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix="beambits-mismatch-", dir=parent))


def _record(
    channels: Channels,
    folder: Path,
    start: tuple[int, int],
    end: tuple[int, int],
    allocations: Sequence[Allocation] = (),
) -> None:
    """Records from one (block, sample) to another, inclusive, with no device.

    Any ``allocations`` take the place of the blocks' own.
    """
    scenario = channels.scenario
    hello = hello_for(scenario)
    if start[0]:
        hello = hello.model_copy(update={"period": 1})  # The excerpt may begin mid-period.
    with closing(Recorder(folder, scenario, hello, "model", record=True)) as recorder:
        tally = Tally(Plan(scenario=scenario, hello=hello))
        log = TransferLog(recorder.piece)
        excerpt = _excerpt(channels, start, end, allocations)
        for sent, piece in (
            _whole_blocks(channels, start[0], end[0]) if scenario.control_interval_s else excerpt
        ):
            if record := log.add(sent, piece, piece.expected):
                recorder.add(_without_frames(record))
                tally.add(record)
    recorder.summarise(tally.result("model"), complete=True)


def _excerpt(
    channels: Channels,
    start: tuple[int, int],
    end: tuple[int, int],
    allocations: Sequence[Allocation],
) -> Iterator[tuple[SentBlock, Piece]]:
    """The pieces from ``start`` to ``end``, as a correct device would be sent them.

    Pilots are kept whole, and are converted even before the excerpt, which depends on them.
    """
    scenario = channels.scenario
    off: Ints = np.zeros(scenario.chains, dtype=np.int64)
    before, is_opening = off, True
    block_is_flat = Waveform.of(scenario).is_flat
    for block in simulated_blocks(channels):
        if block is WAIT:
            continue
        if allocations:
            block.allocation = allocations[block.index]
        bits = block.allocation.expected
        pieces = block.pieces(bits, before)
        if block.index >= start[0]:
            sent = _as_sent(scenario, block, None if is_opening else before)
            block.allocates |= is_opening
            is_opening = False
            first = start[1] if block.index == start[0] else 0
            last = end[1] if block.index == end[0] else sys.maxsize
            stop = min(last + 1, scenario.lengths.sent_samples(block.index))
            for piece in pieces:
                if block.is_pilots:
                    yield sent, piece
                elif part := _cut(piece, first, stop, block_is_flat):
                    yield sent, part
        elif block.is_pilots:
            for piece in pieces:
                block.receive(piece, piece.expected)
        if block.index == end[0] and not block.is_pilots:
            return
        before = bits


def _whole_blocks(channels: Channels, first: int, last: int) -> Iterator[tuple[SentBlock, Piece]]:
    """As :func:`_excerpt`, for blocks of a link with a control interval."""
    before: Ints | None = None
    for block in simulated_blocks(channels):
        if block is WAIT:
            continue
        if block.index > last:
            return
        bits = block.allocation.expected
        if block.index < first:
            for piece in block.pieces(bits, bits):
                block.receive(piece, piece.expected)
            continue
        sent = _as_sent(channels.scenario, block, before)
        yield from ((sent, piece) for piece in block.pieces(bits, bits))
        before = bits


def _as_sent(scenario: Scenario, block: Block, before: Ints | None) -> SentBlock:
    """A block with the toggles from the bits ``before`` it. With none, it powers the device up."""
    bits = block.allocation.expected
    on, off = map(int, toggles(0 * bits if before is None else before, bits))
    sent = SentBlock(block, bits, (on, off))
    if before is not None:
        sent.charge(scenario.power_model, before)
    return sent


def _without_frames(record: BlockRecord) -> BlockRecord:
    """Leaves out the allocations that were made ahead, since an excerpt lacks their history."""
    if not (signals := record.link_signals):
        return record
    return replace(
        record, link_signals=replace(signals, further={**signals.further, "frames": None})
    )


def _cut(piece: Piece, first: int, stop: int, narrowband: bool) -> Piece | None:
    """Returns samples ``first`` to ``stop`` of the block. A part of a slot has no symbols."""
    start, end = max(first, piece.start), min(stop, piece.start + len(piece.inputs))
    if start >= end:
        return None
    kept = slice(start - piece.start, end - piece.start)
    arrays: dict[str, Any] = {"symbols": None, "linear": None}
    names = ["inputs", "expected", *(arrays if narrowband else ())]
    if piece.adjacent is not None:
        names.append("adjacent")
    for name in names:
        arrays[name] = getattr(piece, name)[kept]
    return replace(piece, start=start, last=end == stop, **arrays)
