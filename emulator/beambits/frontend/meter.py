"""The closed loop's meter, bit-exact with the RTL's, and when what it measured takes effect."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.base.formats import LOG_BITS, LOGARITHMS, MOST_METERED

START_UP_BLOCKS = 2
"""Without look-ahead, every chain is off for the block that is measured first, and the next."""

_MANTISSA_BITS = 23


@dataclass(frozen=True)
class Window:
    """A window holds what the meter has summed over some samples.

    Attributes
    ----------
    sums : (chains,), the sum of I² + Q², in the voltages' least bit squared
    samples : how many samples were summed
    floor : the sum of the noise floor over those samples
    block_samples : the length of its last block, as far as that was measured
    """

    sums: Ints
    samples: int
    floor: int
    block_samples: int = 1

    @classmethod
    def of(cls, voltages: Ints, noise_floor: int) -> "Window":
        """The window of one block of (samples, chains, 2) int16 ``voltages``."""
        taken = voltages[:MOST_METERED].astype(np.float64)  # Exact to 2**53.
        flat = taken.reshape(len(taken), 2 * voltages.shape[1])
        sums = np.einsum("sc,sc->c", flat, flat).reshape(-1, 2).sum(axis=1).astype(np.int64)
        return cls(sums, len(taken), len(taken) * noise_floor, len(taken))

    @property
    def gains(self) -> Floats:
        """A chain's gain is its summed power above the floor, or that sum's scatter if larger.

        The scatter is ``sums / √samples``, with the root taken as a power of 2. The result is
        (chains,), truncated to float32.

        >>> Window(np.array([4000, 1024, 0]), 256, 1000).gains
        array([3000.,   64.,    0.], dtype=float32)
        """
        scatter = np.ldexp(_truncated(self.sums), -(self.samples.bit_length() // 2))
        above = _truncated(np.maximum(self.sums - self.floor, 0))
        return np.maximum(above, scatter).astype(np.float32)

    @property
    def levels(self) -> Ints:
        """A chain's level is the log₂ of its mean power, in 64ths."""
        return _logarithm(np.maximum(self.sums, 1)) - _logarithm(np.array(self.samples))


class PowerMeterModel:
    """The power meter sums each chain's power over windows, exactly as the RTL's does.

    A window closes after the first block, and at the end of each period of ``period`` blocks. A
    block is scaled by the last to close before the block before it. With a ``look_ahead``, each
    block is scaled by a window of its own, which has at most that many samples.

    Attributes
    ----------
    noise_floor : of I² + Q², for the samples that come next
    in_force : without look-ahead, the window that the next block is scaled by
    windows : how many have closed
    """

    def __init__(self, chains: int, period: int, look_ahead: int = 0) -> None:
        self._period = period
        self._look_ahead = look_ahead
        self._blocks = 0
        self._empty = Window(np.zeros(chains, np.int64), 0, 0)
        self._open = self._empty
        self._closed = Window(self._empty.sums, 1, 0)
        self.in_force = self._closed
        self.noise_floor = 0
        self.windows = 0

    def measure(self, voltages: Ints) -> Window:
        """Takes a block of (samples, chains, 2) ``voltages``. Returns the window that scales it."""
        if self._look_ahead:
            self.windows += 1
            return Window.of(voltages[: self._look_ahead], self.noise_floor)
        scaling, earlier = self.in_force, self._open
        added = Window.of(voltages[: MOST_METERED - earlier.samples], self.noise_floor)
        self._open = Window(
            earlier.sums + added.sums,
            earlier.samples + added.samples,
            earlier.floor + added.floor,
            min(len(voltages), MOST_METERED),
        )
        self.in_force = self._closed
        self._blocks += 1
        if self._blocks == 1 or self._blocks % self._period == 0:
            self._closed = self._open
            self._open = self._empty
            self.windows += 1
        return scaling


def _truncated(values: Ints) -> Floats:
    """Rounds integers down to the precision of float32."""
    fraction, exponent = np.frexp(values.astype(np.float64))
    return np.ldexp(np.floor(np.ldexp(fraction, _MANTISSA_BITS + 1)), exponent - _MANTISSA_BITS - 1)


def _logarithm(values: Ints) -> Ints:
    """Returns the log₂ of positive integers in 64ths, from the RTL's table."""
    fraction, exponent = np.frexp(values.astype(np.float64))
    below = np.ldexp(fraction, LOG_BITS + 1).astype(np.int64) - 2**LOG_BITS
    return ((exponent.astype(np.int64) - 1) << LOG_BITS) + np.array(LOGARITHMS)[below]
