"""The deviations that the reference permits."""

import numpy as np

from beambits.allocation.reference import Reference


def test_a_difference_is_borderline_only_at_step_4_and_near_an_integer():
    def gains(second_bits):  # b̂ of the second chain, beside one that the cap of 3 clips.
        return np.array([(16 - 2**second_bits) ** 3, 2 ** (3 * second_bits)])

    reference = Reference(budget_bits=3, max_bits=3)
    assert reference.permits(gains(1 - 2**-11), np.array([[3, 1], [3, 2]])).all()
    assert not reference.permits(gains(1 - 2**-9), np.array([3, 2]))
    assert not reference.permits(gains(1 - 2**-11), np.array([2, 1]))
    close = np.array([1.0001, 1.0])  # Near integers too, but the ceilings do not fit.
    assert Reference(2, 7).permits(close, np.array([[2, 2], [2, 1], [3, 2]])).tolist() == [1, 0, 0]
