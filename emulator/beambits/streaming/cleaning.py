"""The detection and removal of a radio's artefacts: stale samples, DC, and swapped I and Q."""

from dataclasses import dataclass, replace

import numpy as np

from beambits.base.arrays import Array, Floats, abs2
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.signals import Signal

_MOST_SAMPLES, _MOST_VALUES = 2**14, 2**20  # That are looked at.
_FEWEST_SAMPLES = 64
_NOTABLE_DC = 0.05  # Of the power.
_PARTS = 4  # A DC offset is the same in each.
_DC_MEMORY = 2**16  # Samples.
_ENOUGH_FOR_A_MEDIAN = 256  # Samples. The median then errs by under a tenth of their spread.
_FEWEST_ZEROS = 8
_FAR_LOUDER = 10, 30  # Times the loudest of the later samples, and times their mean.


@dataclass(frozen=True)
class Cleaning:
    """A cleaning lists the corrections to a signal, in their order.

    The fields are ``stream``'s arguments.

    ``skip_bytes`` is for the reader of a raw file.
    """

    skip_bytes: int = 0
    skip_samples: int = 0
    swap_iq: bool = False
    remove_dc: bool = False

    def __post_init__(self) -> None:
        for name in ("skip_bytes", "skip_samples"):
            if getattr(self, name) < 0:
                raise InputError(f"{setting(name)} cannot be negative; give 0 or more")


def cleaned(signal: Signal, cleaning: Cleaning, block: int) -> Signal:
    """The signal after ``cleaning``. Its start is looked at once, and what would spoil a result
    draws a warning. Of a live signal, that start is the first ``block`` samples."""
    skipped = cleaning.skip_samples
    if signal.samples is not None and 0 < signal.samples <= skipped:
        raise InputError(
            f"{signal.name} has only {signal.samples:,} samples; lower {setting('skip_samples')}"
        )
    source = _Cleaner(signal, cleaning, block)
    captures = [
        each | {"core:sample_start": max(0, each["core:sample_start"] - skipped)}
        for each, later in zip(signal.captures, [*signal.captures[1:], None], strict=False)
        if later is None or later["core:sample_start"] > skipped
    ]
    length = None if signal.samples is None else signal.samples - skipped
    return replace(signal, read=source.read, samples=length, captures=captures)


class _Cleaner:
    """Reads a signal, and hands out the samples that were looked at before any others."""

    def __init__(self, signal: Signal, cleaning: Cleaning, block: int) -> None:
        self._signal = signal
        self._cleaning = cleaning
        self._at_once = max(1, min(_MOST_SAMPLES, _MOST_VALUES // signal.antennas))
        self._looked_at = block if signal.samples is None else self._at_once
        self._start: Array | None = None
        self._silence = 0  # Samples of zeros that come before those that were looked at.
        self._dc: Array | float = 0.0
        self._dc_samples = 0

    def read(self, count: int) -> Array:
        if self._start is None:
            self._start = self._begin()
        if zeros := min(count, self._silence):
            self._silence -= zeros
            silence = np.zeros((zeros, self._signal.antennas), self._start.dtype)
            return np.vstack([silence, self.read(count - zeros)]) if zeros < count else silence
        held, self._start = self._start[:count], self._start[count:]
        if len(held) == count:
            return held
        rest = self._cured(self._signal.read(count - len(held)))
        return np.vstack([held, rest]) if len(held) else rest

    def _begin(self) -> Array:
        left = self._cleaning.skip_samples
        while left and (count := len(self._signal.read(min(left, self._at_once)))):
            left -= count
        start = self._signal.read(self._looked_at)
        # A long silence in a file is only counted, so that what follows it is looked at.
        while self._signal.samples and len(start) == self._looked_at > 1:
            half = len(start) // 2
            if start[:half].any():
                break
            self._silence += half
            start = np.vstack([start[half:], self._signal.read(half)])
        with np.errstate(all="ignore"):  # What is not finite is refused later, with its place.
            if len(start) >= _FEWEST_SAMPLES:
                samples = start.astype(complex, copy=False)
                _look_at(samples, self._silence, self._signal.name, self._cleaning)
        return self._cured(start)

    def _cured(self, samples: Array) -> Array:
        if self._cleaning.swap_iq:
            samples = samples.imag + 1j * samples.real
        if not self._cleaning.remove_dc:
            return samples
        # A radio fills its gaps with zeros, which have no offset.
        is_sample = samples.any(axis=1) & np.isfinite(samples).all(axis=1)
        if count := int(np.count_nonzero(is_sample)):
            self._dc_samples = min(self._dc_samples, _DC_MEMORY) + count
            error = samples[is_sample].mean(axis=0) - self._dc
            self._dc = self._dc + error * count / self._dc_samples
        return samples - np.outer(is_sample, self._dc)


def _look_at(samples: Array, silence: int, name: str, cleaning: Cleaning) -> None:
    """Warns of a start that is unlike the rest of (samples, antennas), and of a DC offset.

    ``silence`` counts the zeros that came before them.
    """
    is_zero: Array = np.all(samples == 0, axis=1)
    if is_zero.all():
        return
    zeros = int(is_zero.argmin()) if silence else _leading_zeros(is_zero)
    some = samples[zeros :: max(1, len(samples) // _ENOUGH_FOR_A_MEDIAN)]
    power = abs2(samples - (np.median(some.real, axis=0) + 1j * np.median(some.imag, axis=0)))
    loud = _loud_start(power.sum(axis=1)[zeros:])
    if unlike := silence + zeros + loud:
        what = "far louder than the rest" if loud else "zeros"
        skip = setting("skip_samples", cleaning.skip_samples + unlike)
        warn(
            f"{name} begins with {unlike} samples that are {what}, which would set the "
            f"first scales and noise floor; if they are a radio's start-up or a header, add {skip}"
        )
    later = samples[zeros + loud :]
    share = _dc_share(later[later.any(axis=1)])
    if share > _NOTABLE_DC and not cleaning.remove_dc:
        warn(
            f"a DC offset is {share:.0%} of the power of {name}, and counts as signal; add "
            f"{setting('remove_dc', True)}"
        )


def _leading_zeros(is_zero: Array) -> int:
    """The zeros that a signal begins with, unless they are few, or such gaps come again."""
    count = int(is_zero.argmin())
    recurs = np.count_nonzero(is_zero[count:]) >= _FEWEST_ZEROS
    return 0 if count < _FEWEST_ZEROS or recurs else count


def _loud_start(power: Floats) -> int:
    """The samples, within the first quarter, up to the last that is far louder than all later."""
    loudest_after = np.maximum.accumulate(power[::-1])[::-1][1:]
    quarter = len(power) // 4
    stands_out = np.flatnonzero(power[:quarter] > _FAR_LOUDER[0] * loudest_after[:quarter])
    count = int(stands_out[-1]) + 1 if len(stands_out) else 0
    if count and power[:count].mean() > _FAR_LOUDER[1] * power[count:].mean() > 0:
        return count
    return 0


def _dc_share(samples: Array) -> float:
    """The share of the power that is in each antenna's mean, if that mean holds steady."""
    if len(samples) < _FEWEST_SAMPLES:
        return 0.0
    means = np.array([part.mean(axis=0) for part in np.array_split(samples, _PARTS)])
    dc_power = abs2(means.mean(axis=0)).sum()
    scatter = abs2(means - means.mean(axis=0)).sum(axis=1).mean()
    return float(dc_power / abs2(samples).mean(axis=0).sum()) if dc_power > 4 * scatter else 0.0
