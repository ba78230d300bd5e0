"""Where a user's function comes from, and how it reaches a worker that lacks the user's files."""

import functools
import hashlib
import importlib
import inspect
import io
import linecache
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from beambits.allocation.fingerprint import traits, users_module
from beambits.base.errors import InputError, suggestion

_CACHED = type(functools.cache(len))


class Code:
    """Code is a user's function, with the ``sources`` of the files that hold it."""

    def __init__(self) -> None:
        self.sources: dict[str, bytes] = {}

    def load(self) -> Callable[..., Any]:
        raise NotImplementedError

    def sha256(self) -> str:
        raise NotImplementedError

    def line(self, file: str, number: int) -> str:
        """Returns a line of a file, counted from 1, from the held source if there is one."""
        linecache.checkcache(file)
        lines = self.sources.get(file, b"").decode(errors="replace").split("\n")
        if 0 < number <= len(lines) and lines[number - 1]:
            return lines[number - 1].strip()
        return linecache.getline(file, number).strip()


class Function(Code):
    """A ``Function`` wraps a function that exists already, as in a notebook.

    It travels to a worker with the values that it refers to.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self._held: Callable[..., Any] | bytes | InputError = function
        compiled = getattr(self.innermost(function), "__code__", None)
        if compiled:
            lines = linecache.getlines(compiled.co_filename)
            self.sources[compiled.co_filename] = "".join(lines).encode(errors="replace")

    @staticmethod
    def innermost(function: Any) -> Any:
        """Returns the plain function inside any partials, decorators or callable object."""
        while isinstance(function, functools.partial):
            function = function.func
        function = inspect.unwrap(function)
        return function if hasattr(function, "__name__") else type(function).__call__

    @classmethod
    def name_of(cls, function: Callable[..., Any]) -> str:
        name = getattr(cls.innermost(function), "__qualname__", type(function).__name__)
        return name.rpartition("<locals>.")[2].removesuffix(".__call__")

    def load(self) -> Callable[..., Any]:
        if isinstance(self._held, InputError):
            raise self._held
        function = pickle.loads(self._held) if isinstance(self._held, bytes) else self._held
        self._held = function
        return function

    def sha256(self) -> str:
        return hashlib.sha256(b"\0".join(traits(self.load(), {}))).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        """Pickles the function, or else the failure, since a pool of workers would bury it."""
        function = self._held
        if not callable(function):
            return vars(self)
        try:
            met: dict[int, Any] = {}
            list(traits(function, met))
            modules = set(filter(None, map(users_module, met.values())))
            with ExitStack() as stack:
                for module in modules:
                    if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                        cloudpickle.register_pickle_by_value(module)
                        stack.callback(cloudpickle.unregister_pickle_by_value, module)
                _Pickler(pickled := io.BytesIO()).dump(function)
                held: bytes | InputError = pickled.getvalue()
        except Exception as error:
            held = InputError(
                f"the rule {self.name_of(function)} cannot be sent to workers: {error}; "
                "put it in a file, and give it as FILE.py:NAME"
            )
        return vars(self) | {"_held": held}


class _Pickler(cloudpickle.Pickler):
    """cloudpickle's, which also sends a user's function under ``lru_cache`` by value."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED) and (users_module(value) or value.__module__ == "__main__"):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def look_in(folder: Path) -> None:
    """Lets imports find what is in ``folder``, from now on."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def member(module: ModuleType, name: str, place: str) -> Callable[..., Any]:
    """Returns what a module, which messages call ``place``, has under a dotted ``name``."""
    try:
        return functools.reduce(getattr, name.split("."), module)  # type: ignore[return-value]
    except AttributeError:
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        remedy = suggestion(name, known) if known else "define it there"
        raise InputError(f"{place} has no function {name}; {remedy}") from None
