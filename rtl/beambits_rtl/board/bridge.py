"""The core behind a UDP port."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.board.gate import Gate
from beambits_rtl.board.parser import Parser
from beambits_rtl.board.runner import Runner
from beambits_rtl.board.sender import Sender
from beambits_rtl.board.slots import Slots
from beambits_rtl.board.streams import DATAGRAMS
from beambits_rtl.design import Design


class Bridge(wiring.Component):
    """The core behind a UDP port, which takes requests and sends replies.

    The parts are joined as follows::

        i → parser → gate → requests → runner and core → replies → sender → o
                       └────────────────── answers ──────────────────┘

    The bridge takes a word on every clock. If the sender is idle, a notice begins three clocks
    after the last word of its request. A reply waits until its request has run.
    ``docs/protocol.md`` specifies the protocol.

    Members
    -------
    i : In(DATAGRAMS)
        The received UDP payloads, in 32-bit words.
    o : Out(DATAGRAMS)
        The UDP payloads to send.
    millisecond : In(1)
        A strobe each millisecond, which times the session's lease.
    bad_frames : In(32)
        The Ethernet layer's count of bad frames, which the host is told.
    held : Out(1)
        A host has a session.
    """

    def __init__(self, design: Design, *, simulated: bool = False) -> None:
        self._runner = Runner(design)
        self._simulated = simulated
        super().__init__(
            {
                "i": In(DATAGRAMS),
                "o": Out(DATAGRAMS),
                "millisecond": In(1),
                "bad_frames": In(32),
                "held": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.parser = parser = Parser()
        m.submodules.gate = gate = Gate()
        m.submodules.requests = requests = Slots()
        m.submodules.runner = runner = self._runner
        m.submodules.replies = replies = Slots()
        m.submodules.sender = sender = Sender()

        wiring.connect(m, wiring.flipped(self.i), parser.i)
        wiring.connect(m, parser.o, gate.i)
        wiring.connect(m, gate.store, requests.i)
        wiring.connect(m, gate.turn, runner.turn)
        wiring.connect(m, runner.request, requests.o)
        wiring.connect(m, runner.reply, replies.i)
        wiring.connect(m, gate.answers, sender.i)
        wiring.connect(m, sender.kept, replies.o)
        wiring.connect(m, sender.o, wiring.flipped(self.o))

        identity, design = sender.identity, runner.design
        m.d.comb += [
            gate.millisecond.eq(self.millisecond),
            gate.ends_session.eq(runner.ends_session),
            self.held.eq(gate.held),
            identity.next_number.eq(gate.next_number),
            identity.max_chains.eq(design.max_chains),
            identity.max_bits.eq(design.max_bits),
            identity.binary_converter.eq(design.converter == "binary"),
            identity.simulated.eq(self._simulated),
            identity.held.eq(gate.held),
            identity.bad_frames.eq(self.bad_frames),
        ]
        m.d.sync += identity.clocks.eq(identity.clocks + 1)
        with m.If(parser.bad):
            m.d.sync += identity.bad_requests.eq(identity.bad_requests + 1)
        return m
