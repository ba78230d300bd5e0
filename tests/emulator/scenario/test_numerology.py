"""The sizes of an OFDM slot, against 3GPP's."""

import numpy as np
import pytest

from beambits.scenario.numerology import Numerology


@pytest.mark.parametrize("spacing_khz", [15, 30, 120, 960])
def test_slots_fill_each_half_millisecond_exactly(spacing_khz):
    grid = Numerology.fitting(12 * 66, 1e3 * spacing_khz)
    slots = spacing_khz // 15
    assert sum(map(grid.samples, range(slots))) == grid.sample_rate_hz / 1e3
    assert np.count_nonzero([grid.prefixes(slot) > 72 for slot in range(slots)]) == 2


def test_the_fft_leaves_a_guard_band():
    sizes = [Numerology.fitting(12 * blocks, 120e3).fft_size for blocks in (8, 66, 72, 73, 264)]
    assert sizes == [128, 1024, 1024, 2048, 4096]
