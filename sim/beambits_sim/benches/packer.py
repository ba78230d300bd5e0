"""The packed stream: its hard cases, its speed, and a stream's faults."""

from typing import Any

import cocotb
import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits_sim.benches.loop_bench import BITS, CHAINS, LONG, LoopBench
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT, unless


@cocotb.test()
@cocotb.parametrize(pauses=[0.0, 0.6], finest=[False, True])
async def blocks_of_any_length_are_packed(dut: Any, pauses: float, finest: bool) -> None:
    """Back to back, within one period. At first every chain is off."""
    bench = await LoopBench.start(dut, pauses=pauses)
    await bench.configure(budget=BITS if finest else max(1, BITS - 3), period=1000)
    sigmas: Floats | float
    first: Ints
    if finest:
        sigmas = 3000.0
        first = np.full((2, CHAINS, 2), 3000, np.int16)
    else:
        sigmas = bench.random_sigmas()
        first = bench.noise(2, sigmas)
    lengths = [*range(1, 10), *bench.rng.choice([1, 1, 2, 17], 2 * EFFORT)]
    packets = await bench.run([first, *(bench.noise(each, sigmas) for each in lengths)])
    assert not packets[1].bits.any()
    if finest:
        assert (packets[-1].bits == BITS).all()
    await bench.check_counters()


@cocotb.test()
async def a_source_that_never_rests_is_never_held(dut: Any) -> None:
    """With every chain at 7 bits, or at the finest if that is less."""
    bench = await LoopBench.start(dut)
    await bench.configure(budget=min(BITS, 7), block_length=LONG * IN_A_BEAT, free_running=1)
    blocks = [bench.square(LONG) for _ in range(4)]
    await bench.send_freely(blocks)
    packets = [await bench.check_packet(block) for block in blocks]
    assert (packets[-1].bits == min(BITS, 7)).all()
    assert "stalled" not in await bench.flags("events") and not await bench.flags("errors")


@cocotb.test()
async def short_free_running_blocks_get_their_bits_late(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    samples = max(LONG // 6, 8)
    await bench.configure(block_length=samples * IN_A_BEAT, free_running=1)
    blocks = [bench.noise(samples, 500.0) for _ in range(16)]
    await bench.send_freely(blocks)
    packets = await bench.all_received(blocks)
    assert [(each.number, each.damaged) for each in packets] == [(n, False) for n in range(16)]
    assert packets[-1].bits.any() and not await bench.flags("errors")


@unless(DESIGN.fifo_words > 0)
@cocotb.test()
async def a_reader_that_pauses_loses_whole_packets(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    # At 8 bits a packet is longer than its block, and no reader could keep up.
    await bench.configure(budget=min(BITS, 7), block_length=LONG * IN_A_BEAT, free_running=1)
    blocks = [bench.noise(LONG, 500.0) for _ in range(6)]
    sending = cocotb.start_soon(bench.send_freely(blocks))
    await bench.idle(int(2.1 * LONG * DESIGN.rows))
    bench.codes.pause = True
    await bench.idle(LONG * DESIGN.rows)
    bench.codes.pause = False
    await sending
    found = {each.number: each.damaged for each in await bench.all_received(blocks)}
    assert found.keys() >= {0, 1, 2, 5} and 3 not in found and found[2] and not found[5]
    assert await bench.flags("errors") == {"overrun"}


@unless(DESIGN.rows == 1)
@cocotb.test()
async def a_lost_beat_marks_its_packet(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    await bench.configure(block_length=LONG * IN_A_BEAT, marked=1, free_running=1)
    blocks = [bench.noise(LONG, 500.0) for _ in range(4)]
    await bench.send_freely(blocks, lost=[0, 2 * LONG * DESIGN.rows])
    packets = await bench.all_received(blocks)
    assert [each.damaged for each in packets] == [True, False, True, False]


@cocotb.test()
async def after_a_flush_the_next_packet_is_whole(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    await bench.configure(budget=BITS, period=1000)
    blocks = [bench.noise(3, 500.0) for _ in range(5)]
    await bench.run(blocks[:3])
    bench.codes.pause = True
    bench.send_block(blocks[3])
    await bench.idle(60 + 3 * DESIGN.rows)
    await bench.write(stop=1)
    assert "stopped" not in await bench.flags("status")
    await bench.command("flush")
    await bench.idle(60 + 3 * DESIGN.rows)
    assert "stopped" in await bench.flags("status")
    bench.codes.pause = False
    await bench.write(stop=0)
    bench.send_block(blocks[4])
    assert [each.number for each in await bench.all_received(blocks)] == [4]
