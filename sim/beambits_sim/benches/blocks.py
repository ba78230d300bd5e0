"""The top level: allocations and blocks together."""

from typing import Any

import cocotb
import numpy as np

from beambits.base.arrays import Array
from beambits_sim.benches.settings import DESIGN, EFFORT, now, unless
from beambits_sim.benches.testbench import REGISTERS, Testbench

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits
FEW = min(CHAINS, 2 * DESIGN.lanes + 1)


@cocotb.test()
@cocotb.parametrize(pauses=[0.0, 0.4])
async def allocations_change_between_blocks(dut: Any, pauses: float) -> None:
    bench = await Testbench.start(dut, pauses=pauses)
    assert not (await bench.convert(2)).any()  # Every chain is off after reset.
    for chains in (CHAINS, *bench.rng.integers(1, CHAINS + 1, EFFORT)):
        budget = bench.draw(1, BITS)
        bench.expect(await bench.allocate(bench.random_gains(chains), budget=budget))
        blocks = [bench.random_inputs(samples) for samples in (1, 1 + 400 // chains, 1)]
        for inputs in blocks:
            bench.send_block(inputs)
        for inputs in blocks:
            await bench.check_block(inputs)
    await bench.check_counters()
    assert await bench.flags("errors") == await bench.flags("status") == set()


@unless(not DESIGN.has_algorithm_1)  # Its time need not be the same for all gains.
@cocotb.test()
async def samples_flow_a_beat_a_clock_while_allocating(dut: Any) -> None:
    """The new allocation waits for the end of the block, and costs the next one no clock."""
    bench = await Testbench.start(dut)
    bench.expect(await bench.allocate(bench.random_gains(CHAINS)))
    samples = (await bench.counters())["allocation_cycles"] // DESIGN.rows + 20
    during, after = bench.random_inputs(samples), bench.random_inputs(2)
    bench.send_block(during)
    bench.send_block(after)
    start = await bench.in_time(bench.transfer("s_axis_sample"))
    bits = await bench.allocate(bench.random_gains(CHAINS))
    await bench.check_block(during)
    bench.expect(bits)
    await bench.check_block(after)
    latency = now() - start - (samples + 2) * DESIGN.rows
    assert latency <= 16
    await bench.check_counters()


@cocotb.test()
async def a_block_may_follow_the_last_result_at_once(dut: Any) -> None:
    bench = await Testbench.start(dut)
    for chains in (1, CHAINS):
        gains, inputs = np.ones(chains, dtype=np.float32), bench.random_inputs(2, chains)
        await bench.write(chains=chains)
        bench.send_gains(gains)
        await bench.in_time(bench.transfer("m_axis_bits", last=True))
        bench.send_block(inputs)
        bench.expect(await bench.receive_bits())
        await bench.check_block(inputs)


@cocotb.test()
async def back_pressure_loses_nothing(dut: Any) -> None:
    bench = await Testbench.start(dut)
    bits = np.full(FEW, BITS)
    await bench.load_manual(bits)
    bench.expect(bits)
    for _ in range(2):
        bench.codes.pause = True
        inputs = bench.random_inputs(80)
        bench.send_block(inputs)
        await bench.idle(100)
        assert not dut.s_axis_sample_tready.value
        bench.codes.pause = False
        await bench.check_block(inputs)
    await bench.check_counters()


@cocotb.test()
async def writes_during_a_block_wait_for_its_end(dut: Any) -> None:
    """Only the later of two allocations that are made meanwhile takes effect."""
    bench = await Testbench.start(dut)
    bits = np.full(FEW, BITS)
    await bench.load_manual(bits)
    bench.expect(bits)
    for correction in (0, 1):
        inputs = await bench.begin_block()
        await bench.write(correction=correction)
        assert await bench.flags("status") == {"in_block"}
        await bench.load_manual(bench.random_bits(FEW))
        bits = np.maximum(bench.random_bits(max(1, FEW - correction)), BITS - 1)
        await bench.load_manual(bits)
        assert await bench.flags("status") == {"in_block", "pending"}
        await bench.finish_block(inputs, correct=not correction)
        bench.expect(bits)
        await bench.convert(8)
        await bench.check_counters()


@cocotb.test()
async def a_pending_allocation_outlasts_the_copy_of_the_next(dut: Any) -> None:
    """A block ends at each moment of that copy. The next block gets one or the other, whole."""
    bench = await Testbench.start(dut)
    chains = min(CHAINS, DESIGN.lanes)
    taken = set()
    await bench.load_manual(np.zeros(chains, dtype=int))
    bench.expect(np.zeros(chains, dtype=int))
    top = bench.full_scale(1)
    moments = range(max(0, CHAINS - 8), CHAINS + 10 + DESIGN.adc_latency)
    if EFFORT == 1:
        moments = moments[::-6]
    for moment in (0, *moments):
        inputs = await bench.begin_block(6)
        bench.send_block(top)
        earlier = (bench.bits + 1) % (BITS + 1)
        await bench.load_manual(earlier)
        later = (earlier + bench.rng.integers(1, BITS + 1, chains)) % (BITS + 1)
        await bench.load_manual(later, wait=False)
        await bench.idle(moment + 1)
        await bench.finish_block(inputs)
        codes = (await bench.receive_codes(1))[:chains, 0].tolist()
        assert codes in ((2**earlier - 1).tolist(), (2**later - 1).tolist())
        taken.add(codes == (2**later - 1).tolist())
        if codes != (2**later - 1).tolist():
            bench.expect(earlier)
        await bench.until_ready()
        bench.expect(later)
        counters = await bench.counters()
        assert all(
            counters[name] == bench.expected[name] for name in ("switched_on", "switched_off")
        )
    assert len(taken) == 2 or CHAINS < 8


@cocotb.test()
async def the_first_allocation_may_apply_while_the_second_is_copied(dut: Any) -> None:
    """Until the first swap the live bank only counts as zeros, and the others must not."""
    bench = await Testbench.start(dut)
    inputs = await bench.begin_block(6 // DESIGN.rows + 1)
    first = np.full(CHAINS, BITS)
    await bench.load_manual(first)
    second = np.full(CHAINS, BITS - 1)
    await bench.load_manual(second, wait=False)
    await bench.finish_block(inputs)
    await bench.until_ready()
    counters = await bench.counters()
    if counters["switched_off"]:  # Or else the copy was over before the block was.
        bench.expect(first)
    bench.expect(second)
    assert all(counters[name] == bench.expected[name] for name in ("switched_on", "switched_off"))


@cocotb.test()
async def a_beat_that_waits_keeps_its_resolutions(dut: Any) -> None:
    """The beat's thermometer code was made under the enables of the time."""
    bench = await Testbench.start(dut)
    chains = min(CHAINS, DESIGN.lanes)
    await bench.load_manual(np.full(chains, BITS))
    bench.expect(np.full(chains, BITS))
    bench.codes.pause = True
    await bench.idle(3)
    blocks: list[Array] = []
    while dut.s_axis_sample_tready.value or not dut.s_axis_sample_tvalid.value:
        assert len(blocks) < 100
        blocks.append(bench.random_inputs(1))
        bench.send_block(blocks[-1])
        await bench.idle(4)
    await bench.load_manual(np.zeros(chains, dtype=int))
    bench.codes.pause = False
    # The block grid's register is the converters' input, and the port lies a beat before it.
    made = len(blocks) - 1 if DESIGN.block_mark else len(blocks)
    for inputs in blocks[:made]:
        await bench.check_block(inputs)
    bench.expect(np.zeros(chains, dtype=int))
    for inputs in blocks[made:]:
        await bench.check_block(inputs)
    await bench.convert(2)


@cocotb.test()
async def a_manual_allocation_waits_for_the_allocator(dut: Any) -> None:
    bench = await Testbench.start(dut)
    manual = bench.random_bits(FEW)
    await bench.load_manual(manual)
    bench.expect(manual)
    bench.send_gains(bench.random_gains(FEW))
    await bench.in_time(bench.transfer("s_axis_gain"))
    await bench.command("apply_manual")
    bench.expect(await bench.receive_bits())
    await bench.command("apply_manual")  # Asked for again while it is being copied.
    assert CHAINS < 32 or "busy" in await bench.flags("status")
    await bench.until_ready()
    bench.expect(manual)
    await bench.convert(4)
    await bench.check_counters()


@cocotb.test()
async def an_allocation_waits_for_the_switching_period(dut: Any) -> None:
    bench = await Testbench.start(dut)
    chains = min(CHAINS, DESIGN.lanes)  # Blocks of one beat.
    bits = np.full(chains, BITS)
    await bench.load_manual(bits)
    bench.expect(bits)
    for period in (2, 3, 1, 5 + 16 * EFFORT):
        await bench.write(period=period)
        for _ in range(2):
            await bench.convert(1)
            bits = (bench.bits + 1) % (BITS + 1)
            await bench.load_manual(bits)
            for _ in range(period - 1):
                assert await bench.flags("status") == {"pending"}
                await bench.convert(1)
            bench.expect(bits)
    # A long period does not end early, and a write starts a new one.
    for bit in range(2, 16):
        await bench.write(period=2**bit + bit % 2 + 1)
        await bench.convert(1)
        await bench.command("apply_manual")
        await bench.convert(1)
        await bench.convert(1)
        await bench.until_ready()
        assert await bench.flags("status") == {"pending"}
    await bench.write(period=1)
    await bench.check_counters()
    assert await bench.flags("status") == set()


@unless(DESIGN.rows < 2)
@cocotb.test()
async def a_short_block_is_flagged_and_the_next_is_whole(dut: Any) -> None:
    bench = await Testbench.start(dut)
    bits = bench.random_bits(FEW)
    await bench.load_manual(bits)
    bench.expect(bits)
    beats = bench.beats(bench.random_inputs(2))[:-1]
    bench.send_beats(beats)
    await bench.receive_codes(len(beats))
    assert await bench.flags("errors") == {"short_block"}
    await bench.convert(3)


@cocotb.test()
async def reset_in_mid_block_leaves_nothing_behind(dut: Any) -> None:
    """The reset strikes while samples, codes, gains and results are all on their way."""
    bench = await Testbench.start(dut)
    await bench.allocate(bench.random_gains(CHAINS))
    duration = (await bench.counters())["allocation_cycles"]
    moments = [duration - CHAINS // 2 - 6, *bench.rng.integers(2, duration, 2 * EFFORT - 1)]
    for moment in moments:
        await bench.write(period=3, budget=1, shed=77, correction=0)
        bench.send_gains(bench.random_gains(CHAINS) * bench.rng.choice([1, 1, -1], CHAINS))
        await bench.idle(max(1, moment - 30))
        bench.codes.pause = bool(moment % 2)
        bench.send_block(bench.random_inputs(60, CHAINS))
        await bench.idle(30)
        await bench.reset()
        for name, register in REGISTERS.items():
            assert register.reset is None or await bench.read(name) == register.reset, name
        assert bench.codes.empty() and bench.results.empty()
        await bench.convert(1)
        shed = 3000 if DESIGN.has_algorithm_1 else 0
        bench.expect(await bench.allocate(bench.random_gains(CHAINS), shed=shed))
        await bench.convert(2)
        await bench.check_counters()


@cocotb.test()
async def nothing_is_offered_or_taken_during_reset(dut: Any) -> None:
    """Valid signals fall with the reset, and ready signals at the clock edge that sees it."""
    bench = await Testbench.start(dut)
    outputs = [
        "s_axis_gain_tready",
        "s_axis_sample_tready",
        "m_axis_bits_tvalid",
        "m_axis_code_tvalid",
    ]
    if not DESIGN.register_clock:  # Else these have a reset of their own.
        outputs += [f"s_axil_{pin}" for pin in ("awready", "wready", "bvalid", "arready", "rvalid")]
    bench.codes.pause = bench.results.pause = True
    bench.control.write_if.b_channel.pause = bench.control.read_if.r_channel.pause = True
    bench.send_block(bench.random_inputs(1)[:, : DESIGN.lanes])  # One beat, which leaves room.
    bench.send_gains(np.ones(CHAINS))
    bench.control.init_read(0, 4)
    bench.control.init_write(0, bytes(4))
    await bench.in_time(bench.gains.wait(), CHAINS)
    await bench.until_results_are_offered()
    await bench.idle(20)
    ready = [name for name in outputs if name.endswith("ready") and getattr(dut, name).value]
    dut.aresetn.value = 0
    await bench.idle(1)
    assert ready and [name for name in outputs if getattr(dut, name).value] == ready
    for _ in range(4):
        await bench.idle(1)
        assert [name for name in outputs if getattr(dut, name).value] == []
