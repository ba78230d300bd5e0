"""Who holds the board, and which requests may run. This is what makes each run exactly once."""

from amaranth import Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.board.packets import LEASE_MS, VERSION, WINDOW, Operation, Status
from beambits_rtl.board.parser import PARSED
from beambits_rtl.board.streams import ANSWERS, PEER, SLOT_BITS, SLOT_WRITER

TURNS = stream.Signature(SLOT_BITS)
"""The slot whose request is to run. ``ready`` says that it has run, and that its reply is kept."""


class Gate(wiring.Component):
    """The session control, which stores one host's requests and offers them in order of number.

    Numbers go on from session to session, so a late copy of any request, ``OPEN`` included, has a
    number that has been used. A copy of one of the last ``WINDOW`` requests gets its reply again.

    The gate judges a datagram within the clock of ``i.sound``, and offers the request a clock later
    if it is the next to run. A request that has run is answered from the clock after
    ``turn.ready``, on the first clock on which no other is judged. ``docs/protocol.md`` specifies
    the protocol.

    Members
    -------
    i : In(PARSED)
        The datagrams from the parser.
    millisecond : In(1)
        A strobe each millisecond, which times the session's lease.
    store : Out(SLOT_WRITER)
        The write port of the requests' slots.
    turn : Out(TURNS)
        The slot whose request is to run.
    ends_session : In(1)
        With ``turn.ready``, says that this request was the session's last.
    answers : Out(ANSWERS)
        What to send. An answer that finds no room is lost, as on the wire, and its host asks again.
    held : Out(1)
        A host has a session.
    next_number : Out(32)
        The number of the next request to run, which wraps.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(PARSED),
                "millisecond": In(1),
                "store": Out(SLOT_WRITER),
                "turn": Out(TURNS),
                "ends_session": In(1),
                "answers": Out(ANSWERS),
                "held": Out(1),
                "next_number": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        header, operation = self.i.header, self.i.header.summary.kind
        session, holder = Signal(32), Signal(PEER)
        silent_ms = Signal(range(LEASE_MS + 1))
        filled = Signal(WINDOW)

        slot, next_slot = header.number[:SLOT_BITS], self.next_number[:SLOT_BITS]
        ahead = (header.number - self.next_number)[:32]
        same_session = (header.session == session) & session.any()
        from_holder = same_session & self.held
        opens = (operation == Operation.OPEN) & ~self.held & (ahead == 0) & header.session.any()
        continues = from_holder & (operation != Operation.OPEN) & (ahead < WINDOW)
        has_room = (opens | continues) & ~filled.bit_select(slot, 1)
        was_run = same_session & ahead[SLOT_BITS:].all()

        # Words are stored before their CRC is known, but only in a slot that is empty.
        refused_a_word = Signal()
        with m.If(self.i.payload):
            m.d.sync += refused_a_word.eq(~has_room | (refused_a_word & self.i.index.any()))
        m.d.comb += [
            self.store.place.slot.eq(slot),
            self.store.place.word.eq(self.i.index),
            self.store.word.eq(self.i.word),
            self.store.write.eq(self.i.payload & has_room),
            self.store.summary.eq(header.summary),
            self.turn.valid.eq(filled.bit_select(next_slot, 1)),
            self.turn.payload.eq(next_slot),
        ]

        def answer(peer: Value, session: Value, number: Value, status: Status) -> None:
            fields = self.answers.payload
            m.d.comb += [self.answers.valid.eq(1), fields.status.eq(status), fields.peer.eq(peer)]
            m.d.comb += [fields.session.eq(session), fields.number.eq(number)]

        def answer_sender(status: Status) -> None:
            answer(self.i.peer, header.session, header.number, status)

        with m.If(self.millisecond & (silent_ms != LEASE_MS)):
            m.d.sync += silent_ms.eq(silent_ms + 1)
        with m.If(self.i.sound):
            with m.If(from_holder & (header.version == VERSION)):
                m.d.sync += [silent_ms.eq(0), holder.eq(self.i.peer)]
            with m.If((header.version != VERSION) | (operation == Operation.IDENTIFY)):
                answer_sender(Status.IDENTITY)
            with m.Elif(operation == Operation.KEEP_ALIVE):
                pass
            with m.Elif(has_room & ~(refused_a_word & header.summary.count.any())):
                m.d.comb += self.store.seal.eq(1)
                m.d.sync += [filled.bit_select(slot, 1).eq(1), self.held.eq(1), silent_ms.eq(0)]
                m.d.sync += [session.eq(header.session), holder.eq(self.i.peer)]
                with m.If(ahead.any() & ~self.turn.valid):
                    answer_sender(Status.WAITING)
            with m.Elif(was_run):
                answer_sender(Status.DONE)
            with m.Elif(~from_holder & self.held & (operation == Operation.OPEN)):
                answer_sender(Status.BUSY)
            with m.Elif(~from_holder):
                answer_sender(Status.NO_SESSION)
        with m.Elif((silent_ms == LEASE_MS) & ~self.turn.valid):
            m.d.sync += [self.held.eq(0), filled.eq(0)]

        # A request that has run is answered on the first clock on which no other is judged.
        unanswered, ran = Signal(), Signal(32)
        with m.If(unanswered & ~self.i.sound):
            answer(holder, session, ran, Status.DONE)
            m.d.sync += unanswered.eq(0)
        with m.If(self.turn.valid & self.turn.ready):
            m.d.sync += [filled.bit_select(next_slot, 1).eq(0), unanswered.eq(1)]
            m.d.sync += [ran.eq(self.next_number), self.next_number.eq(self.next_number + 1)]
            with m.If(self.ends_session):
                m.d.sync += [self.held.eq(0), filled.eq(0)]
        return m
