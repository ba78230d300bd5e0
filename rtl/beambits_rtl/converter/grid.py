"""Keeping blocks on a source's own grid, by the mark on each block's first beat."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.converter.converter import sample_stream
from beambits_rtl.design import Design

GRID = wiring.Signature({"cuts": Out(1), "doubts": Out(1), "ends": In(1), "step": In(1)})
"""The signals by which the grid and the framing describe the beat between them.

``ends`` says that it is the last of its block by count or by ``tlast``, and ``step`` that it
passes. ``cuts`` ends the block with it in any case, and ``doubts`` marks the block as damaged.
"""


GRID_REPORT = wiring.Signature({"off_grid": Out(1)})


def marked_stream(design: Design) -> wiring.Signature:
    """A stream of samples whose ``tuser`` is high on each block's first beat."""
    return wiring.Signature({**sample_stream(design).members, "tuser": Out(1)})


class Grid(wiring.Component):
    """The block grid, which makes every block begin on a beat that its source has marked.

    Each beat is delayed by one clock, so that it can end its block if the next is marked. If the
    source rested in between, a blank beat ends the block instead. Unmarked beats that follow a
    block's end are dropped. A block is damaged if a mark ends it, or if an unmarked beat follows on
    the very next clock. The grid has no model in Python.

    Members
    -------
    i : In(marked_stream(design))
        The samples from the core's port.
    o : Out(sample_stream(design))
        The same samples, for the framing.
    framing : Out(GRID)
        Where blocks end.
    report : Out(GRID_REPORT)
        A pulse on ``off_grid`` says that a mark came too early, or not after a block's end.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(
            {
                "i": In(marked_stream(design)),
                "o": Out(sample_stream(design)),
                "framing": Out(GRID),
                "report": Out(GRID_REPORT),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o, framing = self.i, self.o, self.framing
        holds = Signal()
        data = Signal.like(i.tdata, name="data", reset_less=True)
        is_open = Signal()  # A block has begun on `o`, and not ended.
        has_begun = Signal()  # Until the first mark, a source is just joined in mid-block.

        is_first = i.tvalid & i.tuser
        is_early = is_first & ((holds & ~framing.ends) | (~holds & is_open))
        is_stray = i.tvalid & ~i.tuser & ((holds & framing.ends) | (~holds & ~is_open))
        advances = framing.step | ~o.tvalid
        m.d.comb += [
            o.tdata.eq(data),
            o.tvalid.eq(holds | is_early),
            i.tready.eq(advances),
            framing.cuts.eq(is_early),
            framing.doubts.eq(is_early | is_stray),
        ]
        with m.If(advances):
            m.d.sync += [
                holds.eq(i.tvalid & ~is_stray),
                data.eq(i.tdata),
                o.tlast.eq(i.tvalid & i.tlast & ~is_stray),
            ]
        with m.If(framing.step):
            m.d.sync += [is_open.eq(~framing.ends & ~is_early), has_begun.eq(1)]
        m.d.sync += self.report.off_grid.eq(
            advances & (is_early | (is_stray & (has_begun | holds)))
        )
        return m
