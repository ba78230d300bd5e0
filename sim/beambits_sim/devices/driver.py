"""The controller's driver, which is the same for every simulator."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from beambits.base.arrays import Array, Floats, Ints
from beambits.base.errors import DeviceError
from beambits.base.formats import fronthaul_register
from beambits.base.messages import setting
from beambits.results.verdict import RtlIdentity
from beambits.transport.protocol import UNSTEADY_TAG, DeviceInfo, Hello
from beambits_rtl import Design
from beambits_rtl.allocator.shell import ANSWER_FAULTS
from beambits_rtl.control.register_map import OKAY, counters, input_registers, register_map
from beambits_sim.toolchain.beats import as_beats, by_sample

StreamName = Literal["gains", "samples"]
Access = tuple[int, int | None]
"""A register's address, and the value to write there, or None to read it."""

# These three are sent to the client as they stand, so they name the flag of `beambits serve`.
STALLED = "the RTL stopped answering; look at it with --waves, or run beambits verify"
WRONG_LAST = "the RTL put tlast on the wrong beat; look at it with --waves, or run beambits verify"
NO_ANSWER = (
    "the allocator's RTL did not take all its gains and give all its results in time; look at it "
    "with --waves, run beambits verify, or give a slow one a longer --timeout-s"
)
_POLLS = 8  # Of a status, at a time.


def with_own_settings(message: str) -> str:
    """A device's error, for a caller who started that device and so sets ``waves`` itself."""
    if message in (STALLED, WRONG_LAST, NO_ANSWER):
        message = message.replace("--timeout-s", setting("timeout_s"))
        return message.replace("--waves", setting("waves"))
    return message


def device_info(name: str, design: Design, allocator_rtl: RtlIdentity | None = None) -> DeviceInfo:
    return DeviceInfo(
        device=name,
        max_chains=design.max_chains,
        max_bits=design.max_bits,
        input="thermometer" if design.external_comparators else "voltage",
        converter=design.converter,
        closed_loop=design.closed_loop,
        allocator_rtl=allocator_rtl,
        word_bytes=design.word_bytes,
        look_ahead=design.look_ahead,
        link_bits=fronthaul_register(design.link_bits) if design.link_bits else None,
        core=asdict(design),
    )


def patience(design: Design) -> int:
    """Clocks without a transfer after which a design is stuck; several times an allocation."""
    return 2000 + 20 * design.max_chains + 2 * design.adc_latency


def output_bytes(design: Design, stream: StreamName, *, tagged: bool) -> tuple[int, int]:
    """The bytes in an output beat's ``tdata``, and in its ``tuser``."""
    if stream == "gains":
        return 1, 0
    return design.word_bytes, design.lanes if tagged else 0


class Bus(Protocol):
    """The controller's ports, a transfer at a time. A stuck design raises ``DeviceError``."""

    def reset(self) -> None: ...

    def access(self, accesses: Sequence[Access]) -> list[tuple[int, int]]:
        """Makes the accesses in order. Returns each one's AXI response, and a read's value."""

    def stream(self, name: StreamName, beats: Array, last: bool) -> Ints:
        """Sends (beats, bytes), the final one marked if ``last``, and takes as many beats back.

        Returns the bytes of their ``tdata``, followed by those of their ``tuser``, if any.
        """


@runtime_checkable
class OverlappingBus(Bus, Protocol):
    """A bus that can drive both streams on the same clocks."""

    def stream_both(self, samples: Array, last: bool, gains: Array) -> tuple[Ints, Ints]:
        """Sends ``samples`` and one frame of ``gains`` at once, each as :meth:`Bus.stream` does."""


@runtime_checkable
class PackingBus(Bus, Protocol):
    """A bus that can drive a closed loop."""

    def pack(self, samples: Array, last: bool) -> Ints:
        """Sends (beats, bytes). Returns what left meanwhile or, if ``last``, until ``tlast``."""


class Driver:
    """Turns the protocol's requests into transfers on a :class:`Bus`."""

    def __init__(
        self, bus: Bus, design: Design, resends: Callable[[], int | None] = lambda: None
    ) -> None:
        self.resends = resends
        self._bus = bus
        self._design = design
        self._registers = register_map(design)
        self._overlapping = bus if isinstance(bus, OverlappingBus) else None
        self._foreseen: Floats | None = None
        self._allocated: Ints | None = None  # For the gains that were foreseen.
        self._of_padding: Counter[str] = Counter()
        halves = (f"{name}_{half}" for name in counters(design) for half in ("lo", "hi"))
        self._counter_accesses = [self._command("snapshot"), *map(self._read, halves)]

    def start(self, hello: Hello) -> None:
        self._bus.reset()
        self._of_padding.clear()
        constants = ["id", "version", "build", "lanes"]
        constants += self._registers.keys() & {"samples_per_clock"}
        for name, found in zip(constants, self._access(map(self._read, constants)), strict=True):
            if found != (expected := self._registers[name].reset):
                raise DeviceError(
                    f"the RTL's {name.upper()} register reads {found:#x}, not {expected:#x}; "
                    f"generate the Verilog again for {self._design}"
                )
        settings: dict[str, Any] = {"budget": hello.budget_bits}
        settings |= hello.model_dump(include={"chains", "period", "shed", "correction"})
        if hello.closed_loop:
            settings |= {"link_bits": hello.link_bits}
            names = ("budget", "period", "shed", "link_bits")
            settings = {
                name: settings[name] for name in names if settings[name] and name in self._registers
            }
        for each in self._design.allocator_inputs:
            register = input_registers(self._design)[each.name]
            settings[register.name] = each.word(hello.inputs.get(each.name, each.reset))
        self._access(self._write(name, int(value)) for name, value in settings.items())

    def reset_allocator(self) -> None:
        if not self._design.has_algorithm_1:
            self._access([self._command("reset_allocator")])

    def foresee(self, gains: Floats) -> None:
        """Keeps the next gains, to send them together with the next samples.

        The core allocates while it converts, so a simulator need not clock it twice.

        The result waits for the end of the block. Only if another allocation were waiting already,
        and were replaced, could that differ from allocating afterwards.
        """
        pending = self._registers["status"].field("pending").mask
        if self._overlapping and not self._access([self._read("status")])[0] & pending:
            self._foreseen = gains

    def allocate(self, gains: Floats) -> Ints:
        if (bits := self._allocated) is not None:
            self._allocated = None
            return bits[None]
        frames = gains.view(np.uint8).reshape(len(gains), -1, 4)
        with self._allocating():
            return np.array([self._bus.stream("gains", frame, True) for frame in frames])

    @contextmanager
    def _allocating(self) -> Iterator[None]:
        """Raises if a user's allocator hung, or gave an answer that the core had to mend."""
        if not self._design.external_allocator:
            yield
            return
        try:
            yield
        except DeviceError as error:
            raise (DeviceError(NO_ANSWER) if str(error) == STALLED else error) from None
        (errors,) = self._access([self._read("errors")])
        for field in map(self._registers["errors"].field, ANSWER_FAULTS):
            if errors & field.mask:
                raise DeviceError(
                    f"the core flags {field.name}: {field.description.lower()}; correct it, and "
                    "run beambits verify to see a frame that shows it"
                )

    def set_bits(self, bits: Ints) -> None:
        table = [self._write("manual", value, chain) for chain, value in enumerate(bits.tolist())]
        self._access([*table, self._command("apply_manual")])
        busy = self._registers["status"].field("busy").mask
        polls = [self._read("status")] * _POLLS
        if all(self._access(polls)[-1] & busy for _ in range(patience(self._design) // _POLLS)):
            raise DeviceError(STALLED)

    def convert(self, inputs: Ints, last: bool) -> tuple[Ints, Ints | None]:
        samples, chains = inputs.shape[:2]
        beats = as_beats(self._design, inputs)
        gains = self._foreseen
        self._foreseen = None
        if gains is not None and self._overlapping:
            frame = gains.view(np.uint8).reshape(-1, 4)
            with self._allocating():
                output, self._allocated = self._overlapping.stream_both(beats, last, frame)
        else:
            output = self._bus.stream("samples", beats, last)
        code_bytes = len(beats) * self._design.word_bytes
        turns = -(-samples // self._design.samples_per_clock)
        codes = by_sample(self._design, output[:code_bytes], turns)[:, :chains]
        tags = output[code_bytes:]
        if not len(tags):
            return codes, None
        tags = tags.reshape(turns, -1)
        if len(codes) > samples:
            self._note_padding(codes[samples:], tags[-1, :chains])
            codes = codes[:samples]
        steady = True if np.array_equal(tags[1:], tags[:-1]) else (tags == tags[0]).all(axis=0)
        return codes, np.where(steady, tags[0], UNSTEADY_TAG)[:chains]

    def _note_padding(self, codes: Ints, bits: Ints) -> None:
        """Notes what the samples that filled up a last beat have added to the core's counters."""
        highest = 2 ** bits.astype(int)[:, None] - 1
        is_at_end = ((codes == 0) | (codes == highest)) & (highest > 0)
        cycles = 2 * len(codes) * int(highest.sum())
        self._of_padding.update(comparator_cycles=cycles, end_codes=int(is_at_end.sum()))

    def set_floor(self, floor: int) -> None:
        self._access([self._write("noise_floor", floor)])

    def pack(self, voltages: Ints, last: bool) -> Ints:
        assert isinstance(self._bus, PackingBus)
        return self._bus.pack(as_beats(self._design, voltages), last)

    def counters(self) -> dict[str, int]:
        halves = iter(self._access(self._counter_accesses)[1:])
        counts = {name: next(halves) | next(halves) << 32 for name in counters(self._design)}
        return {name: count - self._of_padding[name] for name, count in counts.items()}

    def _command(self, name: str) -> Access:
        return self._write("command", self._registers["command"].field(name).mask)

    def _write(self, name: str, value: int, index: int = 0) -> Access:
        return self._registers[name].address + 4 * index, value

    def _read(self, name: str) -> Access:
        return self._registers[name].address, None

    def _access(self, accesses: Iterable[Access]) -> list[int]:
        """Makes register accesses, and returns the values read.

        They go together, since on a board each call is a round trip.
        """
        accesses = list(accesses)
        answers = self._bus.access(accesses)
        for (address, value), (response, _) in zip(accesses, answers, strict=True):
            if response != OKAY:
                _, name = max(
                    (r.address, n) for n, r in self._registers.items() if r.address <= address
                )
                what = "a read of" if value is None else f"{value} for"
                raise DeviceError(f"the RTL refused {what} {name.upper()}; run beambits verify")
        return [value for _, value in answers]
