"""From the thresholds to each chain's bits, settling ties in order of index."""

from amaranth import C, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.pipeline import delay

# Clocks that a chain spends in each stage.
_READING = KeyFormat.LOOKUP_LATENCY
_DECIDING = KeyFormat.WEIGHT_LATENCY


class Rounding(wiring.Component):
    """The allocator's output stage, which turns the thresholds into each chain's resolution.

    Ties are settled in order of index. A chain that ties with the threshold rounds down while the
    budget is still exceeded. A chain that ties with the cutoff is shed while the share allows.

    The first result leaves six clocks after ``start``, and one for every other chain in use
    follows at one a clock. The stage has no model of its own, and is checked as part of the
    allocator.

    Members
    -------
    lookup : Out(keys.lookup(slots))
        Reads each chain's key from the search.
    settings : In(keys.settings)
        The chain count and the share to shed.
    start : In(1)
        A pulse says that ``thresholds`` is valid.
    thresholds : In(thresholds)
        The results of :class:`~beambits_rtl.allocator.search.ThresholdSearch`.
    valid : Out(1)
        ``bits`` and ``final`` hold a chain's result.
    bits : Out(resolution_width)
        The chain's resolution. It does not come from a register.
    final : Out(1)
        The chain is the last in use.
    """

    def __init__(self, keys: KeyFormat, slots: int, thresholds: wiring.Signature) -> None:
        self.keys = keys
        super().__init__(
            {
                "lookup": Out(keys.lookup(slots)),
                "settings": In(keys.settings),
                "start": In(1),
                "thresholds": In(thresholds),
                "valid": Out(1),
                "bits": Out(keys.design.resolution_width),
                "final": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        running = Signal()
        chain = Signal.like(self.lookup.slot, name="chain")
        last = chain + 1 == self.settings.chains
        with m.If(self.start):
            m.d.sync += running.eq(1)
        with m.If(running):
            m.d.sync += [chain.eq(Mux(last, 0, chain + 1)), running.eq(~last)]

        m.d.comb += self.lookup.slot.eq(chain)
        key = self.lookup.key

        valid = delay(m, running, "deciding", _READING + _DECIDING, reset=True)
        bits = self._bits(m, key, valid)
        shed = self._shed(m, key, valid)
        m.d.comb += [
            self.valid.eq(valid),
            self.bits.eq(Mux(shed, 0, bits)),
            self.final.eq(delay(m, last, "final_chain", _READING + _DECIDING)),
        ]
        return m

    def _bits(self, m: Module, key: Value, valid: Value) -> Value:
        """The resolution that Algorithm 1 gives, ``_DECIDING`` clocks after ``key``."""
        keys = self.keys
        cap = keys.design.max_bits
        above = delay(m, keys.octaves_above(key, self.thresholds.threshold), "above")
        level = above[: keys.design.resolution_width]
        off = (above < 0) | delay(m, keys.octave(key) == 0, "empty")
        capped = above >= cap
        tie = delay(m, keys.fraction(key) == keys.fraction(self.thresholds.threshold), "tie")

        ceiling = delay(m, Mux(off, 0, Mux(capped, cap, level + 1))[: len(level)], "ceiling")
        may_round = delay(m, tie & ~off & ~capped, "may_round")
        # In units of a 1-bit ADC's power. Going from 1 bit to none saves as much as from 2 to 1.
        saving = delay(m, ((C(1) << level)[1:] | (level == 0))[:cap], "saving")

        excess = Signal.like(self.thresholds.power_margin, name="excess", reset_less=True)
        rounds_down = may_round & (excess >= 0)
        with m.If(~valid):
            m.d.sync += excess.eq(self.thresholds.power_margin)
        with m.Elif(rounds_down):
            m.d.sync += excess.eq(excess - saving)
        return ceiling - rounds_down

    def _shed(self, m: Module, key: Value, valid: Value) -> Value:
        """Whether the energy rule switches the chain off, ``_DECIDING`` clocks after ``key``."""
        weak = delay(m, key < self.thresholds.cutoff, "weak", _DECIDING)
        tie = delay(m, key == self.thresholds.cutoff, "cutoff_tie", _DECIDING)
        weight = self.keys.weight(m, key, self.thresholds.top, "weight")

        balance = Signal.like(self.thresholds.gain_margin, name="balance", reset_less=True)
        with_chain = balance + weight
        with m.If(~valid):
            m.d.sync += balance.eq(self.thresholds.gain_margin)
        with m.Elif(tie):
            m.d.sync += balance.eq(with_chain)
        return self.settings.shed.any() & (weak | (tie & (with_chain < 0)))
