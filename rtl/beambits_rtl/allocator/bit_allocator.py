"""The built-in bit allocator, assembled."""

from amaranth import EnableInserter, Module, Signal
from amaranth.lib import wiring

from beambits_rtl.allocator.intake import Intake
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.allocator.ports import allocator_ports
from beambits_rtl.allocator.rounding import Rounding
from beambits_rtl.allocator.search import ThresholdSearch

_STAGES = 8  # The clocks in the intake and the rounding.


class BitAllocator(wiring.Component):
    """The bit allocator, which chooses each chain's resolution by Algorithm 1 and the energy rule.

    It has the ports of :func:`~beambits_rtl.allocator.ports.allocator_ports`, with ``shed``, as a
    user's allocator does. Gains enter and results leave at one a clock. Without gaps or
    back-pressure, the time from first gain to last result does not depend on the gains, and is at
    most ``latency`` clocks.

    The allocator works in fixed point. Its results are checked against the floating-point
    ``beambits.allocation.reference.Reference``, which says where the two may differ.
    """

    def __init__(self, keys: KeyFormat) -> None:
        self.keys = keys
        self._search = search = ThresholdSearch(keys)
        self.latency = search.slots + search.latency + keys.design.max_chains + _STAGES
        super().__init__(allocator_ports(keys.gain_width, shed=True))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        search = self._search
        rounding = Rounding(self.keys, search.slots, search.o.signature)
        m.submodules.intake = intake = Intake(self.keys, search.slots)
        results = self.m_axis_bits

        # Between frames the rest stands still, after one more clock to clear it. That saves
        # power in a chip, and time in a simulator.
        awake = Signal(init=1)
        m.d.sync += awake.eq(intake.busy | self.s_axis_gain.tvalid)
        advances = awake & (results.tready | ~results.tvalid)
        m.submodules.search = EnableInserter(advances)(search)
        m.submodules.rounding = EnableInserter(advances)(rounding)

        settings = Signal(self.keys.settings)
        wiring.connect(m, wiring.flipped(self.s_axis_gain), intake.i)
        wiring.connect(m, intake.o, search.i)
        wiring.connect(m, rounding.lookup, search.lookup)
        wiring.connect(m, search.o, rounding.thresholds)
        m.d.comb += [
            settings.chains.eq(self.chains),
            settings.budget.eq(self.budget_bits),
            settings.shed.eq(self.shed),
            search.settings.eq(settings),
            search.clear.eq(~intake.busy),
            search.start.eq(intake.loaded),
            rounding.settings.eq(settings),
            rounding.start.eq(search.done),
            results.tvalid.eq(rounding.valid),
            results.tdata.eq(rounding.bits),
            results.tlast.eq(rounding.final),
            intake.release.eq(results.tvalid & results.tready & results.tlast),
        ]
        return m
