"""Where a user's function comes from, and how it reaches a worker that lacks the user's files."""

import ast
import functools
import hashlib
import importlib
import importlib.abc
import importlib.util
import inspect
import linecache
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from beambits.allocation.fingerprint import traits, users_module
from beambits.base.errors import InputError, suggestion
from beambits.base.limits import MOST_TEXT_BYTES
from beambits.files.text import read_bytes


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


def named_code(text: str) -> Code:
    """Finds the function that ``text`` names, as ``FILE.py:NAME`` or ``MODULE:NAME``."""
    place, _, name = text.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{text} names no function; write FILE.py:NAME or MODULE:NAME")
    if place.endswith(".py") or "/" in place:
        return Script(Path(place).expanduser(), name)
    if Path(f"{place}.py").is_file():
        return Script(Path(f"{place}.py"), name)
    _look_in(Path.cwd())
    try:
        return Function(_member(importlib.import_module(place), name, place))
    except ModuleNotFoundError as error:
        if not f"{place}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"there is no module {place}; install it, or write FILE.py:NAME") from None


class Script(Code, importlib.abc.SourceLoader):  # type: ignore[misc]
    """A script is a user's file, with the modules beside it that it imports.

    They travel to a worker as text, and run on arrival. The script is their finder and loader too,
    so what runs is what was hashed.
    """

    def __init__(self, path: Path, name: str) -> None:
        super().__init__()
        self._folder = path.absolute().parent
        self._name = name
        self._shown = str(path)
        self._main = f"_beambits_rule_{path.stem.replace('.', '_')}"
        self._files: dict[str, str] = {}
        self._function: Callable[..., Any] | None = None
        self._add(self._main, path)

    def _add(self, module: str, path: Path) -> None:
        source = read_bytes(path, MOST_TEXT_BYTES)
        file = str(path.absolute())
        self._files[module] = file
        self.sources[file] = source
        for node in ast.walk(ast.parse(source, file)):
            for name in _imported_by(node):
                beside = path.with_name(f"{name}.py")
                is_new = name not in self._files and name not in sys.stdlib_module_names
                if is_new and beside.is_file() and beside.stat().st_size and beside != path:
                    self._add(name, beside)

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            _look_in(self._folder)
            sys.meta_path[:] = [self, *(f for f in sys.meta_path if not isinstance(f, Script))]
            for module in self._files:
                sys.modules.pop(module, None)
            self._function = _member(importlib.import_module(self._main), self._name, self._shown)
        return self._function

    def sha256(self) -> str:
        return hashlib.sha256(b"\0".join(self.sources.values())).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return importlib.util.spec_from_loader(name, self) if name in self._files else None

    def get_filename(self, fullname: str) -> str:
        return self._files[fullname]

    def get_data(self, path: str) -> bytes:
        return self.sources[path]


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
        import cloudpickle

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
                held = cloudpickle.dumps(function)
        except Exception as error:
            held = InputError(
                f"the rule {self.name_of(function)} cannot be sent to workers: {error}; "
                "put it in a file, and give it as FILE.py:NAME"
            )
        return vars(self) | {"_held": held}


def _imported_by(node: ast.AST) -> list[str]:
    """Lists the modules that a node imports, which are none unless it is an import statement."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [node.module or ""]
    return []


def _look_in(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _member(module: ModuleType, name: str, place: str) -> Callable[..., Any]:
    try:
        return functools.reduce(getattr, name.split("."), module)  # type: ignore[return-value]
    except AttributeError:
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        remedy = suggestion(name, known) if known else "define it there"
        raise InputError(f"{place} has no function {name}; {remedy}") from None
