"""The studies of ``beambits study``. Each file here is one, under the file's name.

A file defines ``STUDY``, a :class:`~beambits.studies.study.Study`. ``staleness.py`` is a short one
to copy. The command line lists the names, so this module imports nothing slow.
"""

import importlib
import pkgutil
from typing import Any

from beambits.base.errors import InputError, suggestion

NAMES = [module.name for module in pkgutil.iter_modules(__path__)]


def find_study(name: str) -> Any:
    """Imports the study ``name``, and returns its ``Study``."""
    if name not in NAMES:
        raise InputError(f"unknown study {name!r}; {suggestion(name, NAMES)}")
    return importlib.import_module(f"{__name__}.{name}").STUDY
