"""The controller's driver, which is the same for every simulator."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, Protocol

import numpy as np

from beambits.base.arrays import Array, Floats, Ints
from beambits.base.errors import DeviceError
from beambits.base.formats import COUNTERS
from beambits.link.protocol import UNSTEADY_TAG, DeviceInfo, Hello
from beambits_rtl import Design
from beambits_rtl.control.register_map import OKAY, register_map

StreamName = Literal["gains", "samples"]
Access = tuple[int, int | None]
"""A register's address, and the value to write there, or None to read it."""

STALLED = "the RTL stopped answering; look at it with --waves, or run beambits verify"
WRONG_LAST = "the RTL put tlast on the wrong beat; look at it with --waves, or run beambits verify"
_POLLS = 8  # Of a status, at a time.


def device_info(name: str, design: Design) -> DeviceInfo:
    return DeviceInfo(
        device=name,
        max_chains=design.max_chains,
        max_bits=design.max_bits,
        input="thermometer" if design.external_comparators else "voltage",
        converter=design.converter,
    )


def patience(design: Design) -> int:
    """Clocks without a transfer after which a design is stuck; several times an allocation."""
    return 2000 + 20 * design.max_chains


def output_bytes(design: Design, stream: StreamName, *, tagged: bool) -> tuple[int, int]:
    """Of a beat's ``tdata``, and of its ``tuser``."""
    return (1, 0) if stream == "gains" else (2 * design.lanes, design.lanes * tagged)


class Bus(Protocol):
    """The controller's ports, a transfer at a time. A stuck design raises ``DeviceError``."""

    def reset(self) -> None: ...

    def access(self, accesses: Sequence[Access]) -> list[tuple[int, int]]:
        """Makes them in order. Returns each one's AXI response, and for a read its value."""

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        """Sends (beats, bytes), the final one marked if ``last``, and takes as many beats back.

        Returns the bytes of their ``tdata``, followed by those of their ``tuser``, if any.
        """


class Driver:
    """Turns the protocol's requests into transfers on a :class:`Bus`."""

    def __init__(
        self, bus: Bus, design: Design, resends: Callable[[], int | None] = lambda: None
    ) -> None:
        self.resends = resends
        self._bus = bus
        self._design = design
        self._registers = register_map(design)

    def start(self, hello: Hello) -> None:
        self._bus.reset()
        constants = ("id", "version", "build", "lanes")
        for name, found in zip(constants, self._access(map(self._read, constants)), strict=True):
            if found != (expected := self._registers[name].reset):
                raise DeviceError(
                    f"the RTL's {name.upper()} register reads {found:#x}, not {expected:#x}; "
                    f"generate the Verilog again for {self._design}"
                )
        settings = {"budget": hello.budget_bits}
        settings |= hello.model_dump(include={"chains", "period", "shed", "correction"})
        self._access(self._write(name, int(value)) for name, value in settings.items())

    def allocate(self, gains: Floats) -> Ints:
        frames = gains.view(np.uint8).reshape(len(gains), -1, 4)
        return np.array([self._bus.stream("gains", frame, True) for frame in frames])

    def set_bits(self, bits: Ints) -> None:
        table = [self._write("manual", value, chain) for chain, value in enumerate(bits.tolist())]
        self._access([*table, self._command("apply_manual")])
        busy, polls = self._registers["status"].field("busy").mask, [self._read("status")] * _POLLS
        if all(self._access(polls)[-1] & busy for _ in range(patience(self._design) // _POLLS)):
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
        reads = [self._read(f"{name}_{half}") for name in COUNTERS for half in ("lo", "hi")]
        halves = iter(self._access([self._command("snapshot"), *reads])[1:])
        return {name: next(halves) | next(halves) << 32 for name in COUNTERS}

    def _command(self, name: str) -> Access:
        return self._write("command", self._registers["command"].field(name).mask)

    def _write(self, name: str, value: int, index: int = 0) -> Access:
        return self._registers[name].address + 4 * index, value

    def _read(self, name: str) -> Access:
        return self._registers[name].address, None

    def _access(self, accesses: Iterable[Access]) -> list[int]:
        """They go together, since on a board each call is a round trip."""
        accesses = list(accesses)
        answers = self._bus.access(accesses)
        for (address, value), (response, _) in zip(accesses, answers, strict=True):
            if response != OKAY:
                name = max(
                    (r.address, n) for n, r in self._registers.items() if r.address <= address
                )
                what = "a read of" if value is None else f"{value} for"
                raise DeviceError(f"the RTL refused {what} {name[1].upper()}; run beambits verify")
        return [value for _, value in answers]
