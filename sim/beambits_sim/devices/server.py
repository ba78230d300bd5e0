"""A device that ``beambits serve`` runs, as the user's choice."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from beambits.plan.device import DeviceChoice, RunningDevice
from beambits.transport.client import Endpoint
from beambits.transport.protocol import Hello


@dataclass(frozen=True)
class Server(DeviceChoice):
    """A server at an address. Its own command chose its core, so a session asks for no options."""

    name: str
    endpoint: Endpoint
    options: Mapping[str, Any] = field(default_factory=dict)

    def own_allocator(self, hello: Hello, *, has_rule: bool) -> Mapping[str, int] | None:
        if not (has_rule or hello.inputs):
            return None
        with self.endpoint.connect(Hello(chains=1, budget_bits=1, input=hello.input)) as connection:
            resets = {name: each.reset for name, each in connection.info.allocator_inputs.items()}
            return resets if connection.info.allocator_rtl else None

    def fitted(self, hello: Hello, samples_per_allocation: int = 0) -> RunningDevice:
        return RunningDevice(self.endpoint)
