"""One pass of a link's blocks through a device."""

import time
from collections.abc import Callable, Iterable

from threadpoolctl import ThreadpoolController

from beambits.allocation.controller import TimedAllocator
from beambits.base.arrays import Ints
from beambits.base.progress import Progress, no_progress
from beambits.frontend.quantizer import beta_table
from beambits.plan.plan import Plan
from beambits.records.playback import Playback
from beambits.records.recording import Recorder
from beambits.results.record import Rival
from beambits.results.result import Result
from beambits.session.engine import Engine, Sink
from beambits.session.tally import Tally
from beambits.sources.block import Block, Piece, Wait
from beambits.transport.protocol import DeviceInfo


def measure(
    plan: Plan,
    progress: Progress = no_progress,
    *,
    tally: Tally | None = None,
    blocks: Callable[[TimedAllocator], Iterable[Block | Wait]] | None = None,
    samples: int | None = None,
    rivals: Iterable[Rival] = (),
    open_recorder: Callable[[DeviceInfo], Recorder | None] = lambda info: None,
    sinks: Iterable[Sink] = (),
) -> Result:
    """Runs a plan's session, and returns its result.

    Parameters
    ----------
    progress : is told the samples done for each chain, and their total
    tally : adds the records up; by default a new one
    blocks, samples, rivals : gives the blocks to send in place of the plan's, for the device's
        allocator; with their samples for each chain, and what revMMSQE gives on them
    open_recorder : gives the recorder that the blocks are written to, once the device has answered
    sinks : further ones, which are given each block's record
    """
    tally = tally or Tally(plan)
    total = samples or plan.scenario.total_samples
    done = 0

    def watch(piece: Piece, codes: Ints) -> None:
        nonlocal done
        if recorder:
            recorder.piece(piece, codes)
        done += len(codes)
        if not piece.last:
            progress(min(done, total), total)

    with plan.held() as running:
        beta_table(
            plan.scenario.quantizer
        )  # These take a moment, which passes as the device starts.
        thread_pools = ThreadpoolController()
        with (
            running.connected() as connection,
            thread_pools.limit(limits=1),
        ):  # It has the other CPUs.
            recorder = open_recorder(connection.info)
            sinks = [recorder, tally, *sinks] if recorder else [tally, *sinks]
            started = time.perf_counter()
            engine = Engine(plan, connection, tally.verdict, watch, rivals)
            for _ in engine.records(blocks(engine.allocate_ahead) if blocks else None, sinks):
                progress(min(done, total), total)
            samples_per_s = done * plan.scenario.chains / (time.perf_counter() - started)
            counters = engine.counters()
    return tally.result(
        **connection.info.in_results, counters=counters, samples_per_s=samples_per_s
    )


def measure_recording(
    plan: Plan, playback: Playback, progress: Progress = no_progress, *, keep_blocks: bool = False
) -> Result:
    """Compares the device's bits and codes with the recorded ones, and measures its codes."""
    return measure(
        plan,
        progress,
        tally=Tally(plan, keep_blocks=keep_blocks),
        blocks=playback.blocks,
        samples=playback.samples,
        rivals=playback.rivals(),
    )
