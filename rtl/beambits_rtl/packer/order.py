"""Codes in a packet's order, where chains take turns on the lanes with several samples each."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay


def ordered_beat(design: Design) -> wiring.Signature:
    """A beat of codes that cannot be stalled, with two ``codes`` and the ``bits`` of each slot.

    ``begins`` says that it is the first of a turn, which is one beat for each row.
    """
    flags = dict.fromkeys(("valid", "begins", "last", "damaged"), Out(1))
    return wiring.Signature(
        flags | {"codes": Out(16 * design.slots), "bits": Out(8 * design.slots)}
    )


class SampleOrder(wiring.Component):
    """A corner turn, from a row's samples side by side to a sample's rows side by side.

    A turn comes as R beats, each with S samples of one row. It leaves as R beats too, which hold
    sample 0 of every row, then sample 1 of every row, and so on. The stage takes a beat on every
    clock and never stalls. A turn begins to leave three clocks after its last beat came. A turn
    that a block's end cuts short leaves as just as many beats, whose codes mean nothing.

    Members
    -------
    i : In(ordered_beat(design))
        The beats as the converters give them. ``begins`` is not read.
    ends_turn : In(1)
        The beat on ``i`` is that of the last row, or the last of its block.
    o : Out(ordered_beat(design))
        The beats in a packet's order.

    Attributes
    ----------
    most_held : int
        The most beats that have come and not left.
    """

    def __init__(self, design: Design) -> None:
        self.design, beat = design, ordered_beat(design)
        self.most_held = design.rows + 3
        super().__init__({"i": In(beat), "ends_turn": In(1), "o": Out(beat)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, i, o = self.design, self.i, self.o
        width = ceil_log2(2 * self.most_held)
        sample = data.ArrayLayout(16 * design.lanes, design.samples_per_clock)
        stored = data.StructLayout({"codes": sample, "bits": 8 * design.lanes})
        m.submodules.beats = beats = memory.Memory(shape=stored, depth=2**width, init=[])
        m.submodules.tags = tags = memory.Memory(shape=3, depth=2**width, init=[])

        written, whole, read, first = (
            Signal(width, name=name) for name in ("written", "whole", "read", "first")
        )
        values = Cat(i.codes, i.bits), Cat(self.ends_turn, i.last, i.damaged)
        for port, value in zip((beats.write_port(), tags.write_port()), values, strict=True):
            m.d.comb += [port.en.eq(i.valid), port.addr.eq(written), port.data.eq(value)]
        with m.If(i.valid):
            m.d.sync += written.eq(written + 1)
            with m.If(self.ends_turn):
                m.d.sync += whole.eq(written + 1)

        tag = tags.read_port(domain="comb")
        ends_turn, last, damaged = tag.data
        reads = read != whole
        m.d.comb += tag.addr.eq(read)
        with m.If(reads):
            m.d.sync += read.eq(read + 1)
            with m.If(ends_turn):
                m.d.sync += first.eq(read + 1)
        m.d.comb += [
            o.valid.eq(delay(m, reads, "leaves", 2, reset=True)),
            o.begins.eq(delay(m, read == first, "begins", 2)),
            o.last.eq(delay(m, last, "last", 2)),
            o.damaged.eq(delay(m, damaged, "damaged", 2)),
        ]

        for part in range(design.samples_per_clock):
            row, number = self._place(m, part, reads, ends_turn)
            port = beats.read_port()
            m.d.comb += port.addr.eq(first + row)
            # A short turn would reach entries that were never written.
            exists = delay(m, row < (whole - first)[:width], f"exists_{part}")
            codes = port.data.codes[delay(m, number, f"number_{part}")]
            for name, value in (("codes", codes), ("bits", port.data.bits)):
                chosen = delay(m, Mux(exists, value, 0), f"{name}_{part}")
                m.d.comb += getattr(o, name).word_select(part, len(value)).eq(chosen)
        return m

    def _place(self, m: Module, part: int, reads: Value, ends_turn: Value) -> tuple[Value, Value]:
        """Returns the row, and the number of the sample, that one part of the next beat takes.

        Part p of a turn's beat k has the place ``k S + p``, which is ``number · R + row``.
        """
        rows, samples = self.design.rows, self.design.samples_per_clock
        row = Signal(range(rows), name=f"row_{part}", init=part % rows)
        number = Signal(range(samples), name=f"sample_{part}", init=part // rows)
        wraps = row >= rows - samples % rows
        with m.If(reads & ends_turn):
            m.d.sync += [row.eq(row.init), number.eq(number.init)]
        with m.Elif(reads):
            m.d.sync += [
                row.eq(row + samples % rows - Mux(wraps, rows, 0)),
                number.eq(number + samples // rows + wraps),
            ]
        return row, number
