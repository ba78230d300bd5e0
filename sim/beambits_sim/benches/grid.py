"""A source that marks each block's first beat, and loses and repeats beats."""

from typing import Any

import cocotb
import numpy as np

from beambits_sim.benches import faults
from beambits_sim.benches.faults import FaultyStream
from beambits_sim.benches.loop_bench import LONG, LoopBench
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT, unless
from beambits_sim.benches.testbench import Testbench


@unless(DESIGN.closed_loop)
@cocotb.test()
@cocotb.parametrize(times=[0, 2], marked=[0, 1], rests=[0.0, 0.4])
async def a_slipped_beat_moves_no_later_block(
    dut: Any, times: int, marked: int, rests: float
) -> None:
    """The beat at each place of a block is lost, or sent twice."""
    bench = await Testbench.start(dut)
    beats = faults.BEATS
    for place in range(beats) if EFFORT > 1 else (0, 1, beats - 1):
        await bench.reset()
        stream = await FaultyStream.start(bench, 5, marked=marked)
        counts = np.where(np.arange(5 * beats) == 2 * beats + place, times, 1)
        await stream.send(np.repeat(np.arange(5 * beats), counts)[1:].tolist(), rests=rests)
        await bench.idle(beats + 80)
        if rests and times == 2 and not marked:  # Only the next beat can tell, and it may be late.
            stream.blocks[:] = [
                each for each in stream.blocks if each.beats[0] != stream.codes[2 * beats]
            ]
        starts = await stream.starts()
        assert starts[-2:] == [3 * beats, 4 * beats] and 0 not in starts
        assert beats in starts or (place, times) == (0, 0)
        assert "off_grid" in await bench.flags("errors") or marked
        stream.stop()


@unless(DESIGN.closed_loop)
@cocotb.test()
async def a_source_that_joins_in_mid_block_starts_on_the_grid(dut: Any) -> None:
    bench = await Testbench.start(dut)
    beats = faults.BEATS
    stream = await FaultyStream.start(bench, 4)
    await stream.send(range(bench.draw(1, beats - 1), 4 * beats), rests=0.2)
    assert await stream.starts() == [beats, 2 * beats, 3 * beats] and len(stream.blocks) == 3
    assert not await bench.flags("errors")


@unless(not DESIGN.closed_loop)
@cocotb.test()
async def a_slipped_beat_marks_only_its_own_packet(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    beats = LONG * DESIGN.rows
    await bench.configure(block_length=LONG * IN_A_BEAT, free_running=1)
    blocks = [bench.noise(LONG, 500.0) for _ in range(5)]
    lost = beats + bench.draw(1, beats - 1)
    await bench.send_freely(blocks, lost=[lost], repeated=[3 * beats + 1])
    packets = await bench.all_received(blocks)
    assert [each.damaged for each in packets] == [False, True, False, True, False]
    assert "off_grid" in await bench.flags("errors")
