"""Libraries that come only with an extra."""

import importlib
from typing import Any

from beambits.base.errors import InputError


def import_sionna(module: str) -> Any:
    """A module of Sionna, which takes seconds to import and brings PyTorch with it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs Sionna, which cannot be imported ({error}); in beambits' folder, "
            'install it with: pip install ".[sionna]"'
        ) from None
