"""Libraries that come only with an extra."""

import importlib
from typing import Any

from beambits.base.errors import InputError


def import_extra(module: str, library: str, extra: str) -> Any:
    """Imports ``module``, which needs ``library`` from the optional dependencies ``extra``.

    Such imports are slow, so they wait until they are needed.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {library}, which cannot be imported ({error}); in beambits' folder, "
            f'install it with: pip install ".[{extra}]"'
        ) from None


def import_sionna(module: str) -> Any:
    return import_extra(module, "Sionna", "sionna")
