"""From a frame of floating-point gains to one key for every slot of the search."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.pipeline import axi_stream


def key_stream(keys: KeyFormat, slots: int) -> wiring.Signature:
    """Keys in order of their slot, without stalls."""
    return wiring.Signature({"valid": Out(1), "slot": Out(range(slots)), "key": Out(keys.width)})


class Intake(wiring.Component):
    """The allocator's input stage, which turns a frame of floating-point gains into keys.

    The intake takes one gain a clock, and each key follows its gain by one clock. After a frame it
    takes nothing until ``release``. :class:`~beambits_rtl.allocator.keys.KeyFormat` defines a key.
    Slots past the frame's end are filled with zeros. The intake has no model of its own, and is
    checked as part of the allocator.

    Members
    -------
    i : In(axi_stream(32))
        One float32 gain a beat, with ``tlast`` on the last. The proofs use a narrower format.
    o : Out(key_stream(keys, slots))
        One key for every slot of the search.
    release : In(1)
        A pulse lets the next frame in.
    busy : Out(1)
        The intake holds a frame, from the clock after the first gain until ``release``.
    loaded : Out(1)
        A pulse follows the last key by a clock.
    """

    def __init__(self, keys: KeyFormat, slots: int) -> None:
        self.keys = keys
        self.slots = slots
        super().__init__(
            {
                "i": In(axi_stream(keys.gain_width)),
                "o": Out(key_stream(keys, slots)),
                "release": In(1),
                "busy": Out(1),
                "loaded": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        keys = self.keys

        closed = Signal()
        taken = self.i.tvalid & ~closed
        m.d.comb += self.i.tready.eq(~closed)
        with m.If(taken):
            m.d.sync += [self.busy.eq(1), closed.eq(self.i.tlast)]
        with m.If(self.release):
            m.d.sync += [self.busy.eq(0), closed.eq(0)]

        slot = Signal(range(self.slots + 1))
        padding = Signal()
        padded = padding & (slot != self.slots)
        with m.If(taken | padded):
            m.d.sync += slot.eq(slot + 1)
        with m.If(taken & self.i.tlast):
            m.d.sync += padding.eq(1)
        with m.If(padding & ~padded):
            m.d.sync += [padding.eq(0), slot.eq(0)]

        mantissa = self.i.tdata[: keys.mantissa_bits]
        exponent = self.i.tdata[keys.mantissa_bits : -1]
        # The table splits a binary exponent into a step, in the two lowest bits, and an octave.
        m.submodules.thirds = thirds = memory.Memory(
            shape=2 + keys.octave_width,
            depth=2**keys.exponent_bits,
            init=[e % 3 | (e // 3 + keys.bias) << 2 for e in range(2**keys.exponent_bits)],
            attrs={"rom_style": "logic"},
        )
        base8 = thirds.read_port(domain="comb")
        m.d.comb += base8.addr.eq(exponent)

        m.d.sync += [
            self.o.valid.eq(taken | padded),
            self.o.slot.eq(slot),
            self.o.key.eq(Mux(taken & exponent.any(), Cat(mantissa, base8.data), 0)),
            self.loaded.eq(padding & ~padded),
        ]
        return m
