"""A user's allocator alone, for longer than a counter of 16 bits lasts."""

from typing import Any

import cocotb

from beambits_sim.benches.allocator_bench import AllocatorBench
from beambits_sim.benches.drawing import CHAINS, Draws, long_run, paused
from beambits_sim.benches.settings import EFFORT

_LONGER = 66_000
_LONGER_RUN = _LONGER if EFFORT > 1 else 4200


@cocotb.test()
async def a_longer_stall_gap_and_rest(dut: Any) -> None:
    bench, chains = await AllocatorBench.start(dut), min(CHAINS, 5)
    await bench.check(paused(Draws(cocotb.RANDOM_SEED), chains, _LONGER, chains // 2))


@cocotb.test()
async def a_longer_run_of_frames(dut: Any) -> None:
    bench = await AllocatorBench.start(dut)
    await bench.check(long_run(Draws(cocotb.RANDOM_SEED), _LONGER_RUN))
