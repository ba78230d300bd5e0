"""Carries out one request on the core's buses."""

from amaranth import C, Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.board.gate import TURNS
from beambits_rtl.board.packets import MOST_CHAINS, WRITES, Operation, Status
from beambits_rtl.board.streams import SLOT_READER, SLOT_WRITER
from beambits_rtl.core import ControllerCore
from beambits_rtl.design import Design

_PATIENCE = 2**13  # Clocks for one request; several times the longest allocation.


class Runner(wiring.Component):
    """The request engine, which holds the core and carries out one request at a time on its buses.

    The runner reads a slot of requests, and writes what the core gives to the same slot of replies.
    Gains and samples pass at one a clock, so a request takes about as long as the core needs for
    it. A request that has not finished after ``_PATIENCE`` clocks gets ``STALLED`` and ends its
    session, and the next ``OPEN`` resets the core. ``docs/protocol.md`` specifies the operations.

    Members
    -------
    turn : In(TURNS)
        The slot whose request is to run. ``ready`` pulses when its reply is sealed.
    ends_session : Out(1)
        With ``turn.ready``, says that the request was a ``CLOSE`` or has stalled.
    request : Out(SLOT_READER)
        The read port of the requests' slots.
    reply : Out(SLOT_WRITER)
        The write port of the replies' slots.
    """

    def __init__(self, design: Design) -> None:
        if design.lanes != 1 or design.external_comparators:
            raise ValueError("a board's core has one lane, and takes voltages")
        if design.samples_per_clock > 1 or design.register_clock:
            raise ValueError("a board's core has one clock, and takes one sample on each")
        if design.max_chains > MOST_CHAINS:
            raise ValueError(f"max_chains is {design.max_chains}; a board takes 1 to {MOST_CHAINS}")
        self.design = design
        super().__init__(
            {
                "turn": In(TURNS),
                "ends_session": Out(1),
                "request": Out(SLOT_READER),
                "reply": Out(SLOT_WRITER),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, resetting = ControllerCore(self.design), Signal()
        m.submodules.core = ResetInserter(resetting)(core)
        request, reply, asked = self.request, self.reply, Signal(self.request.summary.shape())
        fetched, given = request.place.word, reply.place.word
        for slots in (request, reply):
            m.d.comb += slots.place.slot.eq(self.turn.payload)

        # The payload as a stream: `request.word` is on offer until it is taken.
        running, offered, taken = Signal(), Signal(), Signal()
        m.d.comb += request.read.eq(running & (~offered | taken))
        with m.If(request.read):
            m.d.sync += offered.eq(fetched != asked.count)
            with m.If(fetched != asked.count):
                m.d.sync += fetched.eq(fetched + 1)
        with m.If(reply.write):
            m.d.sync += given.eq(given + 1)

        def give(word: Value) -> None:
            m.d.comb += [reply.word.eq(word), reply.write.eq(1)]

        def pass_through(
            sink: wiring.PureInterface, source: wiring.PureInterface, word: Value
        ) -> None:
            m.d.comb += [sink.tvalid.eq(offered), taken.eq(sink.tready), source.tready.eq(1)]
            with m.If(source.tvalid):
                give(word)
                m.d.sync += reply.summary.last.eq(source.tlast)

        gains, bits = core.s_axis_gain, core.m_axis_bits
        samples, codes, axi = core.s_axis_sample, core.m_axis_code, core.s_axil
        for sink in (gains, samples):
            m.d.comb += [
                sink.tdata.eq(request.word),
                sink.tlast.eq(asked.last & (fetched == asked.count)),
            ]
        address, value = Signal(32), Signal(32)
        m.d.comb += [axi.awaddr.eq(address), axi.araddr.eq(address), axi.wdata.eq(value)]
        m.d.comb += [axi.wstrb.eq(0b1111), axi.bready.eq(1), axi.rready.eq(1)]
        for valid, ready in (
            (axi.awvalid, axi.awready),
            (axi.wvalid, axi.wready),
            (axi.arvalid, axi.arready),
        ):
            with m.If(ready):
                m.d.sync += valid.eq(0)

        waited = Signal(range(_PATIENCE + 1))
        m.d.sync += [waited.eq(Mux(running, waited + 1, 0)), resetting.eq(0)]

        def finish_if(done: Value) -> None:
            with m.If(done):
                m.next = "Sealing"
            with m.Elif(waited >= _PATIENCE):
                m.d.sync += reply.summary.kind.eq(Status.STALLED)
                m.next = "Sealing"

        with m.FSM() as steps:
            with m.State("Idle"), m.If(self.turn.valid):
                m.d.sync += [asked.eq(request.summary), fetched.eq(0), given.eq(0), offered.eq(0)]
                m.d.sync += [reply.summary.kind.eq(Status.DONE), reply.summary.last.eq(0)]
                m.next = "Sealing"
                with m.Switch(request.summary.kind):
                    with m.Case(Operation.OPEN):
                        m.d.sync += resetting.eq(1)
                    with m.Case(Operation.ACCESS):
                        m.next = "Address"
                    with m.Case(Operation.GAINS):
                        m.next = "Gains"
                    with m.Case(Operation.SAMPLES):
                        m.next = "Samples"
            with m.State("Gains"):
                pass_through(gains, bits, bits.tdata)
                finish_if(reply.summary.last & ~offered)
            with m.State("Samples"):
                pass_through(samples, codes, Cat(codes.tdata, codes.tuser))
                finish_if(given == asked.count)
            with m.State("Address"):
                m.d.comb += taken.eq(1)
                with m.If(offered):
                    m.d.sync += address.eq(request.word)
                    m.next = "Value"
                finish_if(given == asked.count)
            with m.State("Value"):
                writes = (address & WRITES).any()
                m.d.comb += taken.eq(1)
                m.d.sync += [value.eq(request.word), axi.arvalid.eq(~writes)]
                m.d.sync += [axi.awvalid.eq(writes), axi.wvalid.eq(writes)]
                m.next = "Response"
            with m.State("Response"):
                finish_if(C(0))
                with m.If(axi.bvalid | axi.rvalid):
                    give(Mux(axi.bvalid, axi.bresp, axi.rresp))
                    m.d.sync += value.eq(Mux(axi.bvalid, 0, axi.rdata))
                    m.next = "Contents"
            with m.State("Contents"):
                give(value)
                m.next = "Address"
            with m.State("Sealing"):
                m.d.comb += [reply.seal.eq(1), self.turn.ready.eq(1)]
                m.next = "Idle"
        m.d.comb += [
            running.eq(~steps.ongoing("Idle") & ~steps.ongoing("Sealing")),
            reply.summary.count.eq(given),
            self.ends_session.eq(
                (asked.kind == Operation.CLOSE) | (reply.summary.kind == Status.STALLED)
            ),
        ]
        return m
