"""The errors that beambits raises on purpose. Each message names a cause and a remedy."""

import difflib
import warnings
from collections.abc import Iterable

from beambits.base.words import as_called


class BeambitsError(Exception):
    """Base of the errors below."""

    def __str__(self) -> str:
        return as_called(super().__str__())


class InputError(BeambitsError, ValueError):
    """A setting or a file cannot be used. Commands exit with status 2."""


class DeviceError(BeambitsError):
    """A device or a tool is missing, failed or went silent. Commands exit with status 1."""


class InputWarning(UserWarning):
    """The input can be used, but may not be what was meant."""


def warn(message: str) -> None:
    warnings.warn(as_called(message), InputWarning, stacklevel=3)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else the whole list.

    >>> suggestion("antenas", ["antennas", "users"])
    "did you mean 'antennas'?"
    """
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(known)
