"""The common parts of the benches: the ports under cocotbext-axi, and a scoreboard on the model."""

import itertools
import logging
import os
import warnings
from collections.abc import Awaitable, Iterator
from typing import Any, Self, TypeVar

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, with_timeout
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

from beambits.allocation.policy import Policy
from beambits.allocation.referee import Referee, Ruling
from beambits.allocation.rule_reference import AnyReference
from beambits.base.arrays import Array, Floats, Ints
from beambits.base.formats import thermometer_bytes
from beambits.frontend.flash import decode, ideal_codes, toggles
from beambits_rtl.control.register_map import OKAY, counters, input_registers, register_map
from beambits_sim.benches.settings import (
    ALLOCATION_LIMIT,
    CLOCK_NS,
    DESIGN,
    IN_A_BEAT,
    POLICY,
    UNKNOWN_POWER_UP,
    now,
    policy_at,
)
from beambits_sim.devices.driver import patience
from beambits_sim.toolchain.beats import as_beats, by_sample
from beambits_sim.toolchain.listener import RESET_MARK, flush_output

warnings.filterwarnings("ignore", category=DeprecationWarning, module="cocotbext")

RECOVERS = hasattr(cocotb.top, "flushing")
"""Whether the core has what it needs to recover from a stream's faults. Early ones do not."""

_TO_RECOVER = "marked", "stop", "realignments", "lost_blocks"
REGISTERS = {
    name: register
    for name, register in register_map(DESIGN).items()
    if RECOVERS or name not in _TO_RECOVER
}
COUNTERS = counters(DESIGN)
INPUT_REGISTERS = input_registers(DESIGN)
_PATIENCE = patience(DESIGN) + (ALLOCATION_LIMIT if DESIGN.external_allocator else 0)
T = TypeVar("T")

REGISTER_PERIODS_PS = 3714, 23_302
"""The periods of a faster and a slower clock than the core's. Neither is related to it."""


def whole_beats(samples: Array) -> Array:
    """Returns (samples, ...) values, with the first ones again until they fill whole beats."""
    return np.resize(samples, (len(samples) + -len(samples) % IN_A_BEAT, *samples.shape[1:]))


def words(values: Array) -> list[int]:
    """Returns the ``tdata`` of each beat that carries (samples, chains, ...) ``values``."""
    beats = as_beats(DESIGN, np.ascontiguousarray(values))
    return [int.from_bytes(beat.tobytes(), "little") for beat in beats]


def register_pins(dut: Any) -> tuple[Any, Any]:
    """Returns the clock and the reset of AXI4-Lite."""
    if DESIGN.register_clock:
        return dut.s_axil_aclk, dut.s_axil_aresetn
    return dut.aclk, dut.aresetn


class Testbench:
    """A controller fresh from reset.

    ``settings`` mirrors the registers, ``bits`` is the allocation expected to be in force, and
    ``expected`` what the counters should read.
    """

    def __init__(self, dut: Any) -> None:
        self.dut = dut
        self.rng = np.random.default_rng(cocotb.RANDOM_SEED)
        self.borderline = 0
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        clocking = (dut.aclk, dut.aresetn, False)

        def stream(kind: Any, prefix: str) -> Any:
            return kind(AxiStreamBus.from_prefix(dut, prefix), *clocking, byte_lanes=1)

        self.samples = stream(AxiStreamSource, "s_axis_sample")
        self.codes = stream(AxiStreamSink, "m_axis_packed" if DESIGN.closed_loop else "m_axis_code")
        if DESIGN.closed_loop:
            self._streams = [self.samples, self.codes]
        else:
            self.gains = stream(AxiStreamSource, "s_axis_gain")
            self.results = stream(AxiStreamSink, "m_axis_bits")
            self._streams = [self.gains, self.results, self.samples, self.codes]
        self.register_clock, self.register_reset = register_pins(dut)
        bus = AxiLiteBus.from_prefix(dut, "s_axil")
        self.control = AxiLiteMaster(bus, self.register_clock, self.register_reset, False)

    @classmethod
    async def start(cls, dut: Any, *, pauses: float = 0.0, register_ps: int | None = None) -> Self:
        """Starts the clock, resets the core, and returns its bench.

        With ``pauses``, every channel of every port idles for that share of the clocks. The
        registers' own clock has the period ``register_ps``, or else a faster or a slower by chance.
        """
        dut.aresetn.value = 0
        inputs = ["s_axis_sample"]
        if not DESIGN.closed_loop:
            inputs.append("s_axis_gain")
        for port in inputs:
            for pin in ("tdata", "tlast"):
                getattr(dut, f"{port}_{pin}").value = 0
        if DESIGN.block_mark:
            dut.s_axis_sample_tuser.value = 0
        if "BEAMBITS_MUTANT" in os.environ:
            dut.mutant.value = int(os.environ["BEAMBITS_MUTANT"])
        Clock(dut.aclk, CLOCK_NS, unit="ns", impl="gpi").start(start_high=False)
        if DESIGN.register_clock:
            dut.s_axil_aresetn.value = 0
            period = register_ps or REGISTER_PERIODS_PS[cocotb.RANDOM_SEED % 2]
            Clock(dut.s_axil_aclk, period, unit="ps", impl="gpi").start(start_high=False)
            await RisingEdge(dut.s_axil_aclk)
        await RisingEdge(dut.aclk)
        bench = cls(dut)
        await bench.reset()
        flush_output()
        print(RESET_MARK, flush=True)
        if UNKNOWN_POWER_UP and "manual" in REGISTERS:  # Reset keeps it, so it must be written.
            await bench.write_manual(np.zeros(DESIGN.max_chains, dtype=int))
        if pauses:
            write, read = bench.control.write_if, bench.control.read_if
            lite = (
                write.aw_channel,
                write.w_channel,
                write.b_channel,
                read.ar_channel,
                read.r_channel,
            )
            for channel in (*bench._streams, *lite):
                channel.set_pause_generator(bench._pauses(pauses))
        return bench

    def _pauses(self, share: float) -> Iterator[bool]:
        """Whether to pause on each clock. Pauses come in bursts, so that queues fill and drain."""
        while True:
            pauses = bool(self.rng.random() < share)
            clocks = int(self.rng.choice([1, 1, 1, 2, 3, 12]))
            yield from itertools.repeat(pauses, clocks)

    async def reset(self) -> None:
        """Resets the scoreboard, and the core for one clock, which is the least that it asks."""
        self.dut.aresetn.value = 0
        if DESIGN.register_clock:
            await self.reset_registers_side()
        await RisingEdge(self.dut.aclk)
        for stream in self._streams:
            stream.clear()
            stream.pause = False
        self.dut.aresetn.value = 1
        await RisingEdge(self.dut.aclk)
        self.settings = {name: register.reset or 0 for name, register in REGISTERS.items()}
        self.referee = Referee(POLICY)
        self.bits: Ints = np.zeros(DESIGN.max_chains, dtype=np.int64)
        self.expected = dict.fromkeys(COUNTERS.keys() - {"allocation_cycles"}, 0)

    async def reset_registers_side(self) -> None:
        """Holds AXI4-Lite's own reset for one of its clocks."""
        await FallingEdge(self.register_clock)
        self.register_reset.value = 0
        await FallingEdge(self.register_clock)
        self.register_reset.value = 1
        await FallingEdge(self.register_clock)

    async def idle(self, clocks: int) -> None:
        await ClockCycles(self.dut.aclk, clocks)

    async def in_time(self, action: Awaitable[T], beats: int = 0) -> T:
        """Awaits ``action``, and fails if it takes longer than a core could need for ``beats``."""

        async def wait() -> T:
            return await action

        return await with_timeout(wait(), (_PATIENCE + 20 * beats) * CLOCK_NS, "ns")

    # Registers

    async def try_write(self, address: int, value: int, size: int = 4) -> int:
        reply = await self.in_time(self.control.write(address, value.to_bytes(size, "little")))
        return int(reply.resp)

    async def try_read(self, address: int) -> tuple[int, int]:
        reply = await self.in_time(self.control.read(address, 4))
        return int(reply.resp), int.from_bytes(reply.data, "little")

    async def write(self, **values: int) -> None:
        for name, value in values.items():
            assert await self.try_write(REGISTERS[name].address, int(value)) == OKAY, name
            self.settings[name] = int(value)

    async def read(self, name: str) -> int:
        response, value = await self.try_read(REGISTERS[name].address)
        assert response == OKAY, name
        return value

    async def flags(self, name: str) -> set[str]:
        value = await self.read(name)
        fields = REGISTERS[name].fields
        assert not value & ~sum(field.mask for field in fields), f"{name} reads {value:#x}"
        return {field.name for field in fields if value & field.mask}

    async def command(self, name: str) -> None:
        await self.write(command=REGISTERS["command"].field(name).mask)

    async def counters(self) -> dict[str, int]:
        await self.command("snapshot")
        counts = {}
        for name in COUNTERS:
            low = await self.read(f"{name}_lo")
            high = await self.read(f"{name}_hi")
            counts[name] = high << 32 | low
        return counts

    async def check_counters(self) -> None:
        counters = await self.counters()
        assert {name: counters[name] for name in self.expected} == self.expected

    # Allocations

    @property
    def policy(self) -> Policy:
        """The policy that the registers now hold."""
        values = [self.settings["shed"]]
        for each in DESIGN.allocator_inputs:
            word, least = self.settings[INPUT_REGISTERS[each.name].name], each.values[0]
            values.append(each.values[(word - least) % len(each.values)])
        return policy_at(self.settings["budget"], tuple(values))

    @property
    def reference(self) -> AnyReference:
        return self.referee.reference(self.policy)

    def judge(self, gains: Floats, bits: Ints, policy: Policy | None = None) -> Ruling:
        """Rules on the allocator's answer. One that remembers must have every answer judged."""
        assert len(bits) == len(gains), f"{len(gains)} gains gave {len(bits)} results"
        return self.referee.judge(gains, bits, policy or self.policy)

    def send_gains(self, gains: Array) -> None:
        self.gains.send_nowait(np.asarray(gains, dtype="<f4").view("<u4").tolist())

    async def receive_bits(self) -> Ints:
        return np.array((await self.in_time(self.results.recv(), DESIGN.max_chains)).tdata)

    async def until_results_are_offered(self) -> None:
        """Waits for the first result of a frame, while the reader is paused."""
        if not self.dut.m_axis_bits_tvalid.value:
            await self.in_time(self.dut.m_axis_bits_tvalid.rising_edge)

    async def allocate(self, gains: Floats, *, exact: bool = False, **settings: int) -> Ints:
        """The RTL's bits, checked against the floating-point reference."""
        settings["chains"] = len(gains)
        await self.write(**{k: v for k, v in settings.items() if v != self.settings[k]})
        gains = np.asarray(gains, dtype=np.float32)
        self.send_gains(gains)
        bits = await self.receive_bits()
        expected, is_permitted, _ = self.judge(gains, bits)
        if not np.array_equal(bits, expected):
            where = f"at {now() * CLOCK_NS:,} ns, with a budget of {self.settings['budget']}"
            assert is_permitted and not exact, (
                f"{where}, {gains.tolist()} gave {bits}, not {expected}"
            )
            self.borderline += 1
            cocotb.log.info("borderline allocation %d of this test", self.borderline)
        return bits

    async def write_manual(self, bits: Ints) -> None:
        words = np.asarray(bits, dtype="<u4").tobytes()
        reply = await self.in_time(
            self.control.write(REGISTERS["manual"].address, words), len(bits)
        )
        assert reply.resp == OKAY

    async def load_manual(self, bits: Ints, *, wait: bool = True) -> None:
        await self.write(chains=len(bits))
        await self.write_manual(bits)
        await self.command("apply_manual")
        if wait:
            await self.until_ready()

    async def until_ready(self) -> None:
        deadline = now() + 2 * _PATIENCE
        while "busy" in await self.flags("status"):
            assert now() < deadline, "STATUS stays busy"
            await self.idle(8)

    def expect(self, bits: Ints) -> None:
        """Tells the scoreboard that ``bits`` have taken effect."""
        before = np.pad(self.bits, (0, DESIGN.max_chains - len(self.bits)))
        after = np.pad(bits, (0, DESIGN.max_chains - len(bits)))
        on, off = toggles(before, after)
        self.expected["switched_on"] += int(on)
        self.expected["switched_off"] += int(off)
        self.bits = np.asarray(bits)

    def draw(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def random_bits(self, chains: int) -> Ints:
        return self.rng.integers(DESIGN.max_bits + 1, size=chains)

    def random_gains(self, chains: int, spread_db: float = 15) -> Floats:
        return (10 ** self.rng.normal(0, spread_db / 10, chains)).astype(np.float32)

    # Samples

    def full_scale(self, samples: int, chains: int | None = None) -> Array:
        """Inputs that give each resolution its highest code."""
        top = 255 if DESIGN.external_comparators else 2**15 - 1
        return np.full_like(self.random_inputs(samples, chains), top)

    def random_inputs(self, samples: int, chains: int | None = None) -> Array:
        """Returns that many turns of any voltages, or of thermometer codes with a few bubbles."""
        if chains is None:
            chains = len(self.bits)
        shape = (samples * IN_A_BEAT, chains, 2)
        if not DESIGN.external_comparators:
            return self.rng.integers(-(2**15), 2**15, shape, dtype=np.int16)
        taps = np.arange(8 * thermometer_bytes(DESIGN.max_bits))
        clean = taps <= self.rng.integers(2**DESIGN.max_bits, size=(*shape, 1))
        flips = self.rng.random(clean.shape) < self.rng.choice([0, 0.02, 0.3], (*shape, 1))
        return np.packbits(clean ^ flips, axis=-1, bitorder="little")

    def beats(self, inputs: Array) -> list[int]:
        """The ``tdata`` of each beat. Spare lanes carry noise, which the core must ignore."""
        spare = -inputs.shape[1] % DESIGN.lanes
        if spare:
            noise = self.random_inputs(len(inputs) // IN_A_BEAT, spare)
            inputs = np.concatenate([inputs, noise], axis=1)
        return words(inputs)

    def send_block(self, inputs: Array) -> None:
        self.send_beats(self.beats(inputs))

    def send_beats(self, beats: list[int]) -> None:
        """Sends a block, with a mark on its first beat if the design wants one."""
        marks = [1] + [0] * (len(beats) - 1) if DESIGN.block_mark else None
        self.samples.send_nowait(AxiStreamFrame(beats, tuser=marks))

    async def receive_codes(self, beats: int) -> Ints:
        """The next block's codes, of shape (slots × beats, 2), with any lanes past the last chain.

        Their resolutions go to ``tags``.
        """
        frame = await self.in_time(self.codes.recv(), beats)
        raw = b"".join(beat.to_bytes(DESIGN.word_bytes, "little") for beat in frame.tdata)
        assert len(frame.tdata) == beats, (
            f"a block of {beats} beats came back as {len(frame.tdata)}"
        )
        tags = np.broadcast_to(np.array(frame.tuser or 0, dtype=object), beats)
        self.tags = np.frombuffer(
            b"".join(tag.to_bytes(DESIGN.lanes, "little") for tag in tags), np.uint8
        )
        return np.frombuffer(raw, np.uint8).reshape(-1, 2)

    async def check_block(self, inputs: Array, *, correct: bool | None = None) -> Ints:
        """Receives the codes of ``inputs``, and holds them against the model's ADC."""
        turns, chains = len(inputs) // IN_A_BEAT, inputs.shape[1]
        codes = await self.receive_codes(turns * -(-chains // DESIGN.lanes))
        codes = by_sample(DESIGN, codes, turns)
        if DESIGN.external_comparators:
            correct = bool(self.settings["correction"]) if correct is None else correct
            expected, bubbles = decode(inputs, self.bits, DESIGN.max_bits, correct=correct)
            self.expected["bubbles"] += int(bubbles.sum())
        else:
            expected = ideal_codes(inputs, self.bits)
        np.testing.assert_array_equal(codes[:, :chains], expected, f"at resolutions {self.bits}")
        assert not codes[:, chains:].any(), "a lane past the last chain has a code"
        tags = np.pad(self.bits, (0, codes.shape[1] - len(self.bits))) if self.bits.any() else 0
        if hasattr(self.dut, "m_axis_code_tuser"):
            assert (self.tags.reshape(turns, -1) == tags).all(), f"tags at resolutions {self.bits}"
        self.count_codes(expected)
        return expected

    def count_codes(self, codes: Ints) -> None:
        """Tells the scoreboard of a block."""
        highest = 2 ** self.bits[:, None] - 1
        self.expected["end_codes"] += int(
            (((codes == 0) | (codes == highest)) & (highest > 0)).sum()
        )
        self.expected["comparator_cycles"] += 2 * len(codes) * int(highest.sum())
        self.expected["blocks"] += 1

    async def convert(self, inputs: Array | int) -> Ints:
        """One checked block, of given inputs or of that many turns of random ones."""
        inputs = self.random_inputs(inputs) if isinstance(inputs, int) else inputs
        self.send_block(whole_beats(inputs))
        return (await self.check_block(whole_beats(inputs)))[: len(inputs)]

    async def begin_block(self, samples: int = 12) -> Array:
        """Starts a block and leaves it open. :meth:`finish_block` sends the rest."""
        inputs = self.random_inputs(samples)
        self.send_block(inputs)
        for _ in range(self.rng.integers(1, 5)):
            await self.in_time(self.transfer("s_axis_sample"))
        self.samples.pause = True
        return inputs

    async def finish_block(self, inputs: Array, *, correct: bool | None = None) -> None:
        self.samples.pause = False
        await self.check_block(inputs, correct=correct)

    async def transfer(self, port: str, *, last: bool = False) -> int:
        """Waits for the next transfer on a stream, or its next with ``tlast``. Returns the time."""
        names = ["tvalid", "tready"]
        if last:
            names.append("tlast")
        pins = [getattr(self.dut, f"{port}_{name}") for name in names]
        await RisingEdge(self.dut.aclk)
        while not all(pin.value for pin in pins):
            await RisingEdge(self.dut.aclk)
        return now()
