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
    """Finds the largest threshold for which ``keep`` holds, a bit for each pass.

    Members
    -------
    costs : what a row of chains costs under ``trial``
    limit : what all rows may cost together
    balance : ``Σ costs − limit − 1``, so not negative exactly when the limit is exceeded
    keep : the verdict on this pass, which the owner draws from ``balance``
    trial : the threshold under trial, and after the last pass the result
    margin : the balance of the result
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
