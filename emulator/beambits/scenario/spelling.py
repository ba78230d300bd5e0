"""A setting as it is typed on the command line."""

import shlex

from beambits.base.messages import Value
from beambits.scenario.declared import SETTINGS

_OTHER_FLAGS = {"open_link": "open", "simulator": "sim"}
"""The arguments whose flag has another name."""

_ARRAY_NAMES = ("variable", "delays")
"""The settings that name an array in a file. Such a name is always shown in quotes."""

_PLACEHOLDERS = ("NAME", "REAL,IMAG")
"""The words that messages write where the user is to put a name."""


def as_flag(name: str, value: Value) -> str:
    """Returns a mention of a scenario's setting, or of any other argument of a command.

    >>> as_flag("variable", "H{:}"), as_flag("fair", False), as_flag("lna_mw", 5)
    ("--variable 'H{:}'", '--no-fair', '--set lna_mw=5')
    >>> as_flag("grid", {"budget_bits": [1, 2]})
    '--vary budget_bits=1,2'
    """
    if name in SETTINGS and not SETTINGS[name].flag:
        return name if value is None else f"--set {shlex.quote(f'{name}={value}')}"
    if name in ("grid", "vary"):
        return _as_vary(value)
    flag = _OTHER_FLAGS.get(name, name).replace("_", "-")
    if value is None or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    word = shlex.quote(str(value))
    if name in _ARRAY_NAMES and word == value and value not in _PLACEHOLDERS:
        word = f"'{word}'"
    return f"--{flag} {word}"


def _as_vary(grid: Value) -> str:
    if not isinstance(grid, dict):
        return "--vary"
    varied = {key: values for key, values in grid.items() if isinstance(values, list)}
    return " ".join(f"--vary {key}={','.join(map(str, each))}" for key, each in varied.items())
