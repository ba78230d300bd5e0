"""The course of a part of a block: the stretches in which neither the link nor the ADCs change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beambits.base.arrays import Array, Complexes, Floats, Ints
from beambits.frontend.clipping import driven
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import QuantizerName, beta_table

OVERLOAD_DB = 6.0
"""An input is overloaded when it is so far above the power that its gain is set for."""


@dataclass(frozen=True)
class Course:
    """A course has a row for each stretch. Powers are over the noise.

    Attributes
    ----------
    edges : (stretches + 1,), in samples from the part's start
    bits, setting : (stretches, chains), each ADC's resolution, and the power that its gain suits
    power : (stretches, chains), the input's true mean power, which only the meter may see
    amplitudes : (stretches, blockers), each blocker's, over its mean one in the block's channel
    """

    edges: Ints
    bits: Ints
    setting: Floats
    power: Floats
    amplitudes: Floats

    @property
    def lengths(self) -> Ints:
        return np.diff(self.edges)

    @property
    def spans(self) -> list[slice]:
        return list(map(slice, self.edges[:-1].tolist(), self.edges[1:].tolist()))

    @property
    def overloaded_samples(self) -> int:
        """The samples during which some chain is overloaded."""
        is_over = (self.power > self.setting * 10 ** (OVERLOAD_DB / 10)).any(axis=1)
        return int(self.lengths @ is_over)

    def holds(self) -> Iterator[tuple[slice, Ints]]:
        """Yields each span of samples in which the bits hold, with those bits."""
        firsts = np.flatnonzero([True, *(self.bits[1:] != self.bits[:-1]).any(axis=1)])
        edges = [*self.edges[firsts].tolist(), int(self.edges[-1])]
        return zip(map(slice, edges, edges[1:]), self.bits[firsts], strict=False)

    def within(self, span: slice) -> Iterator[tuple[int, slice]]:
        """Yields each stretch that ``span`` meets, with the samples that they share."""
        first, last = self.edges.searchsorted([span.start, span.stop - 1], "right") - 1
        for at in range(first, last + 1):
            yield at, slice(max(span.start, self.edges[at]), min(span.stop, self.edges[at + 1]))

    def believed(self, quantizer: QuantizerName) -> tuple[Floats, Floats]:
        """Returns each ADC's gain and distortion power, for an input at its setting."""
        beta = beta_table(quantizer)[self.bits]
        return 1 - beta, (1 - beta) * beta * self.setting

    def true(self, quantizer: QuantizerName) -> tuple[Floats, Floats]:
        """Returns the same for the input that it really has, by Bussgang's theorem."""
        gain, distortion = driven(quantizer, self.bits, 10 * np.log10(self.power / self.setting))
        return gain, distortion * self.power

    def without_adcs(self) -> Self:
        """Returns the course with one stretch wherever no blocker comes or goes."""
        firsts = np.flatnonzero([True, *(self.amplitudes[1:] != self.amplitudes[:-1]).any(axis=1)])
        rows = {name: getattr(self, name)[firsts] for name in _ROWS}
        return replace(self, edges=np.append(self.edges[firsts], self.edges[-1]), **rows)

    def as_rows(self) -> Floats:
        """Returns a row of numbers for each stretch, as a recording holds them."""
        return np.column_stack([self.edges[1:], *(getattr(self, name) for name in _ROWS)])

    @classmethod
    def of_rows(cls, rows: Array, chains: int) -> Self:
        stops, bits, setting, power, amplitudes = np.hsplit(rows, 1 + chains * np.arange(4))
        edges = np.append(0, stops[:, 0]).astype(np.int64)
        return cls(edges, bits.astype(np.int64), setting, power, amplitudes)


_ROWS = ("bits", "setting", "power", "amplitudes")


class Scaling:
    """Gain control along a course, from signals to voltages and from codes back to signals."""

    def __init__(self, course: Course, quantizer: QuantizerName) -> None:
        self._course, self._quantizer = course, quantizer
        self._controls: dict[int, GainControl] = {}

    def voltages(self, signal: Complexes, span: slice) -> Ints:
        """Returns the (samples, chains, 2) voltages for a ``span`` of the part's ``signal``."""
        parts = [self._control(at).voltages(signal[own]) for at, own in self._course.within(span)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def fill(self, levels: Complexes, start: int, codes: Ints) -> None:
        """Writes what ``codes`` stand for into the part's ``levels``, from the sample ``start``."""
        for at, own in self._course.within(slice(start, start + len(codes))):
            levels[own] = self._control(at).signal(codes[own.start - start : own.stop - start])

    def _control(self, at: int) -> GainControl:
        if at not in self._controls:
            course = self._course
            self._controls[at] = GainControl(course.setting[at], course.bits[at], self._quantizer)
        return self._controls[at]
