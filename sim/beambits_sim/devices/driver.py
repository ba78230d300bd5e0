"""The controller's driver, which is the same for every simulator."""

from typing import Literal, Protocol

import numpy as np

from beambits.base.arrays import Array, Floats, Ints
from beambits.base.errors import DeviceError
from beambits.base.formats import COUNTERS
from beambits.link.protocol import UNSTEADY_TAG, Hello
from beambits_rtl import Design
from beambits_rtl.control.register_map import OKAY, register_map

StreamName = Literal["gains", "samples"]

STALLED = "the RTL stopped answering; look at it with --waves, or run beambits verify"
WRONG_LAST = "the RTL put tlast on the wrong beat; look at it with --waves, or run beambits verify"


def patience(design: Design) -> int:
    """Clocks without a transfer after which a design is stuck; several times an allocation."""
    return 2000 + 20 * design.max_chains


def output_bytes(design: Design, stream: StreamName, *, tagged: bool) -> tuple[int, int]:
    """Of a beat's ``tdata``, and of its ``tuser``."""
    return (1, 0) if stream == "gains" else (2 * design.lanes, design.lanes * tagged)


class Bus(Protocol):
    """The controller's ports, a transfer at a time. A stuck design raises ``DeviceError``."""

    def reset(self) -> None: ...

    def write(self, address: int, value: int) -> int:
        """Returns the AXI response."""

    def read(self, address: int) -> tuple[int, int]:
        """Returns the AXI response and the value."""

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        """Sends (beats, bytes), the final one marked if ``last``, and takes as many beats back.

        Returns the bytes of their ``tdata``, followed by those of their ``tuser``, if any.
        """


class Driver:
    """Turns the protocol's requests into transfers on a :class:`Bus`."""

    def __init__(self, bus: Bus, design: Design) -> None:
        self._bus = bus
        self._design = design
        self._registers = register_map(design)

    def start(self, hello: Hello) -> None:
        self._bus.reset()
        for name in ("id", "version", "build", "lanes"):
            found, expected = self._read(name), self._registers[name].reset
            if found != expected:
                raise DeviceError(
                    f"the RTL's {name.upper()} register reads {found:#x}, not {expected:#x}; "
                    f"generate the Verilog again for {self._design}"
                )
        self._write("budget", hello.budget_bits)
        for name in ("chains", "period", "shed", "correction"):
            self._write(name, int(getattr(hello, name)))

    def allocate(self, gains: Floats) -> Ints:
        frames = gains.view(np.uint8).reshape(len(gains), -1, 4)
        return np.array([self._bus.stream("gains", frame, True) for frame in frames])

    def set_bits(self, bits: Ints) -> None:
        for chain, resolution in enumerate(bits.tolist()):
            self._write("manual", resolution, chain)
        self._command("apply_manual")
        busy = self._registers["status"].field("busy").mask
        if all(self._read("status") & busy for _ in range(patience(self._design))):
            raise DeviceError(STALLED)

    def convert(self, inputs: Ints, last: bool) -> tuple[Ints, Ints | None]:
        samples, chains = inputs.shape[:2]
        lanes = self._design.lanes
        raw = inputs.view(np.uint8).reshape(samples, chains, -1)
        if chains % lanes:
            raw = np.pad(raw, [(0, 0), (0, -chains % lanes), (0, 0)])
        output = self._bus.stream("samples", raw.reshape(-1, lanes * raw.shape[2]), last)
        codes, tags = np.split(output, [2 * samples * raw.shape[1]])
        codes = codes.reshape(samples, -1, 2)[:, :chains]
        if not len(tags):
            return codes, None
        tags = tags.reshape(samples, -1)
        steady = True if np.array_equal(tags[1:], tags[:-1]) else (tags == tags[0]).all(axis=0)
        return codes, np.where(steady, tags[0], UNSTEADY_TAG)[:chains]

    def counters(self) -> dict[str, int]:
        self._command("snapshot")
        return {
            name: self._read(f"{name}_lo") | self._read(f"{name}_hi") << 32 for name in COUNTERS
        }

    def _command(self, name: str) -> None:
        self._write("command", self._registers["command"].field(name).mask)

    def _write(self, name: str, value: int, index: int = 0) -> None:
        if self._bus.write(self._registers[name].address + 4 * index, value) != OKAY:
            raise DeviceError(f"the RTL refused {value} for {name.upper()}; run beambits verify")

    def _read(self, name: str) -> int:
        response, value = self._bus.read(self._registers[name].address)
        if response != OKAY:
            raise DeviceError(f"the RTL refused a read of {name.upper()}; run beambits verify")
        return value
