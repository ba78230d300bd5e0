"""The registers in hardware, built from the map."""

from collections.abc import Mapping

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import COUNTERS
from beambits_rtl.control.axi_lite import REGISTER_BUS
from beambits_rtl.control.counter import Counter
from beambits_rtl.control.manual import ManualTable
from beambits_rtl.control.register_map import DECERR, OKAY, SLVERR, Register, register_map
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay, table_entries

SETTINGS = ("chains", "budget", "period", "shed", "correction")


class RegisterFile(wiring.Component):
    """Decodes the register bus, and holds the settings, flags, counters and manual table.

    An unmapped address gets DECERR and reads 0. A write that is partial, out of range or to a
    read-only register gets SLVERR and changes nothing.

    Members
    -------
    chains, budget, period, shed, correction : the settings
    restart : PERIOD was written
    allocating, pending, in_block : the status
    errors : a pulse for each flag
    increments : what to add to each counter on this clock
    manual : the manual allocation, on its way to the table
    """

    def __init__(self, design: Design, increment_widths: Mapping[str, int]) -> None:
        self.design = design
        self.map = register_map(design)
        flags = {field.name: Out(1) for field in self.map["errors"].fields}
        increments = {name: Out(increment_widths[name]) for name in COUNTERS}
        super().__init__(
            {name: Out(self.map[name].values, init=self.map[name].reset) for name in SETTINGS}
            | {
                "bus": In(REGISTER_BUS),
                "restart": Out(1),
                "allocating": In(1),
                "pending": In(1),
                "in_block": In(1),
                "errors": In(wiring.Signature(flags)),
                "increments": In(wiring.Signature(increments)),
                "manual": Out(table_entries(design.resolution_width)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        data = self.bus.write_data
        written = self._decode_writes(m)
        contents: dict[str, Value | int] = {
            name: register.reset or 0 for name, register in self.map.items()
        }

        def commanded(name: str) -> Value:
            return written["command"] & data[self.map["command"].field(name).lsb]

        for name in SETTINGS:
            contents[name] = getattr(self, name)
            with m.If(written[name]):
                m.d.sync += getattr(self, name).eq(data)
        m.d.comb += self.restart.eq(written["period"])

        raised = Cat(getattr(self.errors, field.name) for field in self.map["errors"].fields)
        contents["errors"] = errors = Signal(len(raised), name="sticky")
        m.d.sync += errors.eq(errors & ~Mux(written["errors"], data[: len(raised)], 0) | raised)

        snapshot = commanded("snapshot")
        for name in COUNTERS:
            increment = getattr(self.increments, name)
            m.submodules[name] = counter = Counter(len(increment))
            m.d.comb += [
                counter.increment.eq(increment),
                counter.snapshot.eq(snapshot),
                counter.load.eq(Cat(written[f"{name}_lo"], written[f"{name}_hi"])),
                counter.data.eq(data),
            ]
            contents[f"{name}_lo"], contents[f"{name}_hi"] = counter.value[:32], counter.value[32:]

        m.submodules.manual_table = manual = ManualTable(self.design)
        wiring.connect(m, manual.o, wiring.flipped(self.manual))
        m.d.comb += [
            manual.write.eq(written["manual"]),
            manual.write_chain.eq(self.bus.write_word),
            manual.write_bits.eq(data),
            manual.read_chain.eq(self.bus.read_word),
            manual.chains.eq(self.chains),
            manual.apply.eq(commanded("apply_manual")),
            manual.hold.eq(self.allocating),
        ]
        contents["manual"] = manual.read_bits
        contents["status"] = Cat(self.allocating | manual.busy, self.pending, self.in_block)

        read_data, response = Signal(32, reset_less=True), Signal(2, reset_less=True)
        m.d.sync += [read_data.eq(0), response.eq(DECERR)]
        with m.Switch(self.bus.read_word):
            for name, register in self.map.items():
                with m.Case(*_patterns(register, len(self.bus.read_word))):
                    m.d.sync += [read_data.eq(contents[name]), response.eq(OKAY)]
        m.d.comb += [self.bus.read_data.eq(read_data), self.bus.read_response.eq(response)]
        return m

    def _decode_writes(self, m: Module) -> dict[str, Value]:
        """Answers writes, and returns a strobe for each register that takes one."""
        writable = [name for name, register in self.map.items() if register.access != "ro"]
        mapped, accepts = Signal(), Signal(len(writable))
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


def _within(value: Value, values: range | None) -> Value | int:
    if values is None:
        return 1
    width = values[-1].bit_length()
    fits = value[width:] == 0
    if values[-1] < 2**width - 1:
        fits &= value[:width] <= values[-1]
    return fits & (value[:width] >= values[0]) if values[0] else fits


def _patterns(register: Register, width: int) -> list[str]:
    """A register's word addresses, as one aligned pattern for each set bit of its count."""
    patterns, word = [], register.address // 4
    for free in reversed(range(register.count.bit_length())):
        if register.count >> free & 1:
            patterns.append(f"{word >> free:0{width - free}b}" + "-" * free)
            word += 1 << free
    return patterns
