import numpy as np
import pytest
from amaranth import Cat
from amaranth.sim import Simulator

from beambits_rtl.converter.adc import FlashBackEnd


def by_hand(reads, correct):
    """The code for the enabled comparators' outputs, and whether a majority changed any of them."""
    padded = [1, *reads, 0]
    voted = [int(sum(padded[at : at + 3]) >= 2) for at in range(len(reads))] if correct else reads
    return max((rank for rank, read in enumerate(voted, 1) if read), default=0), voted != reads


@pytest.mark.parametrize("max_bits", range(1, 9))
def test_every_size_of_back_end_gives_the_highest_comparator_after_a_majority(rng, max_bits):
    """The encoder's stages and the corrector's words differ with the size."""
    adc, taps = FlashBackEnd(max_bits), 2**max_bits
    conversions, outputs = [], []
    for level in [*range(taps), *rng.integers(taps, size=100)]:
        reads = (np.arange(taps) <= level) ^ (rng.random(taps) < 2 / taps)
        bits = max_bits if len(conversions) < taps else int(rng.integers(max_bits + 1))
        enabled = np.arange(0, taps, taps >> bits)[1:]
        conversions.append((reads.astype(int), enabled, bits, int(rng.integers(2))))

    async def testbench(context):
        padded = conversions + conversions[: adc.latency]  # Until the last code has come out.
        for clock, (reads, enabled, bits, correct) in enumerate(padded):
            context.set(Cat(adc.comparators), sum(1 << int(at) for at in np.flatnonzero(reads)))
            context.set(Cat(adc.enables), sum(1 << int(at) for at in enabled))
            context.set(adc.bits, bits)
            context.set(adc.correct, correct)
            context.set(adc.late_bits, padded[clock - adc.latency + 1][2])
            outputs.append((context.get(adc.code), context.get(adc.bubble)))
            await context.tick()

    simulator = Simulator(adc)
    simulator.add_clock(1e-8)
    simulator.add_testbench(testbench)
    simulator.run()
    for clock, (reads, enabled, _, correct) in enumerate(conversions):
        code, bubble = by_hand(reads[enabled].tolist(), correct)
        assert outputs[clock + adc.latency][0] == code
        assert outputs[clock + adc.BUBBLE_LATENCY][1] == bubble
