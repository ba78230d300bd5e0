"""The naming of an array's axes by ``--axes``, real and imaginary parts included."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from beambits.base.arrays import Array, dimensions
from beambits.base.errors import InputError, suggestion
from beambits.base.messages import setting
from beambits.files.stored import Index, Stored

_IQ = "iq"
_NEVER_DROPPED = ("antenna", _IQ)


@dataclass(frozen=True)
class NamedArray:
    """An array whose axes have names. An ``iq`` axis is gone, and has made it complex.

    Attributes
    ----------
    names : one for each axis of ``stored``; None for an axis of length 1 that was given none
    understood : the names that were used, as ``--axes`` would give them
    """

    stored: Stored
    names: list[str | None]
    understood: str

    def axes_called(self, name: str) -> list[int]:
        return [at for at, each in enumerate(self.names) if each == name]

    def lengths(self, name: str) -> tuple[int, ...]:
        """Returns the lengths of the axes with this name that are longer than 1."""
        return tuple(n for at in self.axes_called(name) if (n := self.stored.shape[at]) > 1)

    def length(self, name: str) -> int:
        """Returns the product of the lengths of the axes with this name, or 1 if there is none."""
        return math.prod(self.lengths(name))


def name_axes(stored: Stored, axes: str, known: Sequence[str], label: str) -> NamedArray:
    """Gives the names in ``axes``, which has commas between them, to the axes of an array.

    Axes of length 1 may go unnamed. An ``iq`` with no axis of its own is interleaved. ``label`` is
    what messages call the array.

    >>> import numpy as np
    >>> array = Stored.of(np.arange(4).reshape(1, 1, 1, 4))
    >>> named = name_axes(array, "Samples, iq", ["antenna", "sample"], "x")
    >>> named.names, named.stored.load().ravel()
    ([None, None, None, 'sample'], array([0.+1.j, 2.+3.j]))
    """
    words = [word.strip().lower().removesuffix("s") for word in axes.split(",")]
    for word in words:
        if word not in (*known, _IQ):
            raise InputError(
                f"{setting('axes')} has no axis {word!r}; {suggestion(word, (*known, _IQ))}"
            )
    names = _fit(words, stored)
    if _IQ not in words:
        named = NamedArray(stored, names, _listed(names)) if names else None
    elif stored.is_complex or words.count(_IQ) > 1:
        cause = "is complex already" if stored.is_complex else "can have only one iq axis"
        raise InputError(f"{label} {cause}; drop iq from {setting('axes')}")
    else:
        named = _with_iq(stored, words, names, label)
    if not named:
        raise InputError(
            f"{label} has shape {dimensions(stored.shape)}, but {setting('axes')} names "
            f"{len(words)}; name each axis longer than 1 as one of {', '.join((*known, _IQ))}"
        )
    for axis in stored.ragged:
        if (name := (names or named.names)[axis]) != "path":
            raise InputError(
                f"the members of {stored.name} in {label} differ along their {name} axis; only "
                f"path axes may differ, so check {setting('axes')}, or choose one member"
            )
    return named


def advice_if_real(named: NamedArray) -> str:
    """Returns the ways in which an array that was read as real may be complex after all."""
    names = [name for name in named.names if name]
    lengths = [n for n, name in zip(named.stored.shape, named.names, strict=True) if name]
    ways = []
    if 2 in lengths and len(names) > 1:
        at = max(at for at, length in enumerate(lengths) if length == 2)
        axes = _listed([*names[:at], _IQ, *names[at + 1 :]])
        ways.append(
            f"if its axis of 2 holds the real and imaginary parts, add {setting('axes', axes)}"
        )
    count = named.length("antenna") if {"sample", "antenna"} <= set(names) else 0
    if count > 2 and count % 2 == 0:
        at = names.index("antenna")
        axes = _listed([*names[: at + 1], _IQ, *names[at + 1 :]])
        ways.append(f"if its {count} antennas are I, Q, I, Q…, add {setting('axes', axes)}")
    at = names.index("sample") if "sample" in names else len(names) - 1
    if names and lengths[at] % 2 == 0 and lengths[at] > 2:
        axes = _listed([*names[: at + 1], _IQ, *names[at + 1 :]])
        ways.append(f"if real and imaginary parts alternate, add {setting('axes', axes)}")
    if named.stored.name:
        ways.append(f"if they are two variables, name both, as {setting('variable', 'REAL,IMAG')}")
    return "; ".join(ways) or "if that is not meant, save it as complex"


def _listed(names: Sequence[str | None]) -> str:
    return ",".join(filter(None, names))


def _fit(words: list[str], stored: Stored) -> list[str | None] | None:
    if len(words) == len(stored.shape):
        return list(words)
    for kept in range(stored.gathered + 1):  # A cell may happen to have a single member.
        counted = [at < kept or length > 1 for at, length in enumerate(stored.shape)]
        if len(words) == sum(counted):
            remaining = iter(words)
            return [next(remaining) if counts else None for counts in counted]
    if stored.from_matlab and len(words) > len(stored.shape) and words[-1] not in _NEVER_DROPPED:
        return _fit(words[:-1], stored)
    return None


def _with_iq(
    stored: Stored, words: list[str], names: list[str | None] | None, label: str
) -> NamedArray | None:
    if names and stored.shape[axis := names.index(_IQ)] == 2:
        rest = [name for name in names if name != _IQ]
        return NamedArray(_from_axis(stored, axis), rest, _listed(names))
    place = words.index(_IQ)
    fitted = _fit([word for word in words if word != _IQ], stored) if place else None
    if not fitted and not names:
        return None
    given = [at for at, name in enumerate(fitted or []) if name]
    if not fitted or place > len(given) or stored.shape[given[place - 1]] % 2:
        raise InputError(
            f"{label} has shape {dimensions(stored.shape)}, which does not fit iq in "
            f"{setting('axes')}; give iq an axis of length 2, or put it after the axis along which "
            "the two parts alternate"
        )
    axis = given[place - 1]
    understood = _listed([*fitted[: axis + 1], _IQ, *fitted[axis + 1 :]])
    return NamedArray(_interleaved(stored, axis), fitted, understood)


def _from_axis(stored: Stored, axis: int) -> Stored:
    def read(index: Index) -> Array:
        parts = stored.read((*index[:axis], slice(None), *index[axis:]))
        return parts.take(0, axis) + 1j * parts.take(1, axis)

    shape = stored.shape[:axis] + stored.shape[axis + 1 :]
    return replace(stored, shape=shape, read=read, is_complex=True)


def _interleaved(stored: Stored, axis: int) -> Stored:
    length = stored.shape[axis] // 2

    def read(index: Index) -> Array:
        start, stop, _ = index[axis].indices(length)
        parts = stored.read((*index[:axis], slice(2 * start, 2 * stop), *index[axis + 1 :]))
        before = (slice(None),) * axis
        return parts[*before, 0::2] + 1j * parts[*before, 1::2]

    shape = (*stored.shape[:axis], length, *stored.shape[axis + 1 :])
    return replace(stored, shape=shape, read=read, is_complex=True)
