"""A closed loop that holds each block until its own bits and scales are known."""

from typing import Any

import cocotb

from beambits_sim.benches.loop_bench import BITS, LONG, LoopBench
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT, unless

HELD = DESIGN.look_ahead // IN_A_BEAT
KEEPS_UP = HELD >= LONG
"""Whether a block that is held whole can also outlast an allocation."""


@cocotb.test()
@cocotb.parametrize(pauses=[0.0, 0.5])
async def each_block_is_scaled_by_its_own_power(dut: Any, pauses: float) -> None:
    """Back to back, with new powers in each, and a silent one among them."""
    bench = await LoopBench.start(dut, pauses=pauses)
    await bench.configure(noise_floor=bench.draw(0, 4**6))
    await bench.spend(bench.draw(1, BITS))
    lengths = [HELD, 1, 1, HELD, *bench.rng.integers(1, min(HELD, 40) + 1, 2 + EFFORT)]
    blocks = [bench.noise(each, bench.random_sigmas()) for each in lengths]
    packets = await bench.run([bench.noise(HELD, 900.0), 0 * blocks[1], *blocks])
    assert not packets[1].bits.any()
    assert packets[0].bits.any() or DESIGN.link_bits
    await bench.check_counters()
    assert not await bench.flags("errors")


@cocotb.test()
async def a_longer_block_is_flagged_and_loses_nothing(dut: Any) -> None:
    bench = await LoopBench.start(dut, pauses=0.1)
    far_longer = 2 * (HELD + LONG) + 50 if EFFORT > 1 else HELD + 9  # More than the buffer holds.
    for samples in (HELD + 1, far_longer):
        await bench.run([bench.noise(each, bench.random_sigmas()) for each in (samples, 1)])
        assert await bench.flags("errors") == {"long_block"}
        await bench.write(errors=2**32 - 1)
    await bench.check_counters()


@unless(not KEEPS_UP)
@cocotb.test()
async def a_source_that_cannot_wait_loses_no_beat(dut: Any) -> None:
    """Blocks of the longest and the shortest length take turns, with every chain at 7 bits."""
    bench = await LoopBench.start(dut)
    await bench.configure(free_running=1)
    await bench.spend(min(BITS, 7))
    short = max(LONG, -(-HELD // 2))
    lengths = [HELD, short, short, short, HELD, HELD, short][: 5 if EFFORT == 1 else None]
    blocks = list(map(bench.square, lengths))
    await bench.send_freely(blocks, by_tlast=True)
    for block in blocks:
        assert (await bench.check_packet(block)).bits.min() >= min(BITS, 7) - 1
    assert "stalled" not in await bench.flags("events") and not await bench.flags("errors")


@cocotb.test()
async def blocks_that_find_no_room_are_lost_whole_or_marked(dut: Any) -> None:
    """The source cannot wait, the reader pauses, and blocks come faster than allocations."""
    bench = await LoopBench.start(dut)
    samples = min(HELD, LONG // 2 + 1)
    await bench.configure(block_length=samples * IN_A_BEAT, free_running=1)
    count = 12 + 4 * LONG // samples
    blocks = [bench.noise(samples, bench.random_sigmas()) for _ in range(count)]
    bench.codes.pause = True
    await bench.send_freely(blocks[:-1])
    bench.codes.pause = False
    await bench.idle(6 * LONG * DESIGN.rows)
    await bench.send_freely(blocks[-1:])
    packets = await bench.all_received(blocks)
    whole = [each for each in packets if not each.damaged]
    assert whole[0].number == 0 and whole[-1].number == count - 1
    assert await bench.read("lost_blocks") == count - len(whole) > 0
    for each in whole:
        bench.check_allocation(each, bench.meter.measure(blocks[each.number]))


@cocotb.test()
async def a_flush_empties_the_buffer_wherever_it_falls(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    samples = min(HELD, 30)
    moments = bench.rng.integers(1, 3 * samples * DESIGN.rows + LONG * DESIGN.rows, 1 + EFFORT)
    for moment in (2, *moments.tolist()):
        await bench.reset()
        blocks = [bench.noise(samples, bench.random_sigmas()) for _ in range(4)]
        bench.codes.pause = True
        for block in blocks[:3]:
            bench.send_block(block)
        await bench.idle(moment)
        await bench.write(stop=1)
        await bench.command("flush")
        await bench.until_stopped()
        await bench.in_time(bench.samples.wait(), 3 * samples * DESIGN.rows)
        bench.codes.pause = False
        await bench.write(stop=0)
        bench.expected["blocks"] = 3
        await bench.run(blocks[3:])
