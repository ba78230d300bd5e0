"""The allocator that gives each chain the bits which its own input power needs."""

from amaranth import C, EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In

from beambits.base.formats import MARGIN_THRESHOLD, RELEASE_INTERVALS
from beambits_rtl.allocator.ports import allocator_ports
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

_FACTOR_OF_4 = 24  # Adding 1 at this bit of a float32 adds 2 to its exponent.


class DynamicRangeAllocator(wiring.Component):
    """The ``dynamic-range`` allocator: one bit, and one more for each 6 dB above a threshold.

    It has the ports of :func:`~beambits_rtl.allocator.ports.allocator_ports`, as a user's allocator
    does. It takes a gain on every clock, and offers that gain's result ``LATENCY`` clocks later.
    Positive floats sort as their words do, so it needs one subtraction and no logarithm, and is
    exact. Its reference is ``beambits.allocation.dynamic_range``.

    Members
    -------
    margin_threshold : In(31)
        The most input power over the noise for which 1 bit keeps the margin, as a float32.
    release_intervals : In(16)
        Bits fall once this many further frames in a row have asked for fewer. They rise at once.
    """

    LATENCY = 3

    def __init__(self, max_chains: int = Design.max_chains) -> None:
        self._max_chains = max_chains
        registers = {each.name: In(each.width) for each in (MARGIN_THRESHOLD, RELEASE_INTERVALS)}
        super().__init__({**allocator_ports().members, **registers})

    def elaborate(self, platform: object) -> Module:
        m, stages = Module(), Module()
        gains, results = self.s_axis_gain, self.m_axis_bits
        m.d.comb += gains.tready.eq(results.tready | ~results.tvalid)
        m.submodules.stages = EnableInserter(gains.tready)(stages)

        excess = delay(stages, gains.tdata[:31] - self.margin_threshold - 1, "excess")
        needed = Mux(excess < 0, 1, excess[_FACTOR_OF_4:31] + 2)
        wanted = delay(stages, _at_most(needed, self.budget_bits), "wanted")
        arrives = delay(stages, gains.tvalid, "arrives", 2, reset=True)
        is_last = delay(stages, gains.tlast, "is_last", 2)
        stages.d.sync += [
            results.tvalid.eq(arrives),
            results.tlast.eq(is_last),
            results.tdata.eq(self._held(stages, wanted, arrives)),
        ]
        return m

    def _held(self, m: Module, wanted: Value, arrives: Value) -> Value:
        """Returns a chain's bits, and stores them with the frames that have asked for fewer."""
        gains = self.s_axis_gain
        chain = Signal(range(self._max_chains))
        known = Signal(range(self._max_chains + 1))  # A memory has no reset, so this counts.
        with m.If(gains.tvalid):
            m.d.sync += [
                chain.eq(Mux(gains.tlast, 0, chain + 1)),
                known.eq(known + (chain == known)),
            ]
        layout = data.StructLayout({"bits": 4, "waited": RELEASE_INTERVALS.width})
        m.submodules.states = states = memory.Memory(shape=layout, depth=self._max_chains, init=[])
        read, write = states.read_port(), states.write_port()
        is_new = delay(m, chain == known, "is_new")
        before = delay(m, Mux(is_new, C(0), read.data.as_value()), "before")
        held, waited = _at_most(layout(before).bits, self.budget_bits), layout(before).waited

        waits = (wanted < held) & (waited < self.release_intervals)
        bits = Mux(waits, held, wanted)
        m.d.comb += [
            read.addr.eq(chain),
            write.addr.eq(delay(m, chain, "answered_chain", 2)),
            write.en.eq(arrives),
            write.data.bits.eq(bits),
            write.data.waited.eq(Mux(waits, waited + 1, 0)),
        ]
        return bits


def _at_most(value: Value, most: Value) -> Value:
    return Mux(value < most, value[: len(most)], most)
