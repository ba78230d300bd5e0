"""The property of the framing, with a source that loses and repeats beats."""

from amaranth import C, Module, Mux, ResetSignal, Signal
from amaranth.hdl import Assert, Assume, Cover
from amaranth.lib import wiring

from beambits_rtl import Design
from beambits_rtl.converter.admission import Admission
from beambits_rtl.converter.framing import Framing
from beambits_rtl.converter.table import ResolutionTable
from beambits_rtl.pipeline import delay

_CHAINS = 3
_SAMPLES = 2  # Of a block, at one a clock.


def framing(m: Module, samples_per_clock: int = 1) -> list[Signal]:
    """A block is whole and in order, or marked; and is marked only for a fault or a stall in it."""
    design = Design(max_chains=_CHAINS, max_bits=1, lanes=1, samples_per_clock=samples_per_clock)
    m.submodules.framing = frames = Framing(design)
    m.submodules.admission = gate = Admission(design)
    m.submodules.table = table = ResolutionTable(design)
    wiring.connect(m, frames.o, gate.i)
    wiring.connect(m, frames.place, table.place)
    wiring.connect(m, frames.block, gate.block)
    free_running = Signal()
    offers = Signal()  # The source offers a beat.
    advance = Signal(2)  # The chains since its last beat: 0 repeats a beat, and 2 loses one.
    started = delay(m, C(1), "started")
    m.d.comb += [
        Assume(~ResetSignal()),
        frames.settings.block_length.eq(_SAMPLES * samples_per_clock),
        frames.settings.block_length_written.eq(~started),
        frames.settings.marked.eq(1),
        frames.settings.free_running.eq(free_running),
        gate.settings.free_running.eq(free_running),
    ]

    # Each beat holds its true chain. One is lost or repeated, at most, from one mark to the next:
    # no mark could reveal two that cancel.
    before = Signal(range(_CHAINS), init=_CHAINS - 1)  # The chain of the last beat.
    slipped = Signal()  # A beat was lost or repeated since the last mark.
    had_fault = Signal()  # A beat was lost or repeated in this block.
    chain = (before + advance) % _CHAINS
    slips = advance != 1
    m.d.comb += [
        Assume((advance != 3) & ~(slips & slipped)),
        frames.i.tvalid.eq(offers & started),
        frames.i.tdata.eq(chain),
        frames.i.tlast.eq(chain == _CHAINS - 1),
    ]
    with m.If(frames.place.step):
        m.d.sync += [before.eq(chain), slipped.eq((slipped | slips) & ~frames.i.tlast)]
        m.d.sync += had_fault.eq((had_fault | slips) & ~frames.o.tlast)
    ever_slipped = Signal()
    m.d.sync += ever_slipped.eq(ever_slipped | (frames.place.step & slips))

    count = Signal(5)  # The beats of this block that have left.
    was_wrong = Signal()  # One of them was blank, or on the wrong chain.
    leaves = gate.o.tvalid & gate.o.tready
    is_wrong = was_wrong | gate.blank | (gate.o.tdata != count % _CHAINS)
    is_full = count == _CHAINS * _SAMPLES - 1
    with m.If(gate.report.flushing):
        m.d.sync += [count.eq(0), was_wrong.eq(0), Assert(~gate.o.tvalid)]
    with m.Elif(leaves):
        m.d.sync += [
            count.eq(Mux(gate.o.tlast, 0, count + 1)),
            was_wrong.eq(is_wrong & ~gate.o.tlast),
        ]
        m.d.sync += Assert(ever_slipped | slips | (is_full == gate.o.tlast))
    with m.If(leaves & gate.o.tlast):
        m.d.sync += [
            Assert(gate.damaged | (is_full & ~is_wrong)),
            Assert(~gate.damaged | gate.blank | had_fault | slips),
            Cover(gate.blank & ~ever_slipped),
            Cover(gate.damaged & ~gate.blank),
            Cover(~gate.damaged & ever_slipped),
        ]
    settings = gate.settings
    return [free_running, offers, advance, gate.o.tready, gate.empty, settings.stop, settings.flush]


def framing_of_two(m: Module) -> list[Signal]:
    """The claim ``framing`` holds at two samples a clock, in blocks of twice the samples."""
    return framing(m, 2)
