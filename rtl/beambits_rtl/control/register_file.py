"""The registers in hardware, built from the map."""

from collections.abc import Mapping

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.ports import INPUT
from beambits_rtl.control.axi_lite import REGISTER_BUS
from beambits_rtl.control.counter import Counter
from beambits_rtl.control.manual import ManualTable
from beambits_rtl.control.register_map import (
    DECERR,
    OKAY,
    SLVERR,
    Register,
    all_counters,
    input_registers,
    register_map,
)
from beambits_rtl.converter.admission import ADMISSION_SETTINGS
from beambits_rtl.converter.framing import FRAMING_SETTINGS
from beambits_rtl.design import Design
from beambits_rtl.loop.loop import loop_settings
from beambits_rtl.pipeline import delay, table_entries

_FAULT_COUNTS = "realignments", "lost_blocks"

_Strobes = dict[str, Value]
_Contents = dict[str, Value]


class RegisterFile(wiring.Component):
    """The register file, which holds the settings, flags, counters and manual table.

    It is built from :func:`~beambits_rtl.control.register_map.register_map`, which the benches also
    check it against. Read data and responses follow their address by one clock, and a setting
    changes a clock after ``bus.write``. An unmapped address gets DECERR and reads 0. A write that
    is partial, out of range or to a read-only register gets SLVERR and changes nothing.

    Members
    -------
    bus : In(REGISTER_BUS)
        The register bus.
    allocation : Out(KeyFormat(design).settings)
        The allocator's settings.
    framing : Out(FRAMING_SETTINGS)
        The framing's settings.
    admission : Out(ADMISSION_SETTINGS)
        The admission control's settings.
    reports : In(Signature(reports))
        An interface for each of ``reports``. A member drives the flag of its name in STATUS, sets
        that of its name in ERRORS or EVENTS with a pulse, or is added to the count of its name.
        ``allocating`` is part of the flag ``busy``.
    irq : Out(1)
        The interrupt, which comes from a register, a clock after the flag that raises it.
    loop : Out(loop_settings(design))
        In a closed loop, its settings.
    manual : Out(table_entries(resolution_width))
        In an open loop, the manual allocation, for the resolution table.
    manual_sending : Out(1)
        In an open loop, the manual allocation has the resolution table to itself.
    reset_allocator : Out(1)
        Unless the allocator is Algorithm 1, a pulse for that command.
    """

    def __init__(self, design: Design, reports: Mapping[str, wiring.Signature]) -> None:
        self.design = design
        self.map = register_map(design)
        members = {
            "bus": In(REGISTER_BUS),
            "allocation": Out(KeyFormat(design).settings),
            "framing": Out(FRAMING_SETTINGS),
            "admission": Out(ADMISSION_SETTINGS),
            "reports": In(wiring.Signature({name: Out(each) for name, each in reports.items()})),
            "irq": Out(1),
        }
        if design.closed_loop:
            members["loop"] = Out(loop_settings(design))
        else:
            members["manual"] = Out(table_entries(design.resolution_width))
            members["manual_sending"] = Out(1)
        if not design.has_algorithm_1:
            members["reset_allocator"] = Out(1)
        super().__init__(members)
        signals = self.reports.signature.flatten(self.reports)
        self._reported = {path[-1]: signal for path, _, signal in signals}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        written = self._decode_writes(m)
        commands = _layout(self.map["command"])
        command = commands(Mux(written["command"], self.bus.write_data[: commands.size], 0))

        if not self.design.has_algorithm_1:
            m.d.comb += self.reset_allocator.eq(command.reset_allocator)

        contents: _Contents = {name: C(each.reset or 0, 32) for name, each in self.map.items()}
        contents |= self._settings(m, written)
        contents |= self._flags(m, written, contents["interrupts"])
        contents |= self._counters(m, written, command.snapshot)
        if self.design.closed_loop:
            contents["status"] = self._gathered("status", busy=self._reported["allocating"])
            m.d.comb += [getattr(self.loop, n).eq(contents[n]) for n in self.loop.signature.members]
        else:
            contents |= self._manual_table(m, written, command.apply_manual)
        m.d.sync += self.admission.flush.eq(command.flush)
        for name in _FAULT_COUNTS:
            contents[name] = count = Signal(32, name=f"{name}_count")
            with m.If(self._reported[name]):
                m.d.sync += count.eq(count + 1)
        if self.design.fifo_words:
            contents["fifo_high_water"] = self._high_water(m, written["fifo_high_water"])

        self._answer_reads(m, contents)
        return m

    def _high_water(self, m: Module, restarts: Value) -> Value:
        level = delay(m, self._reported["fifo_level"], "fifo_level", reset=True)
        most = Signal.like(level, name="fifo_high_water")
        with m.If(restarts | (level > most)):
            m.d.sync += most.eq(level)
        return most

    def _gathered(self, register: str, **others: Value) -> Value:
        """The reported signal of each of a register's flags, in its place."""
        signals = self._reported | others
        flags = {field.lsb: signals[field.name] for field in self.map[register].fields}
        return Cat(flags.get(place, C(0)) for place in range(max(flags) + 1))

    def _answer_reads(self, m: Module, contents: _Contents) -> None:
        """The address is decoded on one clock, and the registers are gathered on the next."""
        word = self.bus.read_word
        gathered = C(0, 32)
        mapped = C(0)
        for name, register in self.map.items():
            chosen = delay(m, word.matches(*_patterns(register, len(word))), f"reads_{name}")
            gathered |= Mux(chosen, contents[name], 0)
            mapped |= chosen
        m.d.comb += self.bus.read_data.eq(gathered)
        m.d.comb += self.bus.read_response.eq(Mux(mapped, OKAY, DECERR))

    def _settings(self, m: Module, written: _Strobes) -> _Contents:
        held: _Contents = {}
        for name, register in self.map.items():
            if register.values and register.reset is not None:
                held[name] = Signal(register.values, init=register.reset, name=name)
                with m.If(written[name]):
                    m.d.sync += held[name].eq(self.bus.write_data)
        m.d.comb += [
            self.allocation.chains.eq(held.get("chains", self.design.max_chains)),
            self.allocation.budget.eq(held.get("budget", 0)),
            self.allocation.shed.eq(held.get("shed", 0)),
            self.framing.period.eq(held.get("period", 1)),
            self.framing.block_length.eq(held["block_length"]),
            self.framing.free_running.eq(held["free_running"]),
            self.framing.marked.eq(held["marked"]),
            self.admission.free_running.eq(held["free_running"]),
            self.admission.stop.eq(held["stop"]),
            self.framing.correction.eq(held["correction"]),
        ]
        for name, register in input_registers(self.design).items():
            m.d.comb += self.allocation[INPUT + name].eq(held[register.name])
        m.d.sync += [
            self.framing.period_written.eq(written.get("period", 0)),
            self.framing.block_length_written.eq(written["block_length"]),
        ]
        return held

    def _flags(self, m: Module, written: _Strobes, interrupts: Value) -> _Contents:
        flags: _Contents = {}
        for name in ("errors", "events"):
            raised = self._gathered(name)
            flags[name] = sticky = Signal(len(raised), name=f"sticky_{name}")
            cleared = Mux(written[name], self.bus.write_data[: len(raised)], 0)
            m.d.sync += sticky.eq(sticky & ~cleared | raised)
        m.d.sync += self.irq.eq((Cat(flags["events"], flags["errors"].any()) & interrupts).any())
        return flags

    def _counters(self, m: Module, written: _Strobes, snapshot: Value) -> _Contents:
        halves = {}
        for name in all_counters(self.design):
            increment = self._reported[name]
            m.submodules[name] = counter = Counter(len(increment))
            m.d.comb += [
                counter.increment.eq(increment),
                counter.snapshot.eq(snapshot),
                counter.load.eq(Cat(written[f"{name}_lo"], written[f"{name}_hi"])),
                counter.data.eq(self.bus.write_data),
            ]
            halves[f"{name}_lo"] = counter.value[:32]
            halves[f"{name}_hi"] = counter.value[32:]
        return halves

    def _manual_table(self, m: Module, written: _Strobes, apply: Value) -> _Contents:
        m.submodules.manual_table = manual = ManualTable(self.design)
        wiring.connect(m, manual.o, wiring.flipped(self.manual))
        m.d.comb += [
            manual.write.eq(written["manual"]),
            manual.write_chain.eq(self.bus.write_word),
            manual.write_bits.eq(self.bus.write_data),
            manual.read_chain.eq(self.bus.read_word),
            manual.chains.eq(self.allocation.chains),
            manual.apply.eq(apply),
            manual.hold.eq(self._reported["allocating"]),
            self.manual_sending.eq(manual.sending),
            self.bus.write_waits.eq(manual.frozen),
        ]
        busy = self._reported["allocating"] | manual.busy
        return {
            "manual": delay(m, manual.read_bits, "manual_bits"),
            "status": self._gathered("status", busy=busy),
        }

    def _decode_writes(self, m: Module) -> dict[str, Value]:
        """Answers writes, and returns a strobe for each register that takes one."""
        writable = [name for name, register in self.map.items() if register.access != "ro"]
        mapped = Signal()
        accepts = Signal(len(writable))
        with m.Switch(self.bus.write_word):
            for name, register in self.map.items():
                with m.Case(*_patterns(register, len(self.bus.write_word))):
                    m.d.comb += mapped.eq(1)
                    if name in writable:
                        fits = self.bus.write_whole & _within(self.bus.write_data, register.values)
                        m.d.comb += accepts.eq(fits.shift_left(writable.index(name)))
        chosen = delay(m, accepts, "chosen")
        refusal = Mux(delay(m, mapped, "was_mapped"), SLVERR, DECERR)
        m.d.comb += self.bus.write_response.eq(Mux(chosen.any(), OKAY, refusal))
        return {name: self.bus.write & chosen[index] for index, name in enumerate(writable)}


def _layout(register: Register) -> data.FlexibleLayout:
    fields = {field.name: data.Field(field.width, field.lsb) for field in register.fields}
    return data.FlexibleLayout(max(field.mask for field in register.fields).bit_length(), fields)


def _within(value: Value, values: range | None) -> Value | int:
    if values is None:
        return 1
    width = values[-1].bit_length()
    fits = value[width:] == 0
    if values[-1] < 2**width - 1:
        fits &= value[:width] <= values[-1]
    if values[0] > 0:
        fits &= value[:width] >= values[0]
    if values.step > 1:
        fits &= value[: exact_log2(values.step)] == 0
    return fits


def _patterns(register: Register, width: int) -> list[str]:
    """A register's word addresses, as one aligned pattern for each set bit of its count."""
    patterns = []
    word = register.address // 4
    for free in reversed(range(register.count.bit_length())):
        if register.count >> free & 1:
            patterns.append(f"{word >> free:0{width - free}b}" + "-" * free)
            word += 1 << free
    return patterns
