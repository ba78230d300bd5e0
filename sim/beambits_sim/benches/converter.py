"""The ADCs against the model's."""

import itertools
from pathlib import Path
from typing import Any

import cocotb
import numpy as np

from beambits.files.output import to_json
from beambits_sim.benches.settings import DESIGN, EFFORT, unless
from beambits_sim.benches.testbench import Testbench

LANES, BITS = DESIGN.lanes, DESIGN.max_bits
EXTERNAL = DESIGN.external_comparators


@unless(EXTERNAL)
@cocotb.test()
async def every_voltage_at_every_resolution(dut: Any) -> None:
    bench = await Testbench.start(dut)
    for bits in range(BITS + 1):
        await bench.load_manual(np.full(LANES, bits))
        bench.expect(np.full(LANES, bits))
        voltages = bench.rng.permutation(np.arange(-(2**15), 2**15, dtype=np.int16))
        if EFFORT == 1:  # The slow simulator takes the two on either side of each threshold.
            voltages = voltages[(voltages.astype(int) + 1) % 2 ** (16 - BITS) < 2]
        samples = -(-len(voltages) // (2 * LANES))
        await bench.convert(np.resize(voltages, (samples, LANES, 2)))
    await bench.check_counters()


@unless(not EXTERNAL)
@cocotb.test()
@cocotb.parametrize(correction=[1, 0])
async def every_level_and_bubble_at_every_resolution(dut: Any, correction: int) -> None:
    """Each ADC sees every level, with a bubble at each tap or none. Gated taps read noise."""
    bench = await Testbench.start(dut)
    await bench.write(correction=correction)
    taps = np.arange(DESIGN.thermometer_width)
    for bits in range(BITS + 1):
        await bench.load_manual(np.full(LANES, bits))
        bench.expect(np.full(LANES, bits))
        stride = 2 ** (BITS - bits)
        levels = np.arange(2**bits)
        level, bubble = np.reshape(np.meshgrid(levels, levels), (2, -1))
        if EFFORT == 1 or not correction:
            near = np.isin(bubble - level, (-1, 2)) | (bubble == 0) | (level == 0)
            level, bubble = level[near], bubble[near]
        order = bench.rng.random((len(level), LANES, 2)).argsort(axis=0)
        level, bubble = level[order], bubble[order]
        outputs = (taps <= level[..., None] * stride) ^ (taps == bubble[..., None] * stride)
        gated = (taps % stride > 0) | (taps == 0) | (taps >= 2**BITS)
        outputs = np.where(gated, bench.rng.random(outputs.shape) < 0.5, outputs)
        codes = await bench.convert(np.packbits(outputs, axis=-1, bitorder="little"))
        assert (codes == level)[bubble == 0].all()
        if correction:
            assert np.abs(codes - level).max() <= 1
        await bench.convert(8 * EFFORT**2)
    await bench.check_counters()


@unless(not EXTERNAL or DESIGN.adc_latency > 0)
@cocotb.test()
async def enables_belong_to_the_next_beat(dut: Any) -> None:
    bench = await Testbench.start(dut, pauses=0.3)
    assert int(dut.comparator_enable.value) == 0
    for shift in range(BITS + 1):
        offsets = bench.rng.permutation(DESIGN.max_chains)
        if shift % 2 == 0:
            offsets[:] = 0
        bits = (offsets + shift) % (BITS + 1)
        bits[:LANES] = shift
        await bench.load_manual(bits)
        bench.expect(bits)
        inputs = bench.random_inputs(2)
        bench.send_block(inputs)
        for row in [*np.pad(bits, (0, -len(bits) % LANES)).reshape(-1, LANES).tolist()] * 2:
            await bench.in_time(bench.transfer("s_axis_sample"))
            expected = sum(
                1 << lane * DESIGN.thermometer_width + (rank << BITS - resolution)
                for lane, resolution in enumerate(row)
                for rank in range(1, 2**resolution)
            )
            assert int(dut.comparator_enable.value) == expected, f"at resolutions {row}"
        await bench.check_block(inputs)


@cocotb.test()
async def every_change_of_resolution(dut: Any) -> None:
    """Functional coverage: the changes that were made and checked go to ``transitions.json``."""
    bench = await Testbench.start(dut)
    wanted = list(itertools.product(range(BITS + 1), repeat=2))
    chains = min(DESIGN.max_chains, len(wanted))
    covered: set[tuple[int, int]] = set()
    for start in range(0, len(wanted), chains):
        for bits in np.resize(wanted[start : start + chains], (chains, 2)).T:
            before = bench.bits[:chains].tolist()
            await bench.load_manual(bits)
            bench.expect(bits)
            await bench.convert(3)
            await bench.check_counters()
            covered |= set(zip(before, bits.tolist(), strict=True))
    Path("transitions.json").write_text(to_json([len(covered), len(wanted)]))
    assert covered == set(wanted)


@cocotb.test()
async def every_comparator_switches_at_once(dut: Any) -> None:
    bench = await Testbench.start(dut)
    every = np.full(DESIGN.max_chains, BITS)
    none = np.zeros(1, dtype=int)
    # Then all but one chain, from each of the three banks.
    for bits in [every, none, *3 * [np.append(0, every[1:]), none]]:
        await bench.load_manual(bits)
        bench.expect(bits)
        await bench.convert(np.zeros_like(bench.random_inputs(2)))
        await bench.convert(4)
        await bench.check_counters()
