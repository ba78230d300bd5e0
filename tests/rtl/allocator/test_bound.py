import numpy as np
from amaranth.sim import Simulator

from beambits_rtl import Design
from beambits_rtl.allocator.bound import CubeRoot
from beambits_rtl.allocator.keys import KeyFormat


def test_the_cube_root_is_monotonic_and_within_its_stated_error(rng):
    """The search needs the first, and the margin of the lower bound rests on the second."""
    joints = np.arange(1, 97) << 18
    fractions = np.sort([0, *rng.integers(3 << 23, size=4000), *(joints - 1), *joints])
    unit, roots = CubeRoot(KeyFormat(Design())), []

    async def testbench(context):
        for fraction in [*fractions.tolist(), *[0] * unit.LATENCY]:
            context.set(unit.i, fraction)
            roots.append(context.get(unit.o) / 2**16)
            await context.tick()

    simulator = Simulator(unit)
    simulator.add_clock(1e-8)
    simulator.add_testbench(testbench)
    simulator.run()
    roots = np.array(roots[unit.LATENCY :])
    error = roots / np.cbrt(2.0 ** (fractions >> 23) * (1 + fractions % 2**23 / 2**23)) - 1
    assert (np.diff(roots) >= 0).all()
    assert -6e-5 < error.min() <= error.max() < 1e-5
