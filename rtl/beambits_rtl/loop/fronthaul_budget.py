"""The sum of bits that the chains may have, so that a packet fits its fronthaul."""

from amaranth import C, Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import (
    FRONTHAUL_FRACTION_BITS,
    MOST_LINK_BITS,
    MOST_METERED,
    overhead_bits,
)
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay


class FronthaulBudget(wiring.Component):
    """The fronthaul's budget: the most that the chains' resolutions may add up to.

    A packet of n samples may have ``2 n · chains · link_bits`` bits. Its codes take ``2 n`` for
    each bit of resolution, so::

        total = ⌊chains · link_bits − overhead / (2 n)⌋

    The division takes a clock for each bit, and ``done`` follows ``start`` by ``latency`` clocks.
    The result is bit-exact with ``beambits.allocation.water_filling.fronthaul_total``.

    Members
    -------
    start : In(1)
        A pulse begins the division.
    samples : In(range(MOST_METERED + 1))
        The block's length n, which is read with ``start``.
    link_bits : In(13)
        The LINK_BITS register, with 8 fractional bits.
    done : Out(1)
        A pulse says that ``total`` is new.
    total : Out(range(max_chains * max_bits + 1))
        The budget, saturated to its range. It holds until the next ``done``.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        # One less, so that the quotient and 1 more is the division rounded up.
        self._dividend = (overhead_bits(design.max_chains, design.word_bytes) << 7) - 1
        self.latency = self._dividend.bit_length() + 3
        super().__init__(
            {
                "start": In(1),
                "samples": In(range(MOST_METERED + 1)),
                "link_bits": In(range((MOST_LINK_BITS << FRONTHAUL_FRACTION_BITS) + 1)),
                "done": Out(1),
                "total": Out(range(design.max_chains * design.max_bits + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        most = self.design.max_chains * self.design.max_bits
        width = self._dividend.bit_length()
        divisor = Signal.like(self.samples, name="divisor", reset_less=True)
        remainder = Signal.like(divisor, name="remainder")
        # The dividend leaves at the top, while the quotient enters at the bottom.
        quotient = Signal(width, reset_less=True)
        steps = Signal(range(width + 1))

        trial = Cat(quotient[-1], remainder)
        difference = trial - divisor
        fits = difference >= 0
        with m.If(self.start):
            m.d.sync += [
                divisor.eq(self.samples),
                remainder.eq(0),
                quotient.eq(self._dividend),
                steps.eq(width),
            ]
        with m.Elif(steps.any()):
            m.d.sync += [
                remainder.eq(Mux(fits, difference, trial)),
                quotient.eq(Cat(fits, quotient)),
                steps.eq(steps - 1),
            ]

        allowed = delay(m, self.link_bits * C(self.design.max_chains), "allowed")
        left = delay(m, (allowed - quotient - 1) >> FRONTHAUL_FRACTION_BITS, "left")
        finished = delay(m, steps == 1, "finished", 2, reset=True)
        with m.If(finished):
            m.d.sync += self.total.eq(Mux(left < 0, 0, Mux(left > most, most, left)))
        m.d.sync += self.done.eq(finished)
        return m
