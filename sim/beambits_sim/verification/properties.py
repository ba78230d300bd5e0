"""The formal properties. Each wraps real components; its ports are free inputs to the solver."""

from collections.abc import Callable
from dataclasses import dataclass

from amaranth import C, Cat, ClockSignal, Module, Mux, ResetSignal, Signal, Value
from amaranth.hdl import Assert, Assume, Cover
from amaranth.lib import wiring

from beambits_rtl import Controller, Design
from beambits_rtl.allocator.bit_allocator import BitAllocator
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.shell import AllocatorShell
from beambits_rtl.converter.adc import FlashBackEnd
from beambits_rtl.converter.converter import Converter
from beambits_rtl.converter.ladder import ComparatorEnables
from beambits_rtl.pipeline import delay
from beambits_sim.verification.buffering import buffering
from beambits_sim.verification.dynamic_range import dynamic_range
from beambits_sim.verification.framing import framing, framing_of_two
from beambits_sim.verification.packing import back_pressure, packing, packing_of_two, sample_order

BITS = Design.max_bits


@dataclass(frozen=True)
class Property:
    """A formal property, and how far the solver looks.

    ``build`` fills a module and returns its free inputs. A ``bounded`` property is checked for
    ``depth`` clocks from reset; any other is proved for all time by induction of that depth.
    Covers are searched for within ``cover_depth`` clocks.
    """

    build: Callable[[Module], list[Signal]]
    depth: int
    cover_depth: int
    bounded: bool = False


def budget(m: Module) -> list[Signal]:
    """No frame of gains, chain count, budget or share makes the allocator exceed the budget."""
    keys = KeyFormat(Design(max_chains=3, max_bits=3, lanes=1), exponent_bits=3, mantissa_bits=1)
    m.submodules.dut = dut = AllocatorShell(keys)
    m.submodules.allocator = allocator = BitAllocator(keys)
    wiring.connect(m, dut.allocator, allocator)
    gain = Signal(len(dut.i.tdata))
    asked = Signal(keys.settings)
    clock = Signal(8)
    m.d.sync += clock.eq(clock + 1)
    settings = Signal(keys.settings)
    with m.If(clock == 0):
        m.d.sync += settings.eq(asked)
        m.d.comb += Assume((asked.chains != 0) & (asked.budget != 0))
    m.d.comb += [
        Assume(~ResetSignal()),
        dut.settings.eq(settings),
        dut.i.tdata.eq(gain),
        dut.i.tvalid.eq((clock >= 1) & (clock <= 3)),
        dut.i.tlast.eq(clock == 3),
        dut.o.tready.eq(delay(m, dut.o.tvalid & ~dut.o.tready, "stalled")),
    ]

    spent = Signal(8)
    with m.If(dut.entries.valid):
        m.d.sync += spent.eq(spent + Mux(dut.entries.bits == 0, 0, C(1) << dut.entries.bits))
    finished = delay(m, dut.entries.valid & dut.entries.last, "finished")
    allowed = settings.chains << settings.budget
    m.d.comb += [
        Assert(spent <= allowed),
        Assert(~(dut.faults.short_answer | dut.faults.long_answer | dut.faults.bad_answer)),
        Cover(finished & (spent == allowed) & (settings.chains == 3)),
        Cover(dut.o.tvalid & dut.o.tready),  # Only ever after a stall.
    ]
    return [gain, asked.as_value()]


def _enables(m: Module) -> tuple[Signal, ComparatorEnables]:
    bits = Signal(range(BITS + 1))
    m.submodules.enables = enables = ComparatorEnables(BITS)
    m.d.comb += enables.bits.eq(bits)
    return bits, enables


def _adc(m: Module, enables: ComparatorEnables, comparators: Value, correct: Value) -> FlashBackEnd:
    adc = FlashBackEnd(BITS)
    m.submodules += adc
    m.d.comb += [
        Cat(adc.comparators).eq(comparators),
        Cat(adc.enables).eq(Cat(enables.o)),
        adc.bits.eq(enables.bits),
        adc.late_bits.eq(delay(m, enables.bits, "late_bits", adc.latency - 1)),
        adc.correct.eq(correct),
    ]
    return adc


def comparators_on(m: Module) -> list[Signal]:
    """At b bits exactly ``2**b − 1`` comparators are on, and tap 0 is not one."""
    bits, enables = _enables(m)
    on = sum(Cat(enables.o)[1:], start=C(0))
    m.d.sync += [Assert(on == (C(1) << bits) - 1), Assert(~enables.o[0][0])]
    m.d.sync += [Cover(on == 2**resolution - 1) for resolution in range(BITS + 1)]
    return [bits]


def gating(m: Module) -> list[Signal]:
    """Two ADCs whose enabled comparators agree give the same code, whatever the others read."""
    bits, enables = _enables(m)
    outputs = Signal(2**BITS)
    noise = Signal(2**BITS)
    correct = Signal()
    disturbed = noise & ~Cat(enables.o)
    one = _adc(m, enables, outputs, correct)
    other = _adc(m, enables, outputs ^ disturbed, correct)
    m.d.sync += [
        Assert((one.code == other.code) & (one.bubble == other.bubble)),
        Cover(delay(m, disturbed.any(), "was_disturbed", one.latency) & (one.code == 5)),
    ]
    return [bits, outputs, noise, correct]


def one_bubble(m: Module) -> list[Signal]:
    """One wrong comparator moves a code by at most one level, and none leaves it exact."""
    bits, enables = _enables(m)
    level = Signal(BITS)
    wrong = Signal(BITS)  # The tap of the wrong comparator, or 0, which has none.
    outputs = Cat((level >= tap) ^ (wrong == tap) for tap in range(2**BITS))
    adc = _adc(m, enables, outputs, C(1))
    true_code = delay(m, level >> (BITS - bits)[:3], "true_code", adc.latency)
    error = adc.code - true_code
    running = delay(m, C(1), "running", adc.latency)
    had_fault = delay(m, wrong.any(), "had_fault", adc.latency)
    had_bubble = delay(m, adc.bubble, "had_bubble", adc.latency - adc.BUBBLE_LATENCY)
    with m.If(running):
        m.d.sync += [
            Assert((error >= -1) & (error <= 1)),
            Assert((error == 0) | had_fault),
            Cover(error == 1),
            Cover(error == -1),
            Cover((error == 0) & had_bubble),
        ]
    return [bits, level, wrong]


def tags(m: Module) -> list[Signal]:
    """Whatever stalls, each code that leaves is that of the resolution that it is tagged with."""
    most = 3
    m.submodules.dut = dut = Converter(Design(max_chains=1, max_bits=most, lanes=1))
    asked = Signal(most)
    level = Signal(most)  # One voltage throughout, chosen on the first clock.
    started = delay(m, C(1), "started")
    with m.If(~started):
        m.d.sync += level.eq(asked)
    voltage = Cat(C(0, 16 - most), level[:-1], ~level[-1])
    m.d.comb += [
        Assume(~ResetSignal() & (started | ~dut.i.tvalid)),
        dut.i.tdata.eq(voltage.replicate(2)),
    ]
    tag = dut.o.tuser
    leaves = dut.o.tvalid & dut.o.tready
    with m.If(dut.o.tvalid):
        code = Cat(level >> (most - tag)[:2], C(0, 8 - most))
        m.d.sync += Assert((tag <= most) & (dut.o.tdata == code.replicate(2)))
    changed = delay(m, leaves & (tag == 1), "left_coarse") & leaves & (tag == most)
    m.d.sync += Cover(changed & (level == 5))
    return [asked, dut.row, dut.correct, dut.i.tvalid, dut.i.tlast, dut.o.tready]


def handshakes(m: Module) -> list[Signal]:
    """Whatever the inputs, a valid output holds, unchanged, until taken, reset or flushed."""
    dut = Controller(Design(max_chains=2, max_bits=2, lanes=1))
    m.submodules.dut = dut
    m.d.comb += dut.aclk.eq(ClockSignal())
    channels = {
        "m_axis_bits_t": ("data", "last"),
        "m_axis_code_t": ("data", "last", "user"),
        "s_axil_b": ("resp",),
        "s_axil_r": ("resp", "data"),
    }
    for prefix, fields in channels.items():
        valid = getattr(dut, f"{prefix}valid")
        ready = getattr(dut, f"{prefix}ready")
        payload = Cat(getattr(dut, prefix + field) for field in fields)
        stalled = delay(m, valid & ~ready, f"{prefix}_stalled")
        offered = delay(m, payload, f"{prefix}_offered")
        must_hold = stalled & dut.aresetn
        if prefix == "m_axis_code_t":
            must_hold &= ~dut.flushing
        with m.If(must_hold):
            m.d.sync += Assert(valid & (payload == offered))
        m.d.sync += Assert(dut.aresetn | ~valid)
        if prefix != "m_axis_bits_t":  # Out of reach with float32 gains; `budget` covers it.
            m.d.sync += Cover(stalled & ready & dut.aresetn)
    ports = dut.signature.members.items()
    return [getattr(dut, name) for name, port in ports if port.flow.name == "In" and name != "aclk"]


PROPERTIES = {
    "budget": Property(budget, depth=106, cover_depth=106, bounded=True),
    "dynamic_range": Property(dynamic_range, depth=16, cover_depth=16, bounded=True),
    "comparators_on": Property(comparators_on, depth=2, cover_depth=3),
    "gating": Property(gating, depth=9, cover_depth=10),
    "one_bubble": Property(one_bubble, depth=9, cover_depth=10),
    "tags": Property(tags, depth=20, cover_depth=20, bounded=True),
    "framing": Property(framing, depth=22, cover_depth=22, bounded=True),
    "framing_of_two": Property(framing_of_two, depth=18, cover_depth=18, bounded=True),
    "packing": Property(packing, depth=18, cover_depth=18, bounded=True),
    "packing_of_two": Property(packing_of_two, depth=18, cover_depth=18, bounded=True),
    "sample_order": Property(sample_order, depth=20, cover_depth=20, bounded=True),
    "back_pressure": Property(back_pressure, depth=15, cover_depth=16),
    "buffering": Property(buffering, depth=17, cover_depth=17, bounded=True),
    "handshakes": Property(handshakes, depth=4, cover_depth=16),
}
