"""The loading of a user's function, and its transfer to a worker that lacks the user's files."""

import ast
import functools
import hashlib
import importlib
import inspect
import io
import linecache
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from beambits.base.errors import InputError, suggestion
from beambits.base.installed import is_compiled, is_users

_CACHED = type(functools.cache(len))


class Code:
    """Code is a user's function, with the ``sources`` of the files that hold it."""

    def __init__(self) -> None:
        self.sources: dict[str, bytes] = {}

    def load(self) -> Callable[..., Any]:
        raise NotImplementedError

    def sha256(self) -> str:
        raise NotImplementedError

    @property
    def identity(self) -> object:
        """The identity tells it from other code of the same source, such as another closure."""
        return None

    def return_line(self, function: Callable[..., Any]) -> tuple[str, int] | None:
        """Returns the file and line of a function's only ``return``, or else of its start."""
        if not (compiled := getattr(Function.innermost(function), "__code__", None)):
            return None
        file, first = compiled.co_filename, compiled.co_firstlineno
        with suppress(SyntaxError, ValueError):
            tree = ast.parse(self.sources.get(file) or "".join(linecache.getlines(file)))
            for node in ast.walk(tree):
                if not isinstance(node, ast.FunctionDef):
                    continue
                if min([node.lineno, *(each.lineno for each in node.decorator_list)]) == first:
                    lines = [each.lineno for each in ast.walk(node) if isinstance(each, ast.Return)]
                    return file, lines[0] if len(lines) == 1 else first
        return file, first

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
        self._identity = id(getattr(function, "__self__", function))
        self._sha256 = hashlib.sha256(
            self._own_source(function).encode(errors="replace")
        ).hexdigest()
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
        if is_network(function):
            return inspect.unwrap(function.forward)
        return function if hasattr(function, "__name__") else type(function).__call__

    @classmethod
    def _own_source(cls, function: Callable[..., Any]) -> str:
        try:
            return inspect.getsource(cls.innermost(function))
        except (OSError, TypeError):  # It was typed at a prompt, or is compiled.
            return cls.name_of(function)

    @property
    def identity(self) -> object:
        return self._identity

    @classmethod
    def name_of(cls, function: Callable[..., Any]) -> str:
        name = getattr(cls.innermost(function), "__qualname__", type(function).__name__)
        return name.rpartition("<locals>.")[2].removesuffix(".__call__").removesuffix(".forward")

    def load(self) -> Callable[..., Any]:
        if isinstance(self._held, InputError):
            raise self._held
        function = pickle.loads(self._held) if isinstance(self._held, bytes) else self._held
        self._held = function
        return function

    def sha256(self) -> str:
        return self._sha256

    def __getstate__(self) -> dict[str, Any]:
        """Pickles the function, or else the failure, since a pool of workers would bury it."""
        function = self._held
        if not callable(function):
            return vars(self)
        try:
            with ExitStack() as stack:
                _Pickler(pickled := io.BytesIO(), stack).dump(function)
                held: bytes | InputError = pickled.getvalue()
        except Exception as error:
            held = InputError(
                f"the rule {self.name_of(function)} cannot be sent to workers: {error}; "
                "put it in a file, and give it as FILE.py:NAME"
            )
        return vars(self) | {"_held": held}


def is_network(function: object) -> bool:
    """Tells whether it is a PyTorch module, whose ``forward`` names its arguments."""
    torch = sys.modules.get("torch")
    return bool(torch and isinstance(function, torch.nn.Module))


def users_module(value: Any) -> ModuleType | None:
    """Returns the module that defines ``value``, or is ``value``, unless that is installed."""
    module: ModuleType | None
    if isinstance(value, ModuleType):
        module = value
    else:
        module = sys.modules.get(getattr(value, "__module__", None) or "")
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if module and file and is_users(file) and not is_compiled(module):
        return module
    return None


class _Pickler(cloudpickle.Pickler):
    """cloudpickle's, which sends all of the user's modules by value, until ``stack`` is closed.

    So it does a user's function under ``lru_cache``.
    """

    def __init__(self, file: io.BytesIO, stack: ExitStack) -> None:
        super().__init__(file)
        self._stack = stack

    def reducer_override(self, value: Any) -> Any:
        module = users_module(value) if callable(value) or isinstance(value, ModuleType) else None
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._stack.callback(cloudpickle.unregister_pickle_by_value, module)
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
