"""A user's function in a file, which Python's own import runs."""

import ast
import hashlib
import importlib
import importlib.util
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from beambits.allocation.code import Code, Function, look_in, member, users_module
from beambits.base.errors import InputError
from beambits.base.installed import is_compiled, is_users
from beambits.base.limits import MOST_TEXT_BYTES
from beambits.files.text import read_bytes

_MOST_CARRIED_BYTES = 2**24  # A larger file of data does not travel.
_UNPACKED: dict[str, tempfile.TemporaryDirectory[str]] = {}


class Script(Code):
    """A script is a user's file, with the modules of theirs that it imports.

    Those make its hash. They are its ``sources``, together with any files of data that they name.
    All travel to a worker, which imports its own copy of them unless it has the very same files.

    ``root`` is the folder from which it is imported. By default that is the one that holds the
    file, or its outermost package.
    """

    def __init__(self, path: Path, name: str, root: Path | None = None) -> None:
        super().__init__()
        self._name = name
        self._shown = str(path)
        file = path.absolute()
        self._root = root or next(f for f in file.parents if not (f / "__init__.py").is_file())
        self._place = file.relative_to(self._root)
        self._add_with_neighbours(file)
        before = dict(sys.modules)
        self._function: Callable[..., Any] | None = self._imported(self._root)
        for key, module in list(sys.modules.items()):
            if module is not before.get(key) and users_module(module):
                self._add(Path(vars(module)["__file__"]).absolute())
        self._sha256 = hashlib.sha256(b"\0".join(filter(None, self.sources.values()))).hexdigest()
        for source_file, source in list(self.sources.items()):
            for each in _files_named_in(source, Path(source_file)):
                self._add(each)

    def _add(self, file: Path) -> None:
        if file.stat().st_size <= _MOST_CARRIED_BYTES and not any(map(file.samefile, self.sources)):
            self.sources[str(file)] = file.read_bytes()

    def _add_with_neighbours(self, file: Path) -> None:
        """Adds a file and the modules beside it that it names, even those it imports only later."""
        self.sources[str(file)] = source = read_bytes(file, MOST_TEXT_BYTES)
        for node in ast.walk(ast.parse(source, str(file))):
            for name in _imported_by(node):
                beside = file.with_name(f"{name}.py")
                is_new = str(beside) not in self.sources and name not in sys.stdlib_module_names
                if is_new and beside.is_file() and beside.stat().st_size:
                    self._add_with_neighbours(beside)

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            self._function = self._imported(self._root if self._is_here() else self._copy())
        return self._function

    def sha256(self) -> str:
        return self._sha256

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def _is_here(self) -> bool:
        files = {Path(name): source for name, source in self.sources.items()}
        return all(file.is_file() and file.read_bytes() == source for file, source in files.items())

    def _copy(self) -> Path:
        """A folder with the sources that lay below the root. It lasts as long as the process."""
        contents = hashlib.sha256(b"\0".join(self.sources.values())).hexdigest()
        key = f"{self._place} {contents}"
        if key not in _UNPACKED:
            folder = tempfile.TemporaryDirectory(prefix="beambits-rule-")
            for name, source in self.sources.items():
                if Path(name).is_relative_to(self._root):
                    file = folder.name / Path(name).relative_to(self._root)
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(source)
            _UNPACKED[key] = folder
        return Path(_UNPACKED[key].name)

    def _imported(self, root: Path) -> Callable[..., Any]:
        name = ".".join(self._place.with_suffix("").parts)
        with _importing_afresh(root):
            if len(self._place.parts) > 1:
                module = importlib.import_module(name)
            else:
                module = _run_as_module(root / self._place)
        return member(module, self._name, self._shown)


@contextmanager
def _importing_afresh(root: Path) -> Iterator[None]:
    """Within it, imports look in ``root`` first, and run its files as they are now."""
    for name, module in [*sys.modules.items()]:
        top = name.partition(".")[0]
        file = getattr(module, "__dict__", {}).get("__file__")
        is_own = file and top != "__main__" and is_users(file) and not is_compiled(module)
        if is_own and ((root / top).is_dir() or (root / f"{top}.py").is_file()):
            del sys.modules[name]
    look_in(root)
    sys.path.insert(0, str(root))
    # Bytecode is taken for current if its source has the same size, and was saved in that second.
    wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_none
        sys.path.remove(str(root))


def _run_as_module(file: Path) -> ModuleType:
    """Imports a file under its own name, or under another if a library has that one."""
    name = file.stem.replace(".", "_")
    if name in sys.modules or name in sys.stdlib_module_names:
        name = f"{name}_rule"
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, str(file)))
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _files_named_in(source: bytes, file: Path) -> Iterator[Path]:
    """Yields the files beside a module, or below it, whose names stand as text in its source."""
    with suppress(SyntaxError, ValueError):
        texts = {
            node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)
        }
        names = sorted(text for text in texts if isinstance(text, str) and 0 < len(text) < 200)
        folders = [file.parent / name for name in names if os.path.isdir(file.parent / name)]  # noqa: PTH112
        for folder, name in itertools.product([file.parent, *folders], names):
            if os.path.isfile(folder / name) and not Path(name).is_absolute():  # noqa: PTH113
                yield folder / name


def _imported_by(node: ast.AST) -> list[str]:
    """Lists the modules that a node imports, which are none unless it is an import statement."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [node.module or ""]
    return []


def named_code(text: str) -> Code:
    """Finds the function that ``text`` names, as ``FILE.py:NAME`` or ``MODULE:NAME``."""
    place, _, name = text.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{text} names no function; write FILE.py:NAME or MODULE:NAME")
    if place.endswith(".py") or "/" in place:
        return Script(Path(place).expanduser(), name)
    if (file := Path(f"{place.replace('.', '/')}.py")).is_file():
        return Script(file, name, Path.cwd())
    look_in(Path.cwd())
    try:
        return Function(member(importlib.import_module(place), name, place))
    except ModuleNotFoundError as error:
        if not f"{place}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"there is no module {place}; install it, or write FILE.py:NAME") from None
