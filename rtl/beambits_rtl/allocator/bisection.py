"""A binary search on a threshold, steered by a sum over all chains."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits_rtl.pipeline import sum_tree


def schedule(width: int) -> wiring.Signature:
    """The strobes that step a :class:`Bisection` through its passes.

    ``idle`` sets the trial to all ones and ``begin`` to its top bit alone. In each pass ``open``
    restarts the sum, ``add`` marks the clocks on which the adder tree has a row of chains, and
    ``decide`` settles the bit that is set in ``probe``.
    """
    return wiring.Signature(
        {
            "probe": Out(width),
            "idle": Out(1),
            "begin": Out(1),
            "open": Out(1),
            "add": Out(1),
            "decide": Out(1),
        }
    )


class Bisection(wiring.Component):
    """A binary search for the largest threshold at which ``keep`` holds.

    Each pass over the chains settles one bit of the threshold, from the top down. The search sums
    one row of costs a clock, and a row reaches ``balance`` after ``tree_depth(lanes) + 1`` clocks.
    ``trial`` and ``margin`` change a clock after ``schedule.decide``. Costs are unsigned integers,
    and their sum has ``total_width = cost_width + ⌈log₂ slots⌉`` bits, so it cannot overflow. The
    search has no model of its own, and is checked as part of the allocator.

    Members
    -------
    schedule : In(schedule(width))
        The strobes that step the search through its passes.
    costs : In(cost_width).array(lanes)
        What each chain of a row costs under ``trial``.
    limit : In(total_width)
        What all rows may cost together.
    balance : Out(signed(total_width + 1))
        ``Σ costs − limit − 1``, which is zero or more exactly when the limit is exceeded.
    keep : In(1)
        The trial is acceptable, so the bit under test stays set. The parent decides this from
        ``balance``.
    trial : Out(width)
        The threshold under trial, and after the last pass the result.
    margin : Out(signed(total_width + 1))
        The balance of the last trial that was kept.
    """

    def __init__(self, *, width: int, lanes: int, cost_width: int, slots: int) -> None:
        total_width = cost_width + ceil_log2(slots)
        super().__init__(
            {
                "schedule": In(schedule(width)),
                "costs": In(cost_width).array(lanes),
                "limit": In(total_width),
                "balance": Out(signed(total_width + 1)),
                "keep": In(1),
                "trial": Out(width),
                "margin": Out(signed(total_width + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = self.schedule
        row = sum_tree(m, list(self.costs), "row")

        balance = Signal.like(self.balance, name="running", reset_less=True)
        m.d.comb += self.balance.eq(balance)
        with m.If(step.open):
            m.d.sync += balance.eq(-1 - self.limit)
        with m.Elif(step.add):
            m.d.sync += balance.eq(balance + row)

        with m.If(step.idle):
            m.d.sync += self.trial.eq(-1)
        with m.Elif(step.begin):
            m.d.sync += self.trial.eq(1 << len(self.trial) - 1)
        with m.Elif(step.decide):
            settled = Mux(self.keep, self.trial, self.trial & ~step.probe)
            m.d.sync += self.trial.eq(settled | step.probe[1:])
            with m.If(self.keep):
                m.d.sync += self.margin.eq(balance)
        return m
