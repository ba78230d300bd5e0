"""The core around allocators that misbehave, in Amaranth's simulator."""

import numpy as np
import pytest
from amaranth import Array, C, Module, Signal
from amaranth.lib import wiring
from amaranth.sim import Simulator

from beambits_rtl import Design, allocator_ports
from beambits_rtl.allocator.external import ExternalAllocator
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.shell import ANSWER_FAULTS, FRAME_FAULTS, AllocatorShell

DESIGN = Design(max_chains=6, max_bits=5, lanes=1, external_allocator=True)


class Reciter(wiring.Component):
    """Takes a gain on every other clock, and then gives the same (bits, tlast) beats."""

    def __init__(self, beats):
        self.beats = beats
        super().__init__(allocator_ports())

    def elaborate(self, platform):
        m = Module()
        i, o = self.s_axis_gain, self.m_axis_bits
        at = Signal(4)
        m.d.sync += i.tready.eq(~i.tready)
        m.d.comb += o.tdata.eq(Array(C(bits, 8) for bits, _ in self.beats)[at])
        m.d.comb += o.tlast.eq(Array(C(last, 1) for _, last in self.beats)[at])
        with m.If(i.tvalid & i.tready & i.tlast):
            m.d.sync += [o.tvalid.eq(1), at.eq(0)]
        with m.Elif(o.tvalid & o.tready):
            m.d.sync += [o.tvalid.eq(at != len(self.beats) - 1), at.eq(at + 1)]
        return m


def through_shell(gains, beats):
    """What the allocator saw of a frame for 3 chains, the results, the entries and the faults."""
    m = Module()
    m.submodules.shell = shell = AllocatorShell(KeyFormat(DESIGN))
    m.submodules.allocator = allocator = ExternalAllocator(DESIGN, Reciter(beats))
    wiring.connect(m, shell.allocator, allocator)
    m.d.sync += shell.entries.stored.eq(shell.entries.valid & shell.entries.last)
    m.d.comb += [shell.settings.chains.eq(3), shell.o.tready.eq(1)]
    words = np.array(gains, np.float32).view(np.uint32).tolist()
    seen, results, entries, faults = [], [], [], set()

    async def bench(context):
        inner = allocator.s_axis_gain
        for _ in range(50):
            context.set(shell.i.tvalid, bool(words))
            context.set(shell.i.tdata, words[0] if words else 0)
            context.set(shell.i.tlast, len(words) == 1)
            if words and context.get(shell.i.tready):
                del words[0]
            if context.get(inner.tvalid & inner.tready):
                gain = np.uint32(context.get(inner.tdata)).view(np.float32)
                seen.append((gain, context.get(inner.tlast)))
            if context.get(shell.o.tvalid):
                results.append((context.get(shell.o.tdata), context.get(shell.o.tlast)))
            if context.get(shell.entries.valid):
                entries.append((context.get(shell.entries.bits), context.get(shell.entries.used)))
            faults.update(
                n for n in FRAME_FAULTS + ANSWER_FAULTS if context.get(getattr(shell.faults, n))
            )
            await context.tick()
        assert not context.get(shell.busy)

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return seen, results, entries, faults


RIGHT = [(1, 0), (5, 0), (2, 1)]


@pytest.mark.parametrize(
    ("gains", "expected", "fault"),
    [
        ([1, 2, 3], [1, 2, 3], None),
        ([1e-40, -0.0, 3], [0, 0, 3], None),
        ([np.nan, -2, np.inf], [0, 0, 0], "bad_gain"),
        ([7], [7, 0, 0], "short_frame"),
        ([1, 2, 3, np.nan, 5], [1, 2, 3], "long_frame"),
    ],
)
def test_an_allocator_sees_only_whole_frames_of_usable_gains(gains, expected, fault):
    seen, results, _, faults = through_shell(gains, RIGHT)
    assert seen == list(zip(expected, [0, 0, 1], strict=True))
    assert not np.signbit([gain for gain, _ in seen]).any()
    assert results == RIGHT
    assert faults == {fault} - {None}


@pytest.mark.parametrize(
    ("beats", "bits", "fault"),
    [
        ([(4, 1)], [4, 0, 0], "short_answer"),
        ([(1, 0), (2, 0), (3, 0)], [1, 2, 3], "long_answer"),
        ([(1, 0), (2, 0), (3, 1), (4, 1)], [1, 2, 3], "long_answer"),
        ([(1, 0), (6, 0), (129, 1)], [1, 5, 5], "bad_answer"),
    ],
)
def test_a_wrong_answer_is_flagged_and_made_whole(beats, bits, fault):
    _, results, entries, faults = through_shell([1, 2, 3], beats)
    assert results == list(zip(bits, [0, 0, 1], strict=True))
    assert entries == [(each, 1) for each in bits] + [(0, 0)] * 3
    assert faults == {fault}
