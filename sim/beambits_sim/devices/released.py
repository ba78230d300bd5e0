"""Methods of ``Device`` that earlier releases listed. The product itself has no need of them."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import fields
from typing import Any, Self

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.plan import resolver
from beambits.plan.device import DeviceChoice, PlannedDevice, RunningDevice
from beambits.plan.hello import hello_for
from beambits.scenario.settings import Scenario
from beambits.transport.client import Endpoint
from beambits.transport.protocol import Hello
from beambits_rtl import Design
from beambits_sim.devices.board import BoardChoice, BoardDevice
from beambits_sim.devices.local import LocalDevice
from beambits_sim.devices.simulator import Simulator


class ReleasedMethods:
    """Thin wrappers around :meth:`choice`, for programs that were written against 0.2.0."""

    def choice(self) -> DeviceChoice:
        raise NotImplementedError

    @property
    def is_single(self) -> bool:
        """Whether the device exists already, so that work for it must take turns."""
        return self.choice().is_single

    def fit(self, scenario: Scenario) -> Scenario:
        """Returns the scenario as this device runs it."""
        return resolver.fit(scenario, self.choice())

    def require_built_in_allocator(self, job: str) -> Self:
        """Returns this device, for a ``job`` that needs the built-in allocator."""
        if vars(self)["allocator_rtl"]:
            raise InputError(
                f"{job} needs the built-in allocator; drop {setting('allocator_rtl')}, or use "
                "run or sweep"
            )
        return self

    def prepare(self, work: Hello | Scenario) -> PlannedDevice | Endpoint:
        """Returns the running device that is named, or a built one large enough for ``work``."""
        if isinstance(work, Hello):
            planned = self.choice().fitted(work)
        else:
            planned = self.choice().fitted(hello_for(work), resolver.samples_per_allocation(work))
        return planned.endpoint if isinstance(planned, RunningDevice) else planned.built()

    def running(self, prepared: PlannedDevice | Endpoint) -> AbstractContextManager[Endpoint]:
        """Starts what :meth:`prepare` returned, unless it is running, and stops it afterwards."""
        return (RunningDevice(prepared) if isinstance(prepared, Endpoint) else prepared).running()

    def started(self, work: Hello | Scenario) -> AbstractContextManager[Endpoint]:
        return self.running(self.prepare(work))

    def starter(
        self, prepared: PlannedDevice, scenario: Scenario, *, other_machines: bool
    ) -> Callable[[], AbstractContextManager[Endpoint]]:
        """Returns a function with which each worker starts its own device."""
        prepared.check(other_machines=other_machines)
        return prepared.running

    def check(self, hellos: Iterable[Hello], *, other_machines: bool) -> None:
        """Refuses what a worker would refuse for any of ``hellos``, and builds nothing."""
        for planned in set(map(self.choice().fitted, hellos)):
            planned.check(other_machines=other_machines)

    def board(self) -> BoardDevice:
        """Returns the board at this address, as it describes itself."""
        board = self.choice()
        assert isinstance(board, BoardChoice)
        return board.found

    def local(self, design: Design) -> LocalDevice:
        """Returns this device at the size of ``design``, not yet built."""
        simulator = self.choice()
        assert isinstance(simulator, Simulator)
        return simulator.at_size(design)

    def portable(self) -> Self:
        """Returns this device with its Verilog and its allocator inside it."""
        request: Any = self
        copy = type(self)(**{each.name: getattr(self, each.name) for each in fields(request)})
        vars(copy)["_carried"] = self.choice()
        return copy

    def identity(self) -> str:
        """Returns a line that says all about the device that resumed work must share."""
        return self.choice().identity()
