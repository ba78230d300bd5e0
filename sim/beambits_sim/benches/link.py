"""A closed loop on a fronthaul of fixed rate, against its model and against floating point."""

from typing import Any

import cocotb
import numpy as np

from beambits.base.formats import FRONTHAUL_FRACTION_BITS, fronthaul_register
from beambits.frontend.quantizer import beta_table
from beambits_sim.benches.loop_bench import BITS, CHAINS, LoopBench
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT

SAMPLES = min(DESIGN.look_ahead // IN_A_BEAT or 2**20, max(8, 400 // CHAINS))


@cocotb.test()
@cocotb.parametrize(equal=[False, True])
async def packets_fill_the_link_and_never_pass_it(dut: Any, equal: bool) -> None:
    """Their bits give the least distortion that floating point finds, to within 0.1 dB."""
    bench = await LoopBench.start(dut, pauses=0.1)
    beta = beta_table("uniform")[: BITS + 1]
    for _ in range(2 + EFFORT):
        await bench.reset()
        register = fronthaul_register(bench.rng.uniform(0.5, BITS + 2))
        await bench.configure(link_bits=register)
        samples = bench.draw(-(-SAMPLES // 2), SAMPLES)
        sigmas = 2 ** bench.rng.uniform(6, 13, CHAINS)
        block = bench.noise(samples, sigmas)
        if equal:
            block = bench.square(samples)
        bits = (await bench.run([block] * 3))[-1].bits

        allowed = register * block.size >> FRONTHAUL_FRACTION_BITS
        size = 8 * len(bench.last_words)
        assert size <= allowed or not bits.any(), f"{size} bits on a fronthaul of {allowed}"
        room = 2 * len(block) + 8 * DESIGN.word_bytes
        assert size + room >= allowed or (bits == BITS).all(), f"{size} bits of {allowed}"
        power = np.mean(block**2.0, axis=(0, 2))
        savings = np.sort((power[:, None] * -np.diff(beta)).ravel())[::-1]
        least = power.sum() - savings[: bits.sum()].sum()
        assert power @ beta[bits] <= 1.023 * least


@cocotb.test()
async def the_link_s_budget_follows_each_block_s_length(dut: Any) -> None:
    """From blocks that their headers alone outweigh, with silent chains, at the register's ends."""
    bench = await LoopBench.start(dut, pauses=0.2)
    for register in (1, fronthaul_register(3.3), fronthaul_register(16)):
        await bench.reset()
        settings = {} if DESIGN.look_ahead else {"period": bench.draw(1, 3)}
        await bench.configure(link_bits=register, **settings)
        lengths = [1, 2, SAMPLES, *bench.rng.integers(1, SAMPLES + 1, 2 + EFFORT // 2)]
        sigmas = [bench.random_sigmas() * (bench.rng.random(CHAINS) < 0.8) for _ in lengths]
        await bench.run([bench.noise(*each) for each in zip(lengths, sigmas, strict=True)])
        await bench.check_counters()
