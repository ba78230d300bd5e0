"""The reference of the JSON keys, from the docstrings of the results and of their metrics.

A key's meaning is its entry under ``Attributes`` in its class, or else its metric's summary. A
key with neither is an error, so that no key can go undocumented.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, get_args, get_type_hints

from beambits.files.reading import Reading
from beambits.results.metrics import every_metric
from beambits.results.result import Result
from beambits.streaming.result import StreamResult
from beambits.studies import payoff_answer
from beambits_sim.manual.markdown import listed, table

_ENTRY = re.compile(r"^(\w[\w, ]*) : (.*(?:\n {4}.*)*)", re.M)
_NOT_KEYS = ("further",)


def entries(documented: Any) -> dict[tuple[str, ...], str]:
    """Returns the entries of the form ``a, b : meaning`` in a docstring, by their names."""
    text = inspect.cleandoc(documented.__doc__ or "")
    return {tuple(names.split(", ")): _sentence(rest) for names, rest in _ENTRY.findall(text)}


def keys_of(kind: type, without: type | None = None) -> Iterator[str]:
    """Yields the lines of the table of a result's keys, less those that ``without`` has too."""
    types = _types(kind)
    meanings = {names: text for each in kind.__mro__[::-1] for names, text in entries(each).items()}
    for metric in every_metric():
        if metric.key in types and not any(metric.key in names for names in meanings):
            meanings[metric.key,] = _sentence(str(inspect.getdoc(metric)).partition("\n\n")[0])
    if lacking := types.keys() - {name for names in meanings for name in names}:
        raise LookupError(f"the docstring of {kind.__name__} lacks {', '.join(sorted(lacking))}")
    shared = _types(without) if without else {}
    rows = [_row(names, text, types) for names, text in meanings.items() if names[0] not in shared]
    yield from table(("Key", "Meaning"), sorted(rows) if kind is Result else rows)


def _types(kind: type) -> dict[str, Any]:
    """Returns the type of each key of a result. A run also has the metrics that have no field."""
    hints = get_type_hints(kind)
    types = {each.name: hints[each.name] for each in fields(kind) if each.name not in _NOT_KEYS}
    if kind is Result:
        for metric in every_metric():
            if metric.key not in StreamResult.__dataclass_fields__:
                types.setdefault(metric.key, get_args(vars(metric).get("__orig_bases__", [0])[0]))
    return types


def _row(names: tuple[str, ...], meaning: str, types: dict[str, Any]) -> tuple[str, str]:
    """Returns a key's cells. A key that holds an object is shown with that object's keys."""
    inner = next(_dataclasses_in(types[names[0]]), None)
    if inner is None or inner is Reading:
        return listed(names), meaning
    own = ",".join(each.name for each in fields(inner))
    details = [f"{listed(keys)}: {text}" for keys, text in entries(inner).items()]
    return listed(f"{name}.{{{own}}}" for name in names), "<br>".join([meaning, *details])


def _dataclasses_in(hint: Any) -> Iterator[type]:
    if isinstance(hint, type) and is_dataclass(hint):
        yield hint
    for each in hint if isinstance(hint, tuple) else get_args(hint):
        yield from _dataclasses_in(each)


def _sentence(text: str) -> str:
    """Returns a docstring's text as a sentence of Markdown, in the words of JSON."""
    text = re.sub(r"\bNone\b", "null", " ".join(text.split()).replace("``", "`"))
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def _answer_keys() -> Iterator[str]:
    found = entries(payoff_answer.comparison_of) | entries(payoff_answer.answer_of)
    return table(("Key", "Meaning"), ((listed(names), text) for names, text in found.items()))


TABLES: dict[str, Callable[[], Iterable[str]]] = {
    "keys of a run": partial(keys_of, Result),
    "keys of a stream": partial(keys_of, StreamResult, without=Result),
    "keys of a reading": partial(keys_of, Reading),
    "keys of the payoff study": _answer_keys,
    "keys of a named design": partial(keys_of, payoff_answer.NamedDesign),
}
