"""The model's interfaces to a device: as it is chosen, and as a plan has it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from beambits.transport.client import Endpoint
from beambits.transport.protocol import DeviceInfo, Hello


class PlannedDevice(ABC):
    """A planned device has a size, and holds all that it needs. So a worker can start it too."""

    @property
    def known_info(self) -> DeviceInfo | None:
        """The device's description of itself, if that is known before it runs."""
        return None

    @property
    def is_slow(self) -> bool:
        """Whether Python drives it a clock at a time."""
        return False

    def built(self) -> "PlannedDevice":
        """Builds what :meth:`running` needs, and returns the device that will really run."""
        return self

    def check(self, *, other_machines: bool) -> None:  # noqa: B027
        """Refuses what a worker would refuse, and builds nothing."""

    @abstractmethod
    def running(self) -> AbstractContextManager[Endpoint]:
        """Starts the device for the length of a ``with`` block, unless it runs already."""


@dataclass(frozen=True)
class RunningDevice(PlannedDevice):
    """A device that someone else has started, and will stop."""

    endpoint: Endpoint

    def running(self) -> AbstractContextManager[Endpoint]:
        return nullcontext(self.endpoint)


class DeviceChoice(ABC):
    """A user's choice of device, with every file of it read: a simulator, a server or a board.

    Attributes
    ----------
    name : as the user gave it
    options : the core's options that were asked for, by name
    """

    name: str
    options: Mapping[str, Any]

    @property
    def is_single(self) -> bool:
        """Whether the device exists already, so that work for it must take turns."""
        return True

    @property
    def is_resizable(self) -> bool:
        """Whether a device of any size can be had, and any number of them."""
        return False

    @property
    def writes_waves(self) -> bool:
        return False

    @property
    def verilog_name(self) -> str | None:
        """The file that takes the place of the generated core, if one does."""
        return None

    def own_allocator(self, hello: Hello, *, has_rule: bool) -> Mapping[str, int] | None:
        """If a user's allocator is in the core, returns the device's values for its inputs.

        A server is asked only if the scenario ``has_rule`` or inputs, on which alone that bears.
        """
        return None

    def with_built_in_allocator(self) -> "DeviceChoice":
        """Returns the same device without the user's allocator, if it can be had."""
        return self

    @abstractmethod
    def fitted(self, hello: Hello, samples_per_allocation: int = 0) -> PlannedDevice:
        """Returns the device for a session, or refuses a session that does not fit.

        A simulator may choose its lanes by ``samples_per_allocation``, over all chains.
        """

    def identity(self) -> str:
        """Returns a line that says all about the device that resumed work must share."""
        return self.name
