"""WAV recordings, in which each antenna has two channels: I and then Q."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from beambits.base.arrays import Array
from beambits.base.errors import warn
from beambits.base.limits import MOST_FILE_BYTES, MOST_SIGNAL_BYTES
from beambits.files.containers import reading
from beambits.files.sample_types import SampleType
from beambits.files.signals import Signal, stored_signal
from beambits.files.stored import Index, Stored
from beambits.files.text import checked_size, read_bytes


def is_wav(path: Path) -> bool:
    start = read_bytes(path, MOST_SIGNAL_BYTES, 12)
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:] == b"WAVE"


def wav_signal(path: Path, axes: str | None) -> Signal:
    """The signal in a WAV file. ``axes`` of ``sample,antenna`` take each channel as real."""
    with reading(path), warnings.catch_warnings(record=True, action="always") as doubts:
        try:
            rate_hz, values = scipy.io.wavfile.read(path, mmap=True)
        except ValueError:  # Neither samples of 3 bytes nor a file that is cut short can be mapped.
            checked_size(path, MOST_FILE_BYTES)
            rate_hz, values = scipy.io.wavfile.read(path)
    if any("EOF" in str(doubt.message) for doubt in doubts):
        warn(f"{path} is shorter than its header says, and is read as far as it goes")
    values = values.reshape(len(values), -1)
    kind = SampleType(values.dtype, is_complex=False)

    def read(index: Index) -> Array:
        part = np.ascontiguousarray(values[index])
        return kind.decode(part).reshape(part.shape)

    usual = "sample,antenna" if values.shape[1] % 2 else "sample,antenna,iq"
    if values.shape[1] == 2:
        usual = "sample,iq"
    signal = stored_signal(Stored("", values.shape, read, False, True), axes or usual, path)
    return replace(signal, rate_hz=float(rate_hz) or None)
