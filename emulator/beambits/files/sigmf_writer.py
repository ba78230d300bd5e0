"""The writer of SigMF recordings, which may grow as a run goes on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from beambits.base.version import __version__
from beambits.files.output import Appender, write_whole


def sigmf_names(name: str) -> tuple[str, str]:
    return f"{name}.sigmf-meta", f"{name}.sigmf-data"


def write_sigmf_meta(
    folder: Path,
    name: str,
    datatype: str,
    channels: int,
    rate_hz: float | None,
    description: str,
    captures: Sequence[dict[str, Any]] = (),
) -> None:
    """Writes a recording's metadata.

    It holds for a dataset of any length that reaches the last of ``captures``.
    """
    from sigmf import SigMFFile

    fields = {
        "core:datatype": datatype,
        "core:num_channels": channels,
        "core:description": description,
        "core:recorder": f"beambits {__version__}",
    }
    if rate_hz:
        fields["core:sample_rate"] = rate_hz
    recording = SigMFFile(global_info=fields)
    for capture in captures or [{"core:sample_start": 0}]:
        recording.add_capture(capture["core:sample_start"], dict(capture))
    write_whole(folder / sigmf_names(name)[0], recording.dumps() + "\n")


def start_sigmf(folder: Path, name: str, *fields: Any) -> Appender:
    """Writes the metadata, as :func:`write_sigmf_meta` does, and returns the empty dataset."""
    write_sigmf_meta(folder, name, *fields)
    return Appender(folder / sigmf_names(name)[1])
