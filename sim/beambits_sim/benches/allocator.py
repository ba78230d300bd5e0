"""The allocator against the floating-point reference."""

from typing import Any

import cocotb
import numpy as np

from beambits.allocation.mmsqe import real_bits
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.scenario.settings import Scenario
from beambits_sim.benches.bound_model import below_bound
from beambits_sim.benches.settings import DESIGN, EFFORT, unless
from beambits_sim.benches.testbench import Testbench
from beambits_sim.benches.vectors import gains_at_shed_limit, hard_gains

CHAINS, BITS = DESIGN.max_chains, DESIGN.max_bits


def _ceil_div(dividend: int, divisor: int) -> int:
    return (dividend + divisor - 1) // divisor


@cocotb.test()
@cocotb.parametrize(allocator=["mmsqe", "rev-mmsqe", "energy"])
async def paper_gains_match_the_reference(dut: Any, allocator: str) -> None:
    bench = await Testbench.start(dut)
    scenario = Scenario(
        antennas=2 * CHAINS,
        allocator=allocator,
        blocks=4 * EFFORT,
        blocks_per_drop=1,
        seed=int(bench.rng.integers(2**32)),
    )
    shed = scenario.policy.shed
    for index, gains in enumerate(scheduled_gains(Channels(scenario))):
        await bench.allocate(gains, budget=min(1 + index % 4, BITS), shed=shed)
    assert await bench.flags("errors") == set()


@cocotb.test()
async def hard_gains_match_the_reference(dut: Any) -> None:
    bench = await Testbench.start(dut)
    for turn in range(EFFORT):
        for _, gains in hard_gains(bench.rng, CHAINS):
            chains = bench.rng.choice([CHAINS, bench.draw(1, CHAINS)])
            shed = bench.draw(0, 2**16 - 1)
            if turn % 3 != 2:
                shed = 0
            await bench.allocate(gains[:chains], budget=bench.draw(1, BITS), shed=shed)
    await bench.allocate(np.ones(1), exact=True, shed=0)


@cocotb.test()
async def equal_gains_get_the_budget(dut: Any) -> None:
    bench = await Testbench.start(dut)
    extremes = np.finfo(np.float32).tiny, np.finfo(np.float32).max
    for gain, budget in [(extremes[0], BITS), (extremes[0], 1), (extremes[1], 1)]:
        assert (await bench.allocate(np.full(CHAINS, gain), budget=budget) == budget).all()


@cocotb.test()
async def ties_are_settled_by_index(dut: Any) -> None:
    """Every chain ties, at every resolution, both in rounding down and in being shed."""
    bench = await Testbench.start(dut)
    for turn in range(2 * EFFORT):
        gains = bench.random_gains(1) * 8.0 ** bench.rng.integers(BITS + 1, size=CHAINS)
        budget = bench.draw(1, BITS)
        shed = bench.draw(0, 2**16 - 1)
        if turn % 2 == 0:
            shed = 0
        await bench.allocate(gains, budget=budget, shed=shed)


@cocotb.test()
async def every_exponent_is_read(dut: Any) -> None:
    bench = await Testbench.start(dut)
    width = min(3 * BITS, CHAINS)
    starts = [*range(1, 255 - width, width), 255 - width]
    if EFFORT == 1:
        starts = bench.rng.choice(starts, 2).tolist()
    for start in starts:
        words = (start + np.arange(CHAINS) % width) << 23 | bench.rng.integers(2**23, size=CHAINS)
        gains = bench.rng.permutation(words).astype(np.uint32).view(np.float32)
        await bench.allocate(gains, budget=max(1, BITS - 2))


@cocotb.test()
async def step_4_keeps_the_ceilings(dut: Any) -> None:
    """At a budget of the most bits the ceilings always fit, so only the lower bound acts.

    One chain is put on either side of it, one unit in the last place apart.
    """
    bench = await Testbench.start(dut)
    if CHAINS == 1 or BITS == 1:
        return
    for _ in range(1 + EFFORT**2):
        gains = bench.random_gains(bench.draw(2, CHAINS), bench.rng.choice([2, 10, 60]))
        gains *= np.float32(2.0 ** bench.rng.integers(-30, 30))
        probe = bench.rng.integers(len(gains))
        level = int(bench.rng.integers(min(2, BITS - 1)))
        words = gains.view(np.uint32)
        low, high = 30 << 23, int(words.max())
        while high - low > 1:
            words[probe] = middle = (low + high) // 2
            threshold = np.float32(gains[probe] / 8**level)
            if below_bound(gains, threshold, BITS, CHAINS):
                low = middle
            else:
                high = middle
        # A chain that ties with the last threshold that is too low still rounds up.
        for word, expected in ((low - 1, level), (high, level + 1)):
            words[probe] = word
            bits = await bench.allocate(gains, budget=BITS)
            if word == high or below_bound(
                gains, np.nextafter(gains[probe] / 8**level, np.inf), BITS, CHAINS
            ):
                assert bits[probe] == expected, f"{gains.tolist()}, chain {probe}"
            assert abs(real_bits(gains, BITS)[probe] - level) < 2**-10


@unless(CHAINS < 6)
@cocotb.test()
async def a_chain_past_the_cap_is_charged_for_the_cap(dut: Any) -> None:
    """In each lane of the search, a chain that would get one bit more than there are."""
    bench = await Testbench.start(dut)
    chains = min(CHAINS, 16)
    budget = max(1, BITS - 2)
    for strong in range(chains if EFFORT > 1 else 1):
        # A chain's share of the ADCs' power goes with the cube root of its gain.
        rest = max(chains * 2**budget - 1.6 * 2**BITS, 1) / (chains - 1)
        shares = rest * bench.rng.uniform(0.9, 1.1, chains)
        shares[strong] = 1.6 * 2**BITS
        await bench.allocate((shares**3).astype(np.float32), budget=budget)


@unless(CHAINS < 6)
@cocotb.test()
async def shedding_stops_exactly_at_the_share(dut: Any) -> None:
    bench = await Testbench.start(dut)
    tried = 0
    while tried < 2 + EFFORT**2:
        shed = int(bench.rng.integers(1, 2**16))
        gains = gains_at_shed_limit(bench.rng, CHAINS, shed, excess=tried % 2)
        if gains is not None:
            scale = np.float32(2.0 ** bench.rng.integers(-90, 90))
            await bench.allocate(gains * scale, exact=True, budget=BITS, shed=shed)
            tried += 1


@unless(CHAINS < 4)
@cocotb.test()
async def equal_chains_are_shed_exactly_to_the_share(dut: Any) -> None:
    """Some of the equal chains come to exactly the share, or to one unit more."""
    bench = await Testbench.start(dut)
    for turn in range(2 * EFFORT):
        equal = bench.draw(2, CHAINS - 2)
        gain = bench.draw(2**23, 2**24 - 1) << 5
        shed_count = bench.draw(equal // 2, equal - 1)
        shed = (shed_count << 16) // (equal + 2) + 1
        # A stronger chain and a tiny one bring the total to where the share falls just so.
        for tiny in range(1, 2**12):
            one_unit_over = turn % 2
            shed_gain = shed_count * gain + tiny - one_unit_over
            total = _ceil_div(shed_gain << 16, shed)
            strong = total - equal * gain - tiny
            if strong % 128 == 0:
                break
        gains = bench.rng.permutation([*[gain] * equal, tiny, strong]).astype(np.float32)
        await bench.allocate(gains, exact=strong < 2**30, budget=BITS, shed=shed)


@unless(CHAINS < 3)
@cocotb.test()
async def gains_far_below_the_strongest_weigh_nothing(dut: Any) -> None:
    """A fifth of the gain is shed, unless a long shift wraps and gives the tiny ones weight."""
    bench = await Testbench.start(dut)
    for places in (33, 65, 129):
        gains = np.full(CHAINS, 2.0 ** (60 - places), np.float32)
        gains[:2] = 2.0**60, 2.0**58
        bits = await bench.allocate(gains, budget=BITS, shed=2**14)
        assert bits[0] and not bits[1:].any()


@cocotb.test()
async def allocation_time_is_fixed_and_counted(dut: Any) -> None:
    bench = await Testbench.start(dut)
    times = []
    for gains in (np.zeros(CHAINS), bench.random_gains(CHAINS)):
        bench.send_gains(gains)
        first = await bench.in_time(bench.transfer("s_axis_gain"))
        last = await bench.in_time(bench.transfer("m_axis_bits", last=True))
        times.append(last - first + 1)
    assert times[0] == times[1]
    assert (await bench.counters())["allocation_cycles"] == sum(times)
    assert CHAINS > 128 or times[0] < 890  # One NR symbol at 120 kHz, at 100 MHz.
