"""The two searches of an allocation, which share their passes over the gains."""

from amaranth import Array, C, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import SHED_BITS
from beambits_rtl.allocator.bisection import Bisection, schedule
from beambits_rtl.allocator.bound import LowerBound
from beambits_rtl.allocator.intake import key_stream
from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.pipeline import delay, sum_tree, tree_depth

_MULTIPLIER_WIDTH = 17


class ThresholdSearch(wiring.Component):
    """The search for the threshold of Algorithm 1 and for the cutoff of the energy rule.

    The threshold is the largest key at which the allocation is still too expensive, by the budget
    or by the lower bound, when chains that tie with it round up. The cutoff is the largest key such
    that the gains below it hold at most the share to be shed. Each comes with its margin, from
    which the ties are settled.

    The search makes a pass over the stored keys for each bit of a key, whatever the gains. Two more
    passes come first: one sums the gains, and one waits for the share of that sum. ``done``
    therefore follows ``start`` by ``(keys.width + 2) · clocks per pass + 1`` clocks, which is 545
    in the default design. The search has no model of its own, and is checked as part of the
    allocator.

    Members
    -------
    i : In(key_stream(keys, slots))
        The keys to store, at most one a clock.
    lookup : In(keys.lookup(slots))
        Reads a stored key with a latency of three clocks, from ``done`` on.
    settings : In(keys.settings)
        The chain count, the budget and the share to shed, steady throughout a frame.
    clear : In(1)
        Forgets the last frame.
    start : In(1)
        A pulse begins the search, once every slot has its key.
    done : Out(1)
        A pulse says that ``o`` is valid.
    o : Out(wiring.Signature)
        The results, which hold until ``clear``: the highest octave ``top``, the keys ``threshold``
        and ``cutoff``, and their signed balances ``power_margin`` and ``gain_margin``.

    Attributes
    ----------
    lanes, rows, slots : int
        The keys that are compared on one clock, the rows of a pass, and their product.
    latency : int
        The clocks from ``start`` to ``done``.
    """

    def __init__(self, keys: KeyFormat) -> None:
        self.keys = keys
        chains = keys.design.max_chains
        self.lanes = min(16, 2 ** ceil_log2(-(-chains // 4)))
        self.rows = -(-chains // self.lanes)
        self.slots = self.lanes * self.rows
        # A row is read, compared, priced, and then summed.
        self._row_latency = 3 + tree_depth(self.lanes)
        self._pass_cycles = max(self.rows + self._row_latency, LowerBound.LATENCY) + 1
        self.latency = (keys.width + 2) * self._pass_cycles + 1

        size = {"width": keys.width, "lanes": self.lanes, "slots": self.slots}
        self._power = Bisection(cost_width=keys.design.max_bits, **size)
        self._gain = Bisection(cost_width=keys.weight_width, **size)
        thresholds = wiring.Signature(
            {
                "top": Out(keys.octave_width),
                "threshold": Out(keys.width),
                "power_margin": Out(self._power.margin.shape()),
                "cutoff": Out(keys.width),
                "gain_margin": Out(self._gain.margin.shape()),
            }
        )
        super().__init__(
            {
                "i": In(key_stream(keys, self.slots)),
                "lookup": In(keys.lookup(self.slots)),
                "settings": In(keys.settings),
                "clear": In(1),
                "start": In(1),
                "done": Out(1),
                "o": Out(thresholds),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        keys = self.keys
        m.submodules.power = power = self._power
        m.submodules.gain = gain = self._gain
        m.submodules.bound = bound = LowerBound(keys)

        row, summed, step = self._sequence(m)
        wiring.connect(m, step, power.schedule, gain.schedule)

        stored = [self._bank(m, lane, row) for lane in range(self.lanes)]
        wanted = delay(m, self.lookup.slot[: ceil_log2(self.lanes)], "wanted_lane", 2)
        found = Array(stored)[wanted] if len(wanted) else stored[0]
        m.d.comb += self.lookup.key.eq(delay(m, found, "found"))

        for lane, key in enumerate(stored):
            above = delay(m, keys.octaves_above(key, power.trial), f"above_{lane}")
            m.d.comb += power.costs[lane].eq(delay(m, self._price(above), f"price_{lane}"))
            weak = delay(m, key < gain.trial, f"weak_{lane}")
            weight = keys.weight(m, key, bound.top, f"weight_{lane}", counts=weak)
            m.d.comb += gain.costs[lane].eq(weight)

        budget = (self.settings.chains << self.settings.budget)[1 : len(power.limit) + 1]
        m.d.comb += [
            bound.valid.eq(self.i.valid),
            bound.key.eq(self.i.key),
            bound.clear.eq(self.clear),
            bound.settings.eq(self.settings),
            bound.trial.eq(power.trial),
            power.limit.eq(delay(m, budget, "budget")),
            power.keep.eq((power.balance >= 0) | bound.too_low),
            gain.limit.eq(self._share(m, summed)),
            gain.keep.eq(gain.balance < 0),
            self.o.top.eq(bound.top),
            self.o.threshold.eq(power.trial),
            self.o.power_margin.eq(power.margin),
            self.o.cutoff.eq(gain.trial),
            self.o.gain_margin.eq(gain.margin),
        ]
        return m

    def _sequence(self, m: Module) -> tuple[Value, Value, wiring.PureInterface]:
        """The row to read, a strobe when all gains have been summed, and the schedule.

        Every pass takes the same time. The first sums the gains, the second waits for the share
        of that sum, and each later one settles the bit of the two thresholds that is in ``probe``.
        """
        step = schedule(self.keys.width).create(path=("step",))
        phase = Signal(range(self._pass_cycles))
        ending = delay(m, phase == self._pass_cycles - 2, "ending", reset=True)
        with m.FSM() as passes:
            with m.State("Idle"), m.If(self.start):
                m.next = "Summing"
            with m.State("Summing"), m.If(ending):
                m.next = "Sharing"
            with m.State("Sharing"), m.If(ending):
                m.d.sync += step.probe.eq(1 << len(step.probe) - 1)
                m.next = "Probing"
            with m.State("Probing"), m.If(ending):
                m.d.sync += step.probe.eq(step.probe[1:])
                with m.If(step.probe[0]):
                    m.next = "Idle"
        row = Signal(range(max(2, self.rows)))  # The same as the phase, while searching.
        with m.If(~passes.ongoing("Idle")):
            m.d.sync += [count.eq(Mux(ending, 0, phase + 1)) for count in (phase, row)]
        with m.Else():
            m.d.sync += row.eq(Mux(self.start, 0, self.lookup.slot[ceil_log2(self.lanes) :]))
        summing = passes.ongoing("Summing")
        sharing = passes.ongoing("Sharing")

        first = self._row_latency
        m.d.sync += [
            self.done.eq(ending & step.probe[0]),
            step.open.eq(phase == first - 2),
            step.add.eq((phase >= first - 1) & (phase < first - 1 + self.rows)),
        ]
        m.d.comb += [
            step.idle.eq(self.clear),
            step.begin.eq(ending & sharing),
            step.decide.eq(ending & ~summing),
        ]
        return row, ending & summing, step

    def _bank(self, m: Module, lane: int, row: Value) -> Value:
        """Stores the keys of one lane, and returns that of ``row`` a clock later."""
        m.submodules[f"bank_{lane}"] = bank = memory.Memory(
            shape=self.keys.width, depth=max(2, 2 ** ceil_log2(self.rows)), init=[]
        )
        write, read = bank.write_port(), bank.read_port(domain="comb")
        lane_bits = ceil_log2(self.lanes)
        m.d.comb += [
            write.en.eq(self.i.valid & (self.i.slot[:lane_bits] == lane)),
            write.addr.eq(self.i.slot[lane_bits:]),
            write.data.eq(self.i.key),
            read.addr.eq(row),
        ]
        return delay(m, read.data, f"key_{lane}")

    def _price(self, above: Value) -> Value:
        """A chain's ADC power, in units of a 1-bit ADC's."""
        most = self.keys.design.max_bits - 1
        low, high = above[: most.bit_length()], above[most.bit_length() :]
        capped = high.any() | (low >= most)  # In two parts, so that it takes no carry chain.
        return Mux(above[-1], 0, Mux(capped, 1 << most, (C(1) << low)[: most + 1]))

    def _share(self, m: Module, summed: Value) -> Value:
        """The gain that may be shed. It is 0 until ``summed``, so that pass yields the total."""
        total = Signal.like(self._gain.limit, name="total", reset_less=True)
        with m.If(self.clear):
            m.d.sync += total.eq(0)
        with m.Elif(summed):
            m.d.sync += total.eq(self._gain.balance + 1)
        products = []
        for at in range(0, len(total), _MULTIPLIER_WIDTH):
            part = total[at : at + _MULTIPLIER_WIDTH]
            product = delay(m, part * self.settings.shed, f"part_{at}")
            products.append(product.shift_left(at))
        return sum_tree(m, products, "share")[SHED_BITS:]
