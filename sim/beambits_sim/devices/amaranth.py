"""The device that needs nothing but Python: the controller in Amaranth's own simulator."""

import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

from amaranth import Cat
from amaranth.sim import Simulator, SimulatorContext

from beambits.base.arrays import Array, Ints
from beambits_rtl import Controller
from beambits_sim.devices.driver import Access, StreamName
from beambits_sim.devices.pins import Transfer, Transfers, clock_pins
from beambits_sim.toolchain.amaranth_allocator import AmaranthAllocator
from beambits_sim.toolchain.listener import Complaint
from beambits_sim.toolchain.source import Source

_HALF_PERIOD_S = 5e-9


class AmaranthBus:
    def __init__(self, source: Source, wait_s: float) -> None:
        allocator = source.allocator
        assert allocator is None or isinstance(allocator, AmaranthAllocator)
        component = allocator.component(source.design) if allocator else None
        self._controller = Controller(source.design, component)
        self._transfers = Transfers(source.design, wait_s=wait_s)
        self._transfer: Transfer | None = None
        self._result: Any = None
        self.simulator = Simulator(self._controller)
        self.simulator.add_testbench(self._testbench)

    def reset(self) -> None:
        self._run(self._transfers.reset())

    def access(self, accesses: Sequence[Access]) -> list[tuple[int, int]]:
        return self._run(self._transfers.access(accesses))

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        return self._run(self._transfers.stream(name, beats, last))

    def _run(self, transfer: Transfer) -> Any:
        self._transfer = transfer
        try:
            with redirect_stdout(sys.stderr):
                while self._transfer:
                    self.simulator.advance()
        except AssertionError as error:  # Amaranth's last frame is that of the Assert.
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise Complaint(frame.filename, frame.lineno or 0, str(error)).as_error() from None
        return self._result

    async def _testbench(self, context: SimulatorContext) -> None:
        port = vars(self._controller)
        clocks = Cat(port[name] for name in clock_pins(self._controller.design))
        while True:
            seen: Any = None
            try:
                while self._transfer:
                    drive, watched = self._transfer.send(seen)
                    context.set(clocks, 0)
                    for name, value in drive.items():
                        context.set(port[name], value)
                    seen = [context.get(port[name]) for name in watched]
                    await context.delay(_HALF_PERIOD_S)
                    context.set(clocks, 2 ** len(clocks) - 1)
                    await context.delay(_HALF_PERIOD_S)
            except StopIteration as stop:
                self._transfer = None
                self._result = stop.value
            await context.delay(0)


@contextmanager
def open_bus(source: Source, waves: Path | None = None, wait_s: float = 0) -> Iterator[AmaranthBus]:
    bus = AmaranthBus(source, wait_s)
    with bus.simulator.write_vcd(str(waves)) if waves else nullcontext():
        yield bus
