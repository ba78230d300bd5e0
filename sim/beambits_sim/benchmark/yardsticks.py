"""The yardsticks for a session's speed. Each gives complex samples, or allocations, a second."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from beambits.allocation.reference import Reference
from beambits.base.errors import DeviceError
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.plan.resolver import plan_channels
from beambits.scenario.settings import Scenario
from beambits.transport.backend import Backend
from beambits.transport.server import serve_backend
from beambits_rtl import Design
from beambits_sim.benchmark.probe import TIME_LIMIT_S, measure_apart
from beambits_sim.devices import verilator
from beambits_sim.devices.driver import Driver
from beambits_sim.devices.local import LocalDevice
from beambits_sim.devices.simulator import Simulator
from beambits_sim.toolchain.cocotb_sim import build_simulation
from beambits_sim.toolchain.processes import run_tool, worker_pool
from beambits_sim.toolchain.scratch import scratch_folder, socket_folder
from beambits_sim.toolchain.source import Source


def bare_loop(scenario: Scenario) -> tuple[float, float]:
    """The rate within the C++ loop alone, and that of the session in which it was timed.

    The device is served from this process. A loop that is timed apart is no limit: it runs at
    another moment, beside other work and on other memory, and any of those moves it by a third.
    """
    device = plan_channels(Channels(scenario), Simulator("verilator")).built().device
    assert isinstance(device, LocalDevice)
    with (
        verilator.open_bus(device.source) as bus,
        socket_folder() as folder,
        worker_pool(1) as pool,
    ):

        @contextmanager
        def open_backend() -> Iterator[Backend]:
            yield Driver(bus, device.source.design)

        address = f"ipc://{folder}/device"
        session = pool.submit(measure_apart, "run", scenario, address)
        serve_backend(device.info, open_backend, address, should_stop=session.done)
        rate, _ = session.result()
        return scenario.total_samples * scenario.chains / bus.converting_s, rate


def cocotb_peer() -> float:
    simulation = build_simulation("verilator", Source(Design()).text())
    env = simulation.environment(
        ["beambits_sim.benchmark.peer"], {"COCOTB_TEST_FILTER": "one_await"}
    )
    with scratch_folder("bench") as folder:
        run_tool("The cocotb peer", simulation.command, folder, limit_s=TIME_LIMIT_S, env=env)
        if not (rate := Path(folder, "rate.txt")).exists():
            raise DeviceError("the cocotb peer failed; run beambits verify")
        return float(rate.read_text())


def numpy_noise(scenario: Scenario) -> float:
    rng = np.random.default_rng(0)
    block = np.empty((scenario.samples, scenario.chains, 2), dtype=np.float32)
    started = time.perf_counter()
    for _ in range(scenario.blocks):
        rng.standard_normal(out=block, dtype=np.float32)
    return scenario.blocks * block.size / 2 / (time.perf_counter() - started)


def reference_allocations() -> float:
    scenario = Scenario(blocks=2000)
    gains = scheduled_gains(Channels(scenario))
    started = time.perf_counter()
    Reference(scenario.budget_bits, scenario.max_bits).bits(gains)
    return len(gains) / (time.perf_counter() - started)
