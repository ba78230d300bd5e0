"""The memory in which blocks wait for their own bits and scales."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import fifo, memory, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.pipeline import axi_stream, delay

_MOST_BLOCKS = 8
_ROOM_NOTICE = 2  # Beats that are still taken once the memory is seen to fill.
_VISIBLE_AFTER = 2  # Clocks. By then a beat is in the memory, and its block's end in the queue.


class BlockBuffer(wiring.Component):
    """A first-in, first-out buffer of blocks, in block RAM.

    The buffer takes a beat and gives a beat on every clock. Its memory may span the chip, so no
    signal that reaches all of it depends on a handshake. ``i.tready`` comes from a register, and a
    beat is not held on offer: the reader asks for it, and it arrives ``LATENCY`` clocks later. A
    beat can be asked for three clocks after it is taken. The buffer has no model in Python;
    ``beambits_sim.verification.buffering`` states what it guarantees.

    Members
    -------
    i : In(axi_stream(width))
        The blocks, with ``tlast`` on the last beat of each.
    i_damaged : In(1)
        With ``tlast``, the block on ``i`` is not whole.
    has_beat : Out(1)
        There is a beat to ask for.
    is_last : Out(1)
        That beat is the last of its block.
    ask : In(1)
        Asks for that beat. It may be high only with ``has_beat``.
    o_valid : Out(1)
        A beat arrives, on the three outputs below.
    o_data : Out(width)
        Its data.
    o_last : Out(1)
        It is the last of its block.
    o_damaged : Out(1)
        With ``o_last``, its block is not whole.
    """

    LATENCY = 2

    def __init__(self, width: int, depth: int) -> None:
        self.depth = depth
        super().__init__(
            {
                "i": In(axi_stream(width)),
                "i_damaged": In(1),
                "has_beat": Out(1),
                "is_last": Out(1),
                "ask": In(1),
                "o_valid": Out(1),
                "o_data": Out(width),
                "o_last": Out(1),
                "o_damaged": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, depth = self.i, self.depth
        taken = i.tvalid & i.tready
        write_at = Signal(range(depth))
        read_at = Signal(range(depth))
        for pointer, advances in ((write_at, taken), (read_at, self.ask)):
            with m.If(advances):
                m.d.sync += pointer.eq(Mux(pointer == depth - 1, 0, pointer + 1))

        m.submodules.beats = beats = memory.Memory(
            shape=len(i.tdata),
            depth=depth,
            init=[],
            # No beat is read on the clock that writes it.
            attrs={"ram_style": "block", "no_rw_check": 1},
        )
        write, read = beats.write_port(), beats.read_port()
        writing = delay(m, taken, "writing", reset=True)
        write_address = delay(m, write_at, "write_address")
        m.d.comb += [
            write.en.eq(writing),
            write.addr.eq(write_address),
            write.data.eq(delay(m, i.tdata, "write_data")),
            read.addr.eq(delay(m, read_at, "read_address")),
            self.o_data.eq(read.data),
        ]

        # A block's end is kept apart, so that it is known on the clock that asks for it.
        m.submodules.ends = ends = fifo.SyncFIFOBuffered(
            width=len(write_at) + 1, depth=_MOST_BLOCKS + 1
        )
        end_at, is_damaged = ends.r_data[:-1], ends.r_data[-1]
        m.d.comb += [
            ends.w_en.eq(writing & delay(m, i.tlast, "writing_last")),
            ends.w_data.eq(Cat(write_address, delay(m, self.i_damaged, "writing_damaged"))),
            self.is_last.eq(ends.r_rdy & (read_at == end_at)),
            ends.r_en.eq(self.ask & (read_at == end_at)),
            self.o_valid.eq(delay(m, self.ask, "arriving", self.LATENCY, reset=True)),
            self.o_last.eq(delay(m, self.is_last, "arriving_last", self.LATENCY)),
            self.o_damaged.eq(delay(m, is_damaged, "arriving_damaged", self.LATENCY)),
        ]

        spare = Signal(range(-1, depth), init=-1)  # One less than the beats that can be asked for.
        visible = delay(m, writing, "visible", _VISIBLE_AFTER - 1, reset=True)
        m.d.sync += spare.eq(spare + visible - self.ask)
        m.d.comb += self.has_beat.eq(~spare[-1])

        held = Signal(range(depth + 1))
        m.d.sync += held.eq(held + taken - delay(m, self.ask, "asked", reset=True))
        has_room = (held <= depth - _ROOM_NOTICE) & (ends.level < _MOST_BLOCKS - _ROOM_NOTICE)
        m.d.comb += i.tready.eq(delay(m, has_room, "has_room", reset=True))
        return m
