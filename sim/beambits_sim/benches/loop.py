"""The meter, the scaler and the loop's timing, against their models and against floating point."""

from typing import Any

import cocotb
import numpy as np

from beambits.allocation.mmsqe import algorithm1
from beambits.frontend.quantizer import uniform
from beambits.frontend.scaler import scaled_values, steps_of
from beambits_sim.benches.loop_bench import BITS, CHAINS, LoopBench
from beambits_sim.benches.settings import EFFORT, IN_A_BEAT, unless

SAMPLES = max(4, 64 // CHAINS)  # Of a short block.


@cocotb.test()
@cocotb.parametrize(pauses=[0.0, 0.4], period=[1, 3])
async def the_loop_follows_random_powers(dut: Any, pauses: float, period: int) -> None:
    bench = await LoopBench.start(dut, pauses=pauses)
    for _ in range(1 + EFFORT // 4):
        await bench.reset()
        floor = int(4 ** bench.rng.uniform(0, 12))
        shed = bench.rng.choice([0, 500])
        settings = {"budget": bench.draw(1, BITS), "noise_floor": floor, "shed": shed}
        await bench.configure(period=period, **settings)
        lengths = bench.rng.integers(1, 2 * SAMPLES, 4 + 2 * period)
        packets = await bench.run([bench.noise(each, bench.random_sigmas()) for each in lengths])
        assert not (packets[0].bits.any() or packets[1].bits.any()) and packets[2].bits.any()
        await bench.check_counters()
        assert not await bench.flags("errors")


@cocotb.test()
async def steps_are_the_best_for_the_measured_power(dut: Any) -> None:
    """Within 0.3 dB, and each value is within half a step unless it clipped."""
    bench = await LoopBench.start(dut)
    least_budget = 1 if EFFORT > 1 else BITS
    for budget in range(least_budget, BITS + 1):
        await bench.reset()
        await bench.configure(budget=budget)
        block = bench.noise(SAMPLES, 2 ** bench.rng.uniform(7, 13, CHAINS))
        packet = await bench.settled(block)
        sigmas = np.sqrt(np.mean(block**2.0, axis=(0, 2)))
        best = [np.diff(uniform(max(1, each)).levels)[0] for each in packet.bits.tolist()] * sigmas
        steps = steps_of(packet.scales)
        is_on = packet.bits > 0
        assert np.abs(20 * np.log10(steps / best))[is_on].max() < 0.3
        values = scaled_values(packet.codes, packet.bits, packet.scales).view(np.float32)
        error = np.abs(values.reshape(block.shape) - block) / steps[:, None]
        is_inside = np.abs(block + 0.5) < (steps * 2.0 ** (packet.bits - 1))[:, None]
        assert error[is_inside & is_on[:, None]].max() < 0.501


@cocotb.test()
async def every_voltage_meets_the_scaler(dut: Any) -> None:
    """At the finest and coarsest scales, and at some between. Icarus takes a part of them."""
    bench = await LoopBench.start(dut)
    await bench.configure(budget=BITS)
    voltages = bench.rng.permutation(np.arange(-(2**15), 2**15, dtype=np.int16))
    voltages[:4] = -(2**15), 2**15 - 1, -1, 0
    for sigma in (1, 2**20, *2 ** bench.rng.uniform(4, 14, EFFORT // 4)):
        count = len(voltages) if EFFORT > 1 else 512
        sweep = np.resize(voltages[:count], (-(-count // (2 * CHAINS)), CHAINS, 2))
        await bench.run([bench.noise(SAMPLES, sigma)] * 2 + [sweep])
    await bench.check_counters()


@cocotb.test()
async def the_noise_floor_is_taken_from_each_power(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    sizes = np.linspace(1001, 1400, CHAINS).astype(np.int16)
    block = np.tile(np.stack([sizes, -sizes], axis=1), (512 // max(CHAINS, 16) * 8 or 8, 1, 1))
    for floor in (0, 2 * 900**2):
        await bench.reset()
        budget = max(1, BITS - 2)
        await bench.configure(budget=budget, noise_floor=floor)
        power = 2.0 * sizes**2.0
        gains = np.maximum(power - floor, power / 2 ** (len(block).bit_length() // 2))
        bits = (await bench.run([block, block[:1], block[:1]]))[-1].bits
        np.testing.assert_array_equal(bits, algorithm1(gains, budget, BITS))


@unless(CHAINS < 2)
@cocotb.test()
@cocotb.parametrize(period=[1, 2])
async def a_chain_that_is_off_is_on_within_two_periods(dut: Any, period: int) -> None:
    bench = await LoopBench.start(dut)
    quiet = np.full((1, CHAINS, 2), 1000, np.int16)
    quiet[:, -1] = 30
    loud = np.full_like(quiet, 1000)
    for rise in range(2 * period, 3 * period):
        await bench.reset()
        await bench.configure(budget=1, period=period)
        packets = await bench.run([quiet] * rise + [loud] * (2 * period + 1))
        assert packets[rise].bits[-1] == 0 and packets[-1].bits[-1] == 1
        assert abs(steps_of(packets[-1].scales)[-1] / 1596 - 1) < 0.04


@cocotb.test()
async def silence_full_scale_and_a_tone_settle(dut: Any) -> None:
    bench = await LoopBench.start(dut)
    await bench.configure(noise_floor=2**31 - 1)
    silence = np.zeros((4, CHAINS, 2), np.int16)
    tone = silence.copy()
    tone[:, 0] = [[9000, 0], [0, 9000], [-9000, 0], [0, -9000]]
    for block in (silence + -(2**15), silence, tone, silence + (2**15 - 1)):
        first, *rest = (await bench.run([block] * 4))[2:]
        assert np.array_equal(first.bits > 0, block.any(axis=(0, 2)))
        for later in rest:
            assert np.array_equal([later.bits, later.scales], [first.bits, first.scales])
    await bench.check_counters()


@cocotb.test()
@cocotb.parametrize(period=[1, 2])
async def blocks_that_stop_discards_are_not_metered(dut: Any, period: int) -> None:
    """The source is silent in the gap, and the loop goes on as if there had been none."""
    bench = await LoopBench.start(dut)
    await bench.configure(period=period)
    for gap in (3, 1):
        await bench.run([bench.noise(SAMPLES, 2 ** bench.rng.uniform(8, 12)) for _ in range(3)])
        await bench.write(stop=1)
        for _ in range(gap):
            bench.send_block(0 * bench.square(SAMPLES))
        await bench.in_time(bench.samples.wait(), gap * SAMPLES * CHAINS)
        await bench.write(stop=0)
        bench.expected["blocks"] += gap
        packets = await bench.run([bench.noise(SAMPLES, 500.0) for _ in range(3)])
        assert all(each.bits.any() for each in packets)


@cocotb.test()
async def a_noise_floor_that_is_written_in_mid_block_counts_from_the_next(dut: Any) -> None:
    """The floor lies between two chains' powers, so any part of it would change their bits."""
    bench = await LoopBench.start(dut)
    await bench.configure(budget=max(1, BITS - 2))
    sizes = np.linspace(1001, 4000, CHAINS).astype(np.int16)
    block = np.tile(np.stack([sizes, -sizes], axis=1), (60 * IN_A_BEAT, 1, 1))
    bench.send_block(block)
    for _ in range(12):
        await bench.in_time(bench.transfer("s_axis_sample"))
    bench.samples.pause = True
    await bench.write(noise_floor=2 * 3000**2)
    bench.samples.pause = False
    await bench.check_packet(block)
    bench.meter.noise_floor = bench.settings["noise_floor"]
    await bench.run([block] * 3)
