"""What every public function does before and after its own work."""

import functools
import inspect
import numbers
import os
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from beambits.base.errors import InputError
from beambits.base.folders import holding
from beambits.base.progress import no_progress, progress_bar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_WIDER: dict[Any, tuple[Any, str]] = {
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    bool: (numbers.Integral | np.bool_ | None, "True or False"),
    str: (str, "text"),
    Literal: (str, "text"),
    Path: (os.PathLike, "a path"),
    Mapping: (Mapping, "a dict"),
    Sequence: (Iterable, "a list"),
    Callable: (Callable, "a function"),
    type(None): (type(None), ""),
}
_MORE_ADVICE = {"Scenario": "; load_scenario makes one from a file, and channel= takes an array"}
_hints = functools.cache(get_type_hints)


def public(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Checks types, holds the folder ``out``, and makes a bar for ``progress=True``.

    The caller's ``numpy.seterr`` does not reach inside.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        given = signature.bind(*args, **kwargs)
        with ExitStack() as stack, np.errstate(all="warn", under="ignore"):
            if (progress := given.arguments.get("progress", no_progress)) is True:
                bar = progress_bar(function.__name__, in_python=True)
                given.arguments["progress"] = stack.enter_context(bar)
            elif not progress:
                given.arguments["progress"] = no_progress
            check_types(function, given.arguments)
            if out := given.arguments.get("out"):
                stack.enter_context(holding(Path(out)))
            return function(*given.args, **given.kwargs)

    return call


def check_types(owner: Any, values: Mapping[str, Any]) -> None:
    """Against the annotations of a function or a class. Those of arrays take anything."""
    for name, hint in _hints(owner).items():
        if name not in values:
            continue
        kinds = get_args(hint) if get_origin(hint) in (Union, types.UnionType) else (hint,)
        kinds = tuple(get_origin(kind) or kind for kind in kinds)
        if Any in kinds or complex in kinds:
            continue
        value = values[name]
        wider = [_WIDER.get(kind) or (kind, f"a {kind.__name__}") for kind in kinds]
        is_text_for_list = isinstance(value, str) and kinds == (Sequence,)
        if is_text_for_list or not any(isinstance(value, kind) for kind, _ in wider):
            wanted = " or ".join(words for _, words in wider if words)
            more = _MORE_ADVICE.get(getattr(kinds[0], "__name__", ""), "")
            raise InputError(
                f"{name} cannot be of type {type(value).__name__}; give {wanted}{more}"
            )
