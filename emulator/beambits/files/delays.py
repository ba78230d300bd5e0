"""The search for the delays of a channel's paths, beside its gains, or in a file of their own."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.files.channel_array import AmbiguousDelays, ChannelArray
from beambits.files.containers import is_container, open_array
from beambits.files.matrix_text import parse_matrix
from beambits.files.reading import shown
from beambits.files.stored import Stored
from beambits.files.text import read_text

_USUAL_NAMES = ("tau", "delay", "delays", "pathDelays", "path_delays")


def delays_file(delays: str, *folders: Path) -> tuple[Path, str] | None:
    """Returns the file and the variable that ``delays`` names, as ``FILE`` or ``FILE:VARIABLE``.

    It is None if none of ``folders`` has such a file.
    """
    ends = [len(delays), *(found.start() for found in re.finditer(":", delays))]
    for folder in folders:
        for end in ends:
            with suppress(OSError, ValueError):
                if (file := folder / delays[:end]).is_file():
                    return file, delays[end + 1 :]
    return None


def anchored(delays: str, *folders: Path) -> str:
    """Returns the same delays, named so that they are found from anywhere."""
    found = delays_file(delays, *folders)
    if not found:
        return delays
    file, variable = found
    if variable:
        return f"{file.absolute()}:{variable}"
    return str(file.absolute())


def named_delays(path: Path | None, delays: str) -> Stored:
    """Reads the delays that the user named, as a variable, a file or ``FILE:VARIABLE``.

    ``path`` is the gains' file, if that can hold other arrays too.
    """
    if found := delays_file(delays, Path()):
        file, variable = found
        if not is_container(file):
            return Stored.of(parse_matrix(read_text(file), str(file)).values, shown(file))
        prefix = f"{file}:"
    elif path and not re.search(r"\.(npy|npz|mat|h5|hdf5|csv|txt)(:|$)", delays):
        file, variable = path, delays
        prefix = ""
    else:
        raise InputError(f"the delays' file {delays} does not exist; correct {setting('delays')}")

    def naming(name: str) -> str:
        return setting("delays", prefix + name)

    with open_array(file, variable or None, prefer_complex=False, naming=naming) as stored:
        name = f"{shown(file)}:{stored.name}".rstrip(":") if found else stored.name
        return replace(stored.in_memory(), name=name)


def look_for_delays(array: ChannelArray, path: Path, gains: str, axes: str | None) -> None:
    """Gives ``array`` the delays that lie beside its gains under one of the usual names.

    If none fits, the paths have no delays.
    """
    owner, last = re.findall(r"(.*\.|)[^.{(]*(.*)", gains.partition(",")[0])[0]
    for name in (owner + name + end for name in _USUAL_NAMES for end in dict.fromkeys([last, ""])):
        try:
            with open_array(path, name) as found:
                array.add_delays(found, axes)
                return
        except AmbiguousDelays:
            raise
        except InputError:
            continue
