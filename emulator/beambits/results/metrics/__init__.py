"""The metrics of every result. Each subclass of ``Metric`` in a file of this package is one.

``estimate_error.py`` is a short one to copy.
"""

import importlib
import inspect
import pkgutil
from functools import cache
from typing import Any

from beambits.results.metric import Metric


@cache
def every_metric() -> list[type[Metric[Any]]]:
    """The metrics of this package, in the order of their places."""
    found: dict[str, type[Metric[Any]]] = {}
    for each in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{each.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if issubclass(kind, Metric) and kind.__module__ == module.__name__:
                if kind.key in found:
                    names = f"{found[kind.key].__name__} and {kind.__name__}"
                    raise TypeError(f"{names} both have the key {kind.key!r}; rename one")
                found[kind.key] = kind
    return sorted(found.values(), key=lambda kind: kind.place)
