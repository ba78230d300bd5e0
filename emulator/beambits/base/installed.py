"""The test that tells a user's own files from those of Python and of installed packages."""

import functools
import site
import sys
import sysconfig
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

_INSTALLED = (
    sysconfig.get_path("stdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
    "<frozen",
)
_OURS = ("beambits", "beambits_rtl", "beambits_sim")


def is_users(file: str) -> bool:
    """Tells whether a file is neither Python's nor that of an installed package.

    A package may lie anywhere. One counts as installed if an installer has left its record beside
    it, or if it has compiled modules.
    """
    if file.startswith(_INSTALLED):
        return False
    package = _top_package(Path(file).parent)
    return package is None or not _is_installed(package)


def is_compiled(module: ModuleType) -> bool:
    return str(getattr(module, "__file__", "")).endswith(tuple(EXTENSION_SUFFIXES))


def _top_package(folder: Path) -> Path | None:
    """The outermost folder of the package that ``folder`` is in, if it is in one."""
    packages = [each for each in (folder, *folder.parents) if _is_package(each)]
    return packages[-1] if packages else None


@functools.lru_cache(maxsize=1024)
def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file()


@functools.lru_cache(maxsize=256)
def _is_installed(package: Path) -> bool:
    if package.name in _OURS or any(package.parent.glob("*.dist-info")):
        return True
    prefix = f"{package.name}."
    return any(
        name.startswith(prefix) and is_compiled(each) for name, each in [*sys.modules.items()]
    )
