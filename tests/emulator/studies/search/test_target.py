"""The target's correction of analysis by what samples have shown."""

import numpy as np

from beambits.studies.designs import ReceiverDesign
from beambits.studies.performance import Performance
from beambits.studies.search.target import Target, Trial

SIX_BITS = ReceiverDesign("fixed", 8, 6, "block", 1, None, "digital", None, gain_control="measured")


def test_a_late_design_of_two_widths_shows_that_a_cheaper_one_of_one_width_may_do():
    one = np.ones(1)
    short = Performance(
        design=SIX_BITS, bits=99 * one, seconds=one, users=one[None], joules=one, usage=one,
        switching_w=0,
    )  # fmt: skip
    finer = SIX_BITS._replace(budget_bits=7, coarse_bits=6, coarse_chains=7)
    assert not Target("throughput", 100).is_met(short)
    assert Target("throughput", 100, trials={finer: Trial(100, 103)}).is_met(short)
