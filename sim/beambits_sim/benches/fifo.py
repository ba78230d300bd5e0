"""The packets' FIFO, between a source that cannot wait and a reader that pauses."""

import itertools
from typing import Any

import cocotb

from beambits_sim.benches.loop_bench import BITS, LONG, LoopBench
from beambits_sim.benches.settings import DESIGN, IN_A_BEAT, unless

WORDS = DESIGN.fifo_words
TURNS = max(LONG, DESIGN.look_ahead // IN_A_BEAT)  # Of a block.
_KEEPS_UP = not 0 < DESIGN.look_ahead < LONG * IN_A_BEAT
_MOST_PAUSE = 2048  # Clocks. A longer one would only take longer to simulate.


@unless(not _KEEPS_UP)
@cocotb.test()
async def pauses_as_long_as_the_fifo_do_not_add_up(dut: Any) -> None:
    """The reader pauses for a third of the time, and the packets need about half of its clocks."""
    bench = await LoopBench.start(dut)
    await bench.configure(block_length=TURNS * IN_A_BEAT, free_running=1)
    await bench.spend(min(BITS, 3))
    pause = min(WORDS, _MOST_PAUSE)
    bench.codes.set_pause_generator(itertools.cycle([False] * 2 * pause + [True] * pause))
    blocks = [bench.square(TURNS) for _ in range(3 + 9 * pause // (TURNS * DESIGN.rows))]
    await bench.send_freely(blocks)
    bench.codes.clear_pause_generator()
    bench.codes.pause = False
    packets = await bench.all_received(blocks)
    assert [(each.number, each.damaged) for each in packets] == [
        (n, False) for n in range(len(blocks))
    ]
    assert not await bench.flags("errors")
    assert 0 < await bench.read("fifo_high_water") <= pause


@cocotb.test()
async def the_high_water_mark_is_the_most_words_that_waited(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    for turns in (20, 1):
        await bench.write(fifo_high_water=0)
        assert await bench.read("fifo_high_water") == 0
        bench.codes.pause = True
        bench.send_block(block := bench.square(turns))
        await bench.idle((2 * LONG + 20) * DESIGN.rows)
        assert "stopped" not in await bench.flags("status")
        bench.codes.pause = False
        await bench.check_packet(block)
        waited = len(bench.last_words) // DESIGN.word_bytes
        assert await bench.read("fifo_high_water") == min(waited, WORDS)
