"""A scenario's TOML file, as people write it."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

import numpy as np

from beambits.allocation.rule import Rule
from beambits.base.calls import public
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.delays import anchored
from beambits.files.text import read_text
from beambits.scenario.blocks import without_effect
from beambits.scenario.channel import FILE_URI
from beambits.scenario.declared.link import BLOCK_S
from beambits.scenario.fields import letters
from beambits.scenario.settings import VERSION, Scenario


@public
def load_scenario(path: str | Path | None = None, /, **overrides: Any) -> Scenario:
    """Reads the scenario in a TOML file, with ``overrides`` on top.

    Keys may be in any letter case, with dashes or underscores. A relative ``channel`` in the file
    is relative to the file. A file that names a user's rule is refused, unless ``overrides`` has
    an allocator too: only that one is ever loaded.
    """
    scenario = inert_scenario(path, **overrides)
    if scenario.rule:
        scenario.rule.require_code(str(path or "this scenario"))
    return scenario


def inert_scenario(path: str | Path | None, /, **overrides: Any) -> Scenario:
    """Loads a scenario as :func:`load_scenario` does, but keeps a stored rule, which cannot run."""
    stored = _read_settings(Path(path)) if path else {}
    # A saved scenario lists every setting, and should still take another --waveform.
    for key in without_effect(stored | overrides):
        if key in stored and stored[key] == getattr(Scenario(csi=stored.get("csi", "known")), key):
            del stored[key]
    # One that was saved with no architecture has the narrowband block's duration even for OFDM.
    is_own = stored.get("waveform") == "ofdm" and (
        "architecture" in stored or "bubble_correction" not in stored
    )
    is_ofdm = letters(str((stored | overrides).get("waveform"))) == "ofdm"
    if stored.get("block_duration_s") == BLOCK_S and is_ofdm and not is_own:
        del stored["block_duration_s"]
    if overrides.keys() & {"architecture", "subarray", "antennas_used"}:
        _drop_implied(stored, overrides)
    scenario, old = Scenario(**stored | overrides), stored.get("allocator")
    if isinstance(old, Rule) and old.sha256 and (new := scenario.rule) and new.sha256 != old.sha256:
        warn(f"the rule {new} has changed since {path} was written, or is another one")
    return scenario


def _drop_implied(stored: dict[str, Any], overrides: dict[str, Any]) -> None:
    """Lets a saved scenario take another architecture, by dropping its tile and implied chains."""
    shaping = ("array", "polarisations", "antennas", "architecture", "subarray", "antennas_used")
    old = Scenario(**{key: stored[key] for key in shaping if key in stored})
    if stored.get("chains") == old.chains:
        del stored["chains"]
    new = Scenario(architecture=overrides.get("architecture", old.architecture))
    if not new.analog.chains:
        stored.pop("antennas_used", None)
    if old.subarray and not new.subarray:
        stored.pop("subarray", None)


def field_name(key: str) -> str:
    """Returns a key as people type it, as a field's name."""
    return re.sub(r"[-\s]", "_", key.strip().lower())


def checked_grid(grid: Mapping[str, Any], name: str) -> dict[str, list[Any]]:
    """Returns the values to try for each field. ``name`` is that of the argument that gave them."""
    for key, values in grid.items():
        if not isinstance(key, str) or isinstance(values, str) or not np.iterable(values):
            raise InputError(f"{name} cannot give {key} {values!r}; give each key a list")
    lists = {field_name(key): list(values) for key, values in grid.items()}
    if not lists or not all(lists.values()):
        raise InputError(
            f"a grid needs values to try; add {setting(name)}, such as "
            + setting(name, {"snr_db": [0, 5, 10]})
        )
    return lists


def _read_settings(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".csv", ".json"):
        raise InputError(
            f"{path} is not a TOML scenario; for a channel, write {setting('channel', str(path))}"
        )
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
        remedy = "write key = value, with text in quotes and # before a comment"
        if re.search(r"\d,\d", line):
            remedy = "write numbers with a decimal point and no commas"
        elif "\\" in line:
            remedy = "put a path with backslashes in 'single quotes'"
        raise InputError(f"{path} is not TOML: {error}: {line.strip()[:60]!r}; {remedy}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply; write one key = value a line") from None

    settings = {field_name(key): value for key, value in table.items()}
    if len(settings) < len(table):
        raise InputError(f"{path} gives one key in two spellings; keep one")
    for key, value in settings.items():
        if isinstance(value, dict):
            raise InputError(f"{path} has a table [{key}]; put every key at the top level")
    version = settings.pop("version", VERSION)
    if isinstance(version, str):
        raise InputError(f"{path} has its version in quotes; write version = {VERSION}")
    if version != VERSION:
        raise InputError(
            f"{path} is a version {version} scenario and this beambits reads version {VERSION}; "
            "upgrade beambits"
        )
    if Rule.is_named_by(settings.get("allocator")):
        settings["allocator"] = Rule.inert(settings["allocator"])
    if isinstance(channel := settings.get("channel"), str):
        if channel.startswith(FILE_URI):
            channel = os.fsdecode(unquote_to_bytes(channel.removeprefix(FILE_URI)))
        settings["channel"] = path.parent / Path(channel).expanduser()
    if isinstance(delays := settings.get("delays"), str):
        settings["delays"] = anchored(delays, path.parent)
    return settings
