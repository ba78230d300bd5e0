"""The output of the NIST and University of Padova Q-D ray tracer."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.arrays import Floats
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.rays import Rays, amplitude_of
from beambits.files.reading import Reading, shown
from beambits.files.text import parse_json, read_text

_KEYS = ("Gain", "Phase", "AOAAZ", "AOAEL", "Delay")
_SETTINGS = "paraCfgCurrent.txt"
_DEFAULTS = {"carrierFrequency": 60e9, "enablePhaseOutput": 0.0, "numberOfTimeDivisions": 1.0}


def parse_qd(
    text: str, path: Path, base_station: int, phase_includes_delay: bool | None = None
) -> Rays:
    """Returns the links of ``qdOutput.json`` into one node, users in order of ``TX``."""
    values = parse_json(text, str(path))
    links = values[0] if isinstance(values[0], list) else values
    settings = _settings_file(path)
    numbers = _DEFAULTS | (_read_settings(settings) if settings else {})
    phase_output = bool(numbers["enablePhaseOutput"])
    try:
        links = [{key.upper(): value for key, value in link.items()} for link in links]
        inbound = [link for link in links if int(link["RX"]) == base_station]
        first_arrays = [
            link for link in inbound if not any(int(link.get(k, 0)) for k in ("PAA_TX", "PAA_RX"))
        ]
        users = [
            _link(link, int(numbers["numberOfTimeDivisions"]))
            for link in sorted(first_arrays, key=lambda link: int(link["TX"]))
        ]
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not NIST Q-D output ({cause}); give qdOutput.json as it was written"
        ) from None
    if not users:
        nodes = sorted({int(link["RX"]) for link in links})
        raise InputError(
            f"{path} has no link into node {base_station}; set base_station to one of {nodes}"
        )
    if len(first_arrays) < len(inbound):
        warn(f"{path}: only array 0 of each node is used")
    steps = max(1, *map(len, users))
    if any(0 < len(user) < steps for user in users):
        raise InputError(f"{path} has links with different numbers of time steps; trace it again")

    cells = [
        (step, user, rays) for user, link in enumerate(users) for step, rays in enumerate(link)
    ]
    counts = [rays.shape[1] for _, _, rays in cells]
    gain_db, phase, azimuth, zenith, delay = np.hstack([np.empty((5, 0)), *(c[2] for c in cells)])
    includes_delay = phase_output if phase_includes_delay is None else phase_includes_delay
    if not settings and phase_includes_delay is None:
        message = (
            f"{path} has no {_SETTINGS} beside it, so the tracer's defaults are taken: 60 GHz "
            f"unless {setting('carrier_ghz')} is given, and no enablePhaseOutput; put that file "
            f"there, or confirm with {setting('phase_includes_delay', False)}"
        )
        warn(message)
    elif settings and includes_delay != phase_output:
        raise InputError(
            f"{path} was traced with enablePhaseOutput {phase_output:d}; drop phase_includes_delay"
        )
    return Rays(
        steps=steps,
        users=len(users),
        step=np.repeat([cell[0] for cell in cells], counts).astype(int),
        user=np.repeat([cell[1] for cell in cells], counts).astype(int),
        amplitude=amplitude_of(gain_db),
        # The tracer's phase output is +2π d/λ, so the ray is turned back by it.
        phase_rad=-phase if includes_delay else phase,
        azimuth_rad=np.radians(azimuth),
        zenith_rad=np.radians(zenith),
        delay_s=delay,
        phase_includes_delay=includes_delay,
        carrier_hz=numbers["carrierFrequency"],
        carrier_is_stated=bool(settings),
        reading=Reading(file=shown(path), axes=f"NIST Q-D rays into node {base_station}"),
    )


def _link(link: dict[str, Any], steps: int) -> list[Floats]:
    """Returns the rays of one link, as a (5, rays) array for each time step.

    MATLAB writes a list of one as a bare value.
    """

    def by_step(value: Any) -> list[Any]:
        if not isinstance(value, list):
            return [value]
        nested = any(isinstance(item, list) for item in value) or len(value) in (0, steps)
        return value if nested else [value]

    columns = [by_step(link[key.upper()]) for key in _KEYS]
    return [np.array(rays, dtype=float).reshape(5, -1) for rays in zip(*columns, strict=True)]


def _settings_file(path: Path) -> Path | None:
    """Finds ``paraCfgCurrent.txt``, beside the file or where the tracer leaves it."""
    folders = path.resolve().parents[:4]
    places = [folders[0], *(folder / "Input" for folder in folders)]
    return next((place / _SETTINGS for place in places if (place / _SETTINGS).is_file()), None)


def _read_settings(file: Path) -> dict[str, float]:
    """Returns the settings of ``_DEFAULTS`` that the file gives.

    A line that names one must be readable.
    """
    numbers = {}
    for number, line in enumerate(read_text(file).splitlines(), 1):
        if line.lstrip().startswith(("%", "#")):
            continue
        for name in _DEFAULTS:
            if not re.search(rf"\b{name}\b", line, flags=re.I):
                continue
            found = re.fullmatch(rf"\s*{name}\s+(\S+)\s*([%#].*)?", line)
            try:
                numbers[name] = float(found[1] if found else "")
            except ValueError:
                raise InputError(
                    f"{file}, line {number}, cannot be read; write {name}, a tab and a number"
                ) from None
    return numbers
