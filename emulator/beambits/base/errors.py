"""The errors that beambits raises on purpose. Each message names a cause and a remedy."""

import difflib
import warnings
from collections.abc import Iterable

from beambits.base.messages import Speller, as_keyword, spell


class Notice(Exception):
    """An error or a warning whose message may name settings. As text, it has their keywords."""

    @property
    def unspelled(self) -> str:
        """The message with its settings still marked, to be quoted in another message."""
        return super().__str__()

    def spelled(self, speller: Speller) -> str:
        return spell(self.unspelled, speller)

    def __str__(self) -> str:
        return self.spelled(as_keyword)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class BeambitsError(Notice):
    """The base of the errors that beambits raises on purpose."""


class InputError(BeambitsError, ValueError):
    """A setting or a file cannot be used. Commands exit with status 2."""


class DeviceError(BeambitsError):
    """A device or a tool is missing, failed or went silent. Commands exit with status 1."""


class InputWarning(Notice, UserWarning):
    """The input can be used, but may not be what was meant."""


def warn(message: str) -> None:
    warnings.warn(InputWarning(message), stacklevel=3)


def message_of(error: BaseException) -> str:
    """The message of any error, with its settings still unspelled, to be quoted in one of ours."""
    return error.unspelled if isinstance(error, Notice) else str(error)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else the whole list.

    >>> suggestion("antenas", ["antennas", "users"])
    "did you mean 'antennas'?"
    """
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(known)
