"""From a frame of floating-point gains to one key for every slot of the search."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.pipeline import axi_stream, delay


def key_stream(keys: KeyFormat, slots: int) -> wiring.Signature:
    """Keys in order of their slot, without stalls."""
    return wiring.Signature({"valid": Out(1), "slot": Out(range(slots)), "key": Out(keys.width)})


class Intake(wiring.Component):
    """The allocator's input stage, which turns a frame of floating-point gains into keys.

    The intake takes one gain a clock, and each key follows its gain by two clocks. After a frame it
    takes nothing until ``release``. :class:`~beambits_rtl.allocator.keys.KeyFormat` defines a key.
    The intake has no model of its own, and is checked as part of the allocator.

    Zeros, denormals, and negative, infinite and NaN gains become the key 0. Gains that a short
    frame lacks count as zero, and the rest of a long frame is dropped. Slots past the chain count
    are filled with zeros.

    Members
    -------
    i : In(axi_stream(32))
        One float32 gain a beat, with ``tlast`` on the last. The proofs use a narrower format.
    o : Out(key_stream(keys, slots))
        One key for every slot of the search.
    chains : In(range(max_chains + 1))
        The chain count, which must be steady from the clock after the first gain.
    release : In(1)
        A pulse lets the next frame in.
    busy : Out(1)
        The intake holds a frame, from the clock after the first gain until ``release``.
    loaded : Out(1)
        A pulse follows the last key by a clock.
    bad_gain : Out(1)
        The key on ``o`` stands for a negative, infinite or NaN gain.
    short_frame : Out(1)
        The key on ``o`` stands for a gain that the frame lacked.
    long_frame : Out(1)
        A gain past the chain count was dropped.
    """

    def __init__(self, keys: KeyFormat, slots: int) -> None:
        self.keys = keys
        self.slots = slots
        super().__init__(
            {
                "i": In(axi_stream(1 + keys.exponent_bits + keys.mantissa_bits)),
                "o": Out(key_stream(keys, slots)),
                "chains": In(range(keys.design.max_chains + 1)),
                "release": In(1),
                "busy": Out(1),
                "loaded": Out(1),
                "bad_gain": Out(1),
                "short_frame": Out(1),
                "long_frame": Out(1),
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
        arrived = delay(m, taken, "arrived", reset=True)
        gain = delay(m, self.i.tdata, "gain")

        slot = Signal(range(self.slots + 1))
        padding = Signal()
        wanted = arrived & (slot < self.chains)
        padded = padding & (slot != self.slots)
        with m.If(wanted | padded):
            m.d.sync += slot.eq(slot + 1)
        with m.If(arrived & closed):
            m.d.sync += padding.eq(1)
        with m.If(padding & ~padded):
            m.d.sync += [padding.eq(0), slot.eq(0)]

        mantissa = gain[: keys.mantissa_bits]
        exponent = gain[keys.mantissa_bits : -1]
        sign = gain[-1]
        bad = exponent.all() | (sign & gain[:-1].any())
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
            self.o.valid.eq(wanted | padded),
            self.o.slot.eq(slot),
            self.o.key.eq(Mux(wanted & ~bad & exponent.any(), Cat(mantissa, base8.data), 0)),
            self.loaded.eq(padding & ~padded),
            self.bad_gain.eq(wanted & bad),
            self.short_frame.eq(padding & (slot < self.chains)),
            self.long_frame.eq(arrived & ~wanted),
        ]
        return m
