"""Whether a closed loop without look-ahead keeps up with its signal."""

from collections.abc import Callable

import numpy as np

from beambits.base.arrays import Complexes, Ints
from beambits.base.errors import warn
from beambits.base.messages import setting
from beambits.frontend.detector import mean_power
from beambits.frontend.meter import START_UP_BLOCKS, Window
from beambits.frontend.quantizer import beta_table
from beambits.frontend.scaler import choose_scales, scaled_codes, scaled_values

_TOO_MUCH = 2.0  # Times the error that a look-ahead would have.


class Lateness:
    """Sums a loop's error beside that of scaling each block by itself, and warns if it is late.

    ``allocate`` gives the bits for a window.
    """

    def __init__(self, allocate: Callable[[Window], Ints]) -> None:
        self._allocate = allocate
        self._beta = beta_table("uniform")
        self._blocks = self._longest = 0
        self._error = self._least_error = 0.0
        self._has_warned = False

    def add(self, voltages: Ints, decoded: Complexes, own: Window) -> None:
        """Takes a block's (samples, chains, 2) voltages, what came of them, and their window."""
        self._blocks += 1
        self._longest = max(self._longest, len(voltages))
        if self._has_warned or self._blocks <= START_UP_BLOCKS:
            return
        signal = voltages.astype(np.float32).view(np.complex64)[..., 0]
        error = float(mean_power(decoded - signal).sum())
        bits = self._allocate(own)
        least = float(self._beta[bits] @ own.sums) / own.samples
        if error > _TOO_MUCH * least:  # That holds only for Gaussian samples, so measure it.
            scales = choose_scales(own.levels, bits)
            on_time = scaled_values(scaled_codes(voltages, bits, scales)[0], bits, scales)
            least = float(mean_power(on_time - signal).sum())
        self._error += error * len(voltages)
        self._least_error += least * len(voltages)
        if self._error > _TOO_MUCH * self._least_error > 0:
            self._has_warned = True
            excess_db = 10 * np.log10(self._error / self._least_error)
            warn(
                f"the loop is behind its signal: by block {self._blocks - 1}, scaling each block "
                f"by an earlier one has cost {excess_db:.1f} dB of error; add "
                f"{setting('look_ahead', self._longest)}"
            )
