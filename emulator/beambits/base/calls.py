"""The checks and the cleaning up that surround every public function."""

import functools
import inspect
import numbers
import os
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import (
    Any,
    Literal,
    NamedTuple,
    ParamSpec,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from beambits.base.errors import InputError
from beambits.base.folders import holding
from beambits.base.ledger import note_input, one_command
from beambits.base.progress import no_progress, progress_bar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class _Accepted(NamedTuple):
    """The values that pass for one annotated type, and what a message calls them."""

    types: Any
    description: str


# Wider than the annotations, so that NumPy's numbers and any path or iterable will do.
_ACCEPTED: dict[Any, _Accepted] = {
    int: _Accepted(numbers.Integral, "a whole number"),
    float: _Accepted(numbers.Real, "a number"),
    bool: _Accepted(numbers.Integral | np.bool_ | None, "True or False"),
    str: _Accepted(str, "text"),
    Literal: _Accepted(str, "text"),
    Path: _Accepted(os.PathLike, "a path"),
    Mapping: _Accepted(Mapping, "a dict"),
    Sequence: _Accepted(Iterable, "a list"),
    Callable: _Accepted(Callable, "a function"),
}
_annotations = functools.cache(get_type_hints)


def public(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The decorator of every public function.

    It checks the arguments' types, locks the folder ``out``, and makes a bar for ``progress=True``.
    It keeps the ledger by which the call writes over nothing that it reads.

    The caller's ``numpy.seterr`` does not reach inside.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        given = signature.bind(*args, **kwargs)
        with ExitStack() as stack, one_command(), np.errstate(all="warn", under="ignore"):
            progress = given.arguments.get("progress", no_progress)
            if progress is True:
                bar = progress_bar(function.__name__, in_python=True)
                given.arguments["progress"] = stack.enter_context(bar)
            elif not progress:
                given.arguments["progress"] = no_progress
            check_types(function, given.arguments)
            for value in given.arguments.values():  # An array may be a file, mapped into memory.
                if isinstance(value, np.memmap) and value.filename:
                    note_input(Path(value.filename))
            if out := given.arguments.get("out"):
                stack.enter_context(holding(Path(out)))
            return function(*given.args, **given.kwargs)

    return call


def check_types(owner: Any, values: Mapping[str, Any]) -> None:
    """Raises ``InputError`` if a value does not fit its annotation in a function or a class.

    Only the outermost type is checked, and nothing is converted. Pydantic would either take the
    text "2" for a number or, in its strict mode, refuse NumPy's integers.
    """
    for name, annotation in _annotations(owner).items():
        if name not in values:
            continue
        kinds = _alternatives(annotation)
        if not _fits(values[name], kinds):
            given = type(values[name]).__name__
            raise InputError(f"{name} cannot be of type {given}; {_remedy(kinds)}")


def _alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without their parameters.

    >>> _alternatives(list[int] | str)
    [<class 'list'>, <class 'str'>]
    """
    is_union = get_origin(annotation) in (Union, types.UnionType)
    members = get_args(annotation) if is_union else (annotation,)
    return [get_origin(member) or member for member in members]


def _accepted(kind: Any) -> _Accepted:
    if kind in _ACCEPTED:
        return _ACCEPTED[kind]
    return _Accepted(kind, f"a {kind.__name__}")


def _fits(value: Any, kinds: list[Any]) -> bool:
    if Any in kinds:
        return True
    if complex in kinds:  # This is NumPy's ArrayLike. Whoever reads the array checks it.
        return True
    if isinstance(value, str) and kinds == [Sequence]:  # It would be read letter by letter.
        return False
    return any(isinstance(value, _accepted(kind).types) for kind in kinds)


def _remedy(kinds: list[Any]) -> str:
    wanted = [_accepted(kind).description for kind in kinds if kind is not types.NoneType]
    remedy = f"give {' or '.join(wanted)}"
    if getattr(kinds[0], "__name__", "") == "Scenario":  # This package may not import it.
        remedy += "; load_scenario makes one from a file, and channel= takes an array"
    return remedy
