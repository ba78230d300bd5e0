"""Writing SigMF recordings as they grow."""

from pathlib import Path

from beambits import __version__
from beambits.files.output import Appender, write_whole


def sigmf_names(name: str) -> tuple[str, str]:
    return f"{name}.sigmf-meta", f"{name}.sigmf-data"


def start_sigmf(
    folder: Path, name: str, datatype: str, channels: int, rate_hz: float | None, description: str
) -> Appender:
    """Writes the metadata, which holds for any length, and returns the empty dataset."""
    from sigmf import SigMFFile

    fields = {
        "core:datatype": datatype,
        "core:num_channels": channels,
        "core:description": description,
        "core:recorder": f"beambits {__version__}",
    }
    recording = SigMFFile(global_info=fields | ({"core:sample_rate": rate_hz} if rate_hz else {}))
    recording.add_capture(0)
    meta, data = sigmf_names(name)
    write_whole(folder / meta, recording.dumps() + "\n")
    return Appender(folder / data)
