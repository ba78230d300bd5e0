"""The flash ADC: a ladder of comparators, of which each resolution enables a subset.

Comparator k, from 1 to ``2**max_bits − 1``, reads 1 when the voltage is at least
``k · 2**(16 − max_bits) − 2**15``. At b bits every ``2**(max_bits − b)``-th one is on.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Array, Bools, Floats, Ints
from beambits.base.formats import SAMPLE_BITS, thermometer_bytes

_DECISIONS_AT_ONCE = 2**16  # More would leave the cache.


def ideal_codes(voltages: Ints, bits: Ints) -> Ints:
    """An ideal ADC's code counts the enabled comparators that read 1: the voltage's top ``bits``.

    ``code = ⌊(voltage + 2**15) / 2**(16 − bits)⌋``

    Parameters
    ----------
    voltages : (samples, chains, 2), int16
    bits : (chains,)

    Returns
    -------
    (samples, chains, 2), uint8

    Examples
    --------
    >>> ideal_codes(np.array([[[-1, 16384]]], dtype=np.int16), np.array([2])).ravel()
    array([1, 3], dtype=uint8)
    """
    top = (voltages.reshape(len(voltages), -1) >> 8).astype(np.uint8)
    top ^= 0x80
    top >>= np.repeat(8 - bits, 2).astype(np.uint8)
    return top.reshape(voltages.shape)


def toggles(before: Ints, after: Ints) -> tuple[Ints, Ints]:
    """Counts the comparators that a change of resolution switches on, and those it switches off.

    An ADC switches ``|2**after − 2**before|`` of them, as in the paper's section "Energy
    Efficiency". ``before`` and ``after`` are (..., chains), in bits. Each count has the shape
    (...), and covers the I and Q ADCs of all chains.

    >>> [int(count) for count in toggles(np.array([0, 3]), np.array([2, 1]))]
    [6, 12]
    """
    change = 2 * (
        np.left_shift(1, after, dtype=np.int64) - np.left_shift(1, before, dtype=np.int64)
    )
    return np.maximum(change, 0).sum(axis=-1), np.maximum(-change, 0).sum(axis=-1)


@dataclass(frozen=True)
class Comparators:
    """``Comparators`` models all chains' flawed comparators. An LSB is the whole ladder's spacing.

    Attributes
    ----------
    offsets_lsb : (chains, 2, 2**max_bits), each comparator's fixed error
    noise_lsb : standard deviation of the noise on each decision
    settling_samples : for how long a comparator reads 0 after it is switched on
    """

    offsets_lsb: Floats
    noise_lsb: float = 0.0
    settling_samples: int = 0

    def read(
        self, voltages: Ints, bits: Ints, rng: np.random.Generator, *, before: Ints, age: int
    ) -> Ints:
        """Returns thermometer codes, packed as on the wire. Comparators that are off read 0.

        Parameters
        ----------
        voltages : (samples, chains, 2), int16
        bits, before : (chains,), the resolutions now and until the last switch
        rng : the source of the comparators' noise
        age : samples from that switch to the first of ``voltages``

        Returns
        -------
        (samples, chains, 2, bytes), uint8, in which bit k is comparator k
        """
        taps = self.offsets_lsb.shape[-1]
        max_bits = taps.bit_length() - 1
        packed = np.zeros((*voltages.shape, thermometer_bytes(max_bits)), dtype=np.uint8)
        unsettled = max(0, self.settling_samples - age)
        for chains, stride in _by_resolution(bits, max_bits):
            position = np.arange(stride, taps, stride)
            offsets = np.ascontiguousarray(self.offsets_lsb[chains, :, stride::stride])
            was_on = position % (taps >> before[chains, None, None].astype(np.int64)) == 0
            level = voltages.take(chains, axis=1) * np.float32(taps / 2**SAMPLE_BITS)
            reads = self._decide(level, position - taps // 2, offsets, rng)
            reads[:unsettled] &= was_on
            _by_chain(packed)[:, chains] = _by_chain(_pack(reads, stride, packed.shape[-1]))
        return packed

    def _decide(
        self, level: Floats, taps: Ints, offsets: Floats, rng: np.random.Generator
    ) -> Bools:
        """Compares each ``level`` of (samples, chains, 2) with its (chains, 2, taps) thresholds.

        It works on long rows, for speed.

        A level less its tap is exact in single precision, so the noise is added to that.
        """
        reads = np.empty((len(level), offsets.size), dtype=bool)
        places = np.resize(taps, offsets.size).astype(np.float32)
        step = max(1, _DECISIONS_AT_ONCE // offsets.size)
        for start in range(0, len(level), step):
            some = level[start : start + step]
            above = some.reshape(len(some), -1).repeat(len(taps), axis=1)
            above -= places
            if self.noise_lsb:
                noise = rng.standard_normal(above.shape, dtype=np.float32)
                above += np.multiply(noise, self.noise_lsb, out=noise)
            np.greater_equal(above, offsets.ravel(), out=reads[start : start + step])
        return reads.reshape(len(level), *offsets.shape)


def _pack(reads: Bools, stride: int, size: int) -> Ints:
    """Packs the (..., enabled) comparators, every ``stride``-th of a ladder, in ``size`` bytes."""
    if stride % 8 == 0:  # Each is bit 0 of a byte, which spares spreading them out as bits.
        packed = np.zeros((*reads.shape[:-1], size), dtype=np.uint8)
        for rank in range(reads.shape[-1]):  # Long columns copy faster than short rows.
            packed[..., (rank + 1) * stride // 8] = reads[..., rank].view(np.uint8)
        return packed
    ladder = np.zeros((*reads.shape[:-1], 8 * size), dtype=bool)
    ladder[..., stride : stride * (reads.shape[-1] + 1) : stride] = reads
    return np.packbits(ladder, axis=-1, bitorder="little")


def decode(thermometers: Array, bits: Ints, max_bits: int, *, correct: bool) -> tuple[Ints, Bools]:
    """Decodes thermometer codes as the RTL does: it gates, corrects bubbles and encodes.

    Correction gives each enabled comparator the majority of itself and its enabled neighbours,
    with a 1 below the ladder and a 0 above. The code is the rank of the highest that reads 1.

    Parameters
    ----------
    thermometers : (samples, chains, 2, bytes), uint8, in which bit k is comparator k
    bits : (chains,), each chain's resolution
    max_bits : the resolution of the whole ladder
    correct : whether to correct bubbles

    Returns
    -------
    codes : (samples, chains, 2), uint8
    bubbles : (samples, chains, 2), where correction changed a comparator
    """
    codes = np.zeros(thermometers.shape[:-1], dtype=np.uint8)
    bubbles = np.zeros(codes.shape, dtype=bool)
    for chains, stride in _by_resolution(bits, max_bits):
        # The enabled comparators go on the first axis, so that each step works on long rows.
        taps = np.arange(stride, 2**max_bits, stride)[:, None, None, None]
        in_bytes = np.moveaxis(thermometers.take(chains, axis=1), -1, 0)[taps.ravel() // 8]
        reads = (in_bytes & (1 << taps % 8).astype(np.uint8)) != 0
        if correct:
            edge = np.ones_like(reads[:1])
            below = np.concatenate([edge, reads[:-1]])
            above = np.concatenate([reads[1:], ~edge])
            outvoted = (reads != below) & (reads != above)
            _by_chain(bubbles)[:, chains] = _by_chain(outvoted.any(axis=0))
            reads ^= outvoted
        highest = (reads * (taps // stride).astype(np.uint8)).max(axis=0)
        _by_chain(codes)[:, chains] = _by_chain(highest)
    return codes, bubbles


def _by_chain(values: Array) -> Array:
    """Views a contiguous (samples, chains, ...) as (samples, chains), so items copy whole."""
    items = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
    return items.view(f"V{items.shape[-1] * items.itemsize}")[..., 0]


def _by_resolution(bits: Ints, max_bits: int) -> Iterator[tuple[Ints, int]]:
    """Yields, for each resolution in use, its chains and its enabled comparators' spacing."""
    for resolution in np.unique(bits[bits > 0]).tolist():
        yield np.flatnonzero(bits == resolution), 2 ** (max_bits - resolution)
