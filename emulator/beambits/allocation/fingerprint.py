"""What tells one of a user's functions from another, and from the libraries that it calls."""

import functools
import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from beambits.base.installed import is_compiled, is_users


def users_module(value: Any) -> ModuleType | None:
    """Returns the module that defines ``value``, or is ``value``, unless that is installed."""
    module: ModuleType | None
    if isinstance(value, ModuleType):
        module = value
    else:
        module = sys.modules.get(getattr(value, "__module__", None) or "")
    file = getattr(module, "__file__", None)
    if module and file and is_users(file) and not is_compiled(module):
        return module
    return None


def traits(value: Any, met: dict[int, Any]) -> Iterator[bytes]:
    """Yields bytes that identify a function alike in every process: its code and all it refers to.

    ``met`` collects the objects visited, by their ids.

    A pickle will not do, since it holds the number of a notebook's cell, and addresses.
    """
    if isinstance(value, int | float | complex | str | bytes | None):
        yield repr(value).encode()
        return
    yield type(value).__qualname__.encode()
    if id(value) not in met:
        met[id(value)] = value
        for part in _parts(value):
            yield from traits(part, met)


def _parts(value: Any) -> list[Any]:
    kind = value if isinstance(value, type) else type(value)
    is_users_kind = kind.__module__ == "__main__" or users_module(kind) is not None
    match value:
        case FunctionType() if is_users(value.__code__.co_filename):
            known = value.__globals__
            referred = [known[name] for name in _names(value.__code__) if name in known]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *referred, *cells]
        case CodeType():
            return [value.co_code, value.co_names, *value.co_consts]
        case FunctionType() | ModuleType():
            source = ""
            with suppress(OSError, TypeError):
                if isinstance(value, FunctionType) or users_module(value):
                    source = inspect.getsource(value)
            return [value.__name__, source, getattr(value, "__wrapped__", None)]
        case MethodType():
            return [value.__func__, value.__self__]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case dict():
            return [each for pair in value.items() for each in pair]
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(value, key=repr)
        case type() if is_users_kind:
            own = (each for name, each in vars(value).items() if name[:2] != "__" or callable(each))
            return [*own, *value.__bases__]
    if is_users_kind or isinstance(value, functools._lru_cache_wrapper):
        return [kind, getattr(value, "__dict__", None), getattr(value, "__wrapped__", None)]
    if hasattr(value, "__wrapped__"):  # A compiler's wrapper holds what it has compiled so far.
        return [value.__wrapped__]
    try:
        return [pickle.dumps(value, protocol=4)]
    except Exception:
        return []


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
