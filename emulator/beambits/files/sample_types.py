"""The binary types of samples, by the names of SigMF and of UHD."""

import re
from typing import Any, NamedTuple

import numpy as np

from beambits.base.arrays import Array

_OTHER_NAMES = {"complex64": "cf32", "complex128": "cf64", "gr_complex": "cf32"}


class SampleType(NamedTuple):
    """The type of a sample in a file. ``part`` is that of its real or its imaginary part."""

    part: np.dtype[Any]
    is_complex: bool

    @property
    def size(self) -> int:
        """The size of one sample, in bytes."""
        return 2 * self.part.itemsize if self.is_complex else self.part.itemsize

    def decode(self, data: Any) -> Array:
        """Returns the samples in ``data``.

        Integers are scaled so that their full range is −1 to 1.
        """
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, self.part).astype(np.float64)
        if self.part.kind != "f":
            values = values / 2 ** (8 * self.part.itemsize - 1)
        if self.part.kind == "u":
            values -= 1
        return values.view(complex) if self.is_complex else values


def sigmf_type(text: Any) -> SampleType | None:
    found = re.fullmatch(
        r"([cr])(?:([iu])(8)(?:_[lb]e)?|([fiu])(16|32|64)_([lb])e)", str(text).lower()
    )
    if not found:
        return None
    kind = found[2] or found[4]
    bits = int(found[3] or found[5])
    part = np.dtype(f"{'>' if found[6] == 'b' else '<'}{kind}{bits // 8}")
    return SampleType(part, found[1] == "c")


def sample_type(text: str) -> SampleType | None:
    """Returns the type with this name in SigMF or UHD, which is little-endian by default.

    >>> sample_type("sc16") == sample_type("CI16") == sigmf_type("ci16_le")
    True
    """
    name = text.strip().lower()
    name = _OTHER_NAMES.get(name, name)
    name = re.sub(r"^fc", "cf", re.sub(r"^(sc|cs)", "ci", name))
    return sigmf_type(name) or sigmf_type(f"{name}_le")
