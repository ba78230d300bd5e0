"""The RTL allocator on Verilator, against the floating-point reference, in bulk."""

import numpy as np
import pytest

from beambits import Scenario
from beambits.allocation.reference import Reference
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.frontend.power import adc_steps
from beambits.transport.protocol import Hello
from beambits_rtl import Design
from beambits_sim.benches.vectors import hard_gains
from beambits_sim.devices import verilator
from beambits_sim.devices.driver import Driver
from beambits_sim.devices.local import LocalDevice
from beambits_sim.toolchain.source import Source
from support import need_device


@pytest.fixture
def differing():
    """Counts the rows that differ from the reference, having checked that each may."""
    with LocalDevice(need_device("verilator"), Source(Design())).open() as backend:

        def count(gains, budget, shed=0):
            backend.start(Hello(chains=gains.shape[1], budget_bits=budget, shed=shed))
            bits, reference = backend.allocate(gains).astype(int), Reference(budget, 7, shed)
            assert (adc_steps(bits).sum(axis=1) <= gains.shape[1] * 2**budget).all()
            assert reference.permits(gains, bits).all()
            return np.count_nonzero((bits != reference.bits(gains)).any(axis=1))

        yield count


def paper_gains(rows, **settings):
    return scheduled_gains(Channels(Scenario(blocks=rows, blocks_per_drop=5, **settings)))


@pytest.mark.slow
@pytest.mark.parametrize("budget", [1, 2, 3, 4])
@pytest.mark.parametrize("allocator", ["mmsqe", "rev-mmsqe"])
def test_100_000_vectors_of_the_papers_scenario(differing, allocator, budget):
    assert differing(paper_gains(12_500, allocator=allocator, seed=budget), budget) == 0


@pytest.mark.parametrize("fair", [False, True])
def test_the_energy_allocator(differing, fair):
    shed = Scenario(allocator="energy", fair=fair).policy.shed
    assert differing(paper_gains(2000, allocator="energy", fair=fair), 4, shed) == 0


def test_hard_vectors_at_every_chain_count(differing, rng):
    borderline = 0
    for chains in range(1, 129):
        gains = np.array([row for _, row in hard_gains(rng, chains)])
        for budget in (1, 2, 4, 7):
            borderline += differing(gains, budget)
        borderline += differing(gains, 3, int(rng.integers(2**16)))
    assert borderline < 0.02 * 128 * 50


def test_foreseen_gains_are_allocated_while_a_block_is_converted():
    need_device("verilator")
    gains, highest = np.array([[1, 1, 8, 64]], "<f4"), np.full((2000, 4, 2), 32767, "<i2")
    with verilator.open_bus(Source(Design())) as bus:
        driver = Driver(bus, Design())
        driver.start(Hello(chains=4, budget_bits=2))
        driver.set_bits(np.full(4, 2))
        driver.foresee(gains)
        codes, _ = driver.convert(highest, last=True)
        assert (codes == 3).all()
        assert driver.counters()["allocation_cycles"] > 0
        assert driver.allocate(gains).tolist() == [[1, 1, 2, 3]]
        assert driver.convert(highest[:1], last=True)[0][0, :, 0].tolist() == [1, 1, 3, 7]
