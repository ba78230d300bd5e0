"""Plans: requests with nothing left open."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

from beambits.channels.source import Channels
from beambits.files.channel_array import ChannelArrays
from beambits.files.reading import Reading
from beambits.plan.device import PlannedDevice, RunningDevice
from beambits.plan.hello import hello_for
from beambits.scenario.settings import Scenario
from beambits.scenario.use import UseCase
from beambits.transport.client import Connection
from beambits.transport.protocol import Hello


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A plan is all that a job needs. The resolver makes it, and a worker can be sent it.

    Attributes
    ----------
    scenario : with the sizes that the input settles, and so with its waveform and its lengths
    hello : what the session asks of the device
    device : what it runs on; a prediction has none
    reading : describes the user's file or array, if there is one
    """

    scenario: Scenario
    hello: Hello
    device: PlannedDevice | None = None
    reading: Reading | None = None

    def built(self) -> Self:
        """Builds the device now, and returns the plan with the one that will really run."""
        return replace(self, device=self.device.built()) if self.device else self

    @contextmanager
    def held(self) -> Iterator[Self]:
        """Starts the device, and gives a plan whose sessions take turns on it."""
        assert self.device
        with self.device.running() as endpoint:
            yield replace(self, device=RunningDevice(endpoint))

    @contextmanager
    def connected(self) -> Iterator[Connection]:
        """Starts the device if need be, and opens the plan's session with it."""
        assert self.device
        with self.device.running() as endpoint, endpoint.connect(self.hello) as connection:
            yield connection


@dataclass(frozen=True, kw_only=True)
class LinkPlan(Plan):
    """The plan of a simulated link.

    Attributes
    ----------
    channels : the channel of each block
    arrays : the channel as it was given in Python, if it was, to be saved with the results
    """

    channels: Channels
    arrays: ChannelArrays | None = None

    @classmethod
    def of(cls, channels: Channels, device: PlannedDevice | None = None) -> Self:
        scenario, reading = channels.scenario, channels.reading
        return cls(
            scenario=scenario,
            hello=hello_for(scenario),
            device=device,
            reading=reading,
            channels=channels,
        )

    def on(self, channels: Channels) -> Self:
        """Returns the plan of other channels, or of another receiver, on the same device."""
        return self.of(channels, self.device)

    @property
    def use(self) -> UseCase:
        return self.channels.use("session" if self.device else "analysis")


@dataclass(frozen=True, kw_only=True)
class SignalPlan(Plan):
    """The plan of a front end, which is fed antenna samples.

    Attributes
    ----------
    noise_power : on one antenna, unless it is to be estimated
    full_scale : a closed loop's largest I or Q, unless the first block is to set it
    most_blocks : the blocks after which a stream stops, unless it reads to the end
    """

    noise_power: float | None = None
    full_scale: float | None = None
    most_blocks: int | None = None
