"""A user's signal in any form: one file, or a file for each antenna."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_ANTENNAS, within_limit
from beambits.base.messages import setting
from beambits.files.containers import is_container, open_array, reading
from beambits.files.matrix_text import holds_complex
from beambits.files.raw import raw_axes, raw_samples, stated_type, unpacked
from beambits.files.sigmf_reader import find_sigmf, open_sigmf
from beambits.files.signal_text import signal_values
from beambits.files.signals import Signal, stored_signal
from beambits.files.stored import Stored, numbers
from beambits.files.text import looks_like_text, read_text
from beambits.files.variables import by_number
from beambits.files.wav import is_wav, wav_signal
from beambits.files.words import as_signed


@dataclass(frozen=True)
class SignalFormat:
    """A signal's format, as the user gives it.

    ``antennas`` are those of each file, if it is raw.
    """

    variable: str | None = None
    axes: str | None = None
    sample_type: str | None = None
    antennas: int | None = None
    skip_bytes: int = 0
    columns: str | None = None
    radix: int | None = None
    word_bits: int | None = None


@contextmanager
def open_signal(source: Any, form: SignalFormat) -> Iterator[Signal]:
    """Opens a signal from an array, a file, a folder or a list of files.

    The antennas of several files follow each other.
    """
    is_list = isinstance(source, list | tuple) and all(isinstance(at, str | Path) for at in source)
    if not (isinstance(source, str | Path) or (is_list and source)):
        if form.variable:
            warn(f"{setting('variable')} has no effect: an array from Python has no variables")
        _refuse_header("an array", form)
        _refuse_options_of_text("an array", form)
        yield _from_stored(Stored.of(numbers(source, "the signal")), form, None)
        return
    paths = [Path(source)] if isinstance(source, str | Path) else [Path(each) for each in source]
    if len(paths) == 1 and paths[0].is_dir() and not find_sigmf(paths[0]):
        paths = _files_in(paths[0])
    elif paths == sorted(paths) and paths != sorted(paths, key=by_number):
        warn("the files are in the order of their letters, with 10 before 2; give their folder")
    within_limit("the number of files", len(paths), MOST_ANTENNAS, "give one for each antenna")
    form = replace(form, antennas=max(1, (form.antennas or 1) // len(paths)))
    with ExitStack() as stack:
        signals = [_from_file(path, form, stack) for path in paths]
        yield signals[0] if len(signals) == 1 else _side_by_side(signals)


def _refuse_options_of_text(name: object, form: SignalFormat, *others: str) -> None:
    for key in filter(vars(form).get, ("columns", "radix", *others)):
        raise InputError(f"{setting(key)} does not apply to {name}, which is not text; drop it")


def _refuse_header(name: object, form: SignalFormat) -> None:
    if form.skip_bytes:
        raise InputError(
            f"{name} is not a file of raw samples; drop {setting('skip_bytes')}, or give "
            f"{setting('skip_samples')}"
        )


def _files_in(folder: Path) -> list[Path]:
    """Returns the files in a folder whose names differ only in their numbers.

    A SigMF pair counts once.
    """
    with reading(folder):
        files = [at for at in folder.iterdir() if at.is_file() and not at.name.startswith(".")]
    files = sorted({find_sigmf(file) or file for file in files}, key=by_number)
    if not files:
        raise InputError(f"{folder} holds no file; name a folder with one for each antenna")
    kinds = [re.sub(r"\d+", "0", file.name) for file in files]
    (usual, count), *others = Counter(kinds).most_common()
    if others and others[0][1] == count:
        raise InputError(f"{folder} holds files of several kinds; name those of the antennas")
    if others:
        left = [file.name for file, kind in zip(files, kinds, strict=True) if kind != usual]
        warn(f"{folder}: {count} files are read as antennas, and not {', '.join(left[:4])}")
    return [file for file, kind in zip(files, kinds, strict=True) if kind == usual]


def _from_file(path: Path, form: SignalFormat, stack: ExitStack) -> Signal:
    sigmf = find_sigmf(path)
    wav = not sigmf and is_wav(path)
    container = not (sigmf or wav) and is_container(path)
    if sigmf or wav or container or not form.sample_type:
        _refuse_header(path, form)
    if sigmf or wav or container or form.sample_type:
        is_typed = bool(sigmf or wav or form.sample_type)
        _refuse_options_of_text(path, form, *["word_bits"] * is_typed)
    if sigmf:
        if form.axes or form.sample_type:
            unused = setting("axes" if form.axes else "sample_type")
            warn(f"{path} is SigMF, which states its own layout; {unused} has no effect")
        return stack.enter_context(open_sigmf(sigmf, form.variable))
    if wav:
        if form.sample_type or form.variable:
            unused = setting("sample_type" if form.sample_type else "variable")
            warn(f"{path} is WAV, which states its own layout; {unused} has no effect")
        return wav_signal(path, form.axes)
    if container:
        stored = stack.enter_context(open_array(path, form.variable))
        return _from_stored(stored if stored.in_pieces else stored.in_memory(), form, path)
    if form.sample_type and not form.variable:
        kind = stated_type(form.sample_type)
        axes = form.axes or "sample,antenna"
        names, lengths = raw_axes(axes, kind, form.antennas or 1)
        signal = stored_signal(raw_samples(path, kind, lengths, form.skip_bytes), names, path)
        understood = f"{signal.reading.axes} of {form.sample_type}"
        return replace(signal, reading=replace(signal.reading, axes=understood))
    text = read_text(path) if looks_like_text(path) else ""
    if form.variable or not (text and (form.axes or holds_complex(text))):
        raise InputError(
            f"{path} is not a signal that beambits can tell by itself; for raw samples give their "
            f"type, as {setting('sample_type', 'fc32')}, or else give SigMF, WAV, .npy, .npz or "
            ".mat, or text of complex numbers, or of real ones with their axes named"
        )
    values = signal_values(text, str(path), form.columns, form.radix)
    return _from_stored(Stored.of(values), form, path)


def _from_stored(stored: Stored, form: SignalFormat, path: Path | None) -> Signal:
    if form.sample_type:
        stored = unpacked(stored, stated_type(form.sample_type), str(path or "the array"))
    if form.word_bits is not None:
        stored = as_signed(stored, form.word_bits, str(path or "the array"))
    return stored_signal(stored, form.axes, path)


def _side_by_side(signals: Sequence[Signal]) -> Signal:
    first = signals[0]
    name = f"{first.name} to {Path(signals[-1].name).name}"
    lengths = [each.samples or 0 for each in signals]
    left = min(lengths)
    if len({each.rate_hz for each in signals}) > 1:
        raise InputError(f"{name} differ in their sample rate; give the files of one capture")
    if left < max(lengths):
        warn(
            f"{signals[lengths.index(left)].name} has {left:,} samples and others up to "
            f"{max(lengths):,}, so all end there; check that they begin together"
        )

    def read(count: int) -> Array:
        nonlocal left
        count = min(count, left)
        left -= count
        return np.hstack([each.read(count) for each in signals])

    antennas = sum(each.antennas for each in signals)
    file = f"{first.reading.file} to {Path(signals[-1].reading.file or '').name}"
    found = replace(first.reading, file=file, shape=[left, antennas])
    return Signal(name, antennas, read, left, first.rate_hz, first.captures, found)
