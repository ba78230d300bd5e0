"""SigMF recordings, collections and archives, read in pieces and never unpacked to disk."""

import hashlib
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import InputError, warn
from beambits.base.limits import MOST_ANTENNAS, MOST_SIGNAL_BYTES, MOST_TEXT_BYTES, within_limit
from beambits.base.messages import setting
from beambits.files.containers import reading
from beambits.files.reading import Reading, shown
from beambits.files.sample_types import sigmf_type
from beambits.files.signals import Signal
from beambits.files.text import checked_size, decode, parse_json

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")
_PASSED_ON = ("core:frequency", "core:datetime", "core:global_index", "core:geolocation")
_MOST_MEMBERS = 4 * MOST_ANTENNAS


@dataclass(frozen=True)
class _Files:
    """A folder or an archive. Each ``open`` gives a stream with a position of its own.

    A folder's files are opened for each read, since a process has a limit of open files.
    """

    label: Callable[[str], str]
    size: Callable[[str], int]
    open: Callable[[str], IO[bytes]]
    is_folder: bool = False

    def whole(self, name: str) -> bytes:
        within_limit(
            f"the size in bytes of {self.label(name)}", self.size(name), MOST_TEXT_BYTES, "trim it"
        )
        with self.open(name) as file:
            return file.read()

    def json(self, name: str) -> Any:
        return parse_json(decode(self.whole(name), self.label(name)), self.label(name))[0]


def find_sigmf(path: Path) -> Path | None:
    """Returns the metadata, collection or archive that ``path`` means.

    The name may hold other dots.
    """
    name = path.name.lower()
    if name.endswith((_META, _COLLECTION, *_ARCHIVES)):
        return path
    stem = path.name[: -len(_DATA)] if name.endswith(_DATA) else path.name
    named = [path.parent / (stem + suffix) for suffix in (_META, _COLLECTION, *_ARCHIVES)]
    if name.endswith(_DATA):
        return named[0]
    return None if path.is_file() else next(filter(Path.is_file, named), None)


@contextmanager
def open_sigmf(path: Path, variable: str | None) -> Iterator[Signal]:
    """Opens a recording, a collection or an archive as a signal.

    Every channel of every recording is an antenna. ``variable`` picks within an archive.
    """
    checked_size(path, MOST_SIGNAL_BYTES)
    with ExitStack() as stack:
        with reading(path):
            if path.name.lower().endswith(_ARCHIVES):
                files, members = _archive(path, stack)
                entry = _choose(path, members, variable)
            else:
                files = _folder(path.parent)
                entry = path.name
                members = []
            metas = (
                _streams(files, entry, members) if entry.lower().endswith(_COLLECTION) else [entry]
            )
            datasets = [_Dataset(files, meta, stack) for meta in metas]
        if len({(dataset.samples, dataset.rate_hz) for dataset in datasets}) > 1:
            raise InputError(
                f"the recordings of {path} differ in length or rate; trim them to match"
            )

        def read(count: int) -> Array:
            with reading(path):
                parts = [dataset.read(count) for dataset in datasets]
            if len(parts) == 1:  # To stack it would copy it.
                return parts[0]
            return np.hstack(parts)

        if len({dataset.captures[0].get("core:frequency") for dataset in datasets} - {None}) > 1:
            warn(f"the recordings of {path} differ in frequency, but are read as one array")
        first = datasets[0]
        antennas = sum(dataset.channels for dataset in datasets)
        found = Reading(
            file=shown(path),
            variable=shown(entry) if members else None,
            shape=[first.samples, antennas],
            axes=f"sample,antenna of {first.datatype}",
        )
        signal = Signal(str(path), antennas, read, first.samples, first.rate_hz, first.captures)
        yield replace(signal, reading=found)


def _folder(folder: Path) -> _Files:
    return _Files(
        lambda name: str(folder / name),
        lambda name: checked_size(folder / name, MOST_SIGNAL_BYTES),
        lambda name: (folder / name).open("rb"),
        is_folder=True,
    )


def _archive(path: Path, stack: ExitStack) -> tuple[_Files, list[str]]:
    sizes: dict[str, int] = {}

    def note(name: str, size: int) -> None:
        within_limit(
            f"the decompressed size in bytes of {name}", size, MOST_SIGNAL_BYTES, "split it"
        )
        within_limit(f"the number of files in {path}", len(sizes), _MOST_MEMBERS, "archive fewer")
        if not PurePosixPath(name).name.startswith("._"):  # macOS adds these.
            sizes[name] = size

    def size(name: str) -> int:
        if name not in sizes:
            raise InputError(f"{path} lacks {name}; make the archive again")
        return sizes[name]

    if path.name.lower().endswith(".zip"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        for info in archive.infolist():
            note(info.filename, info.file_size)
        return _Files(partial("{}: {}".format, path), size, archive.open), list(sizes)

    members = {}
    with tarfile.open(path) as listing:
        for member in filter(tarfile.TarInfo.isfile, listing):
            name = str(PurePosixPath(member.name))
            note(name, member.size)
            members[name] = member

    def open_member(name: str) -> Any:
        return stack.enter_context(tarfile.open(path)).extractfile(members[name])

    return _Files(partial("{}: {}".format, path), size, open_member), list(sizes)


def _choose(path: Path, members: list[str], variable: str | None) -> str:
    collections = [name for name in members if name.endswith(_COLLECTION)]
    metas = [name for name in members if name.endswith(_META)]
    stems = {name: PurePosixPath(name).stem for name in collections + metas}
    matches = collections or metas
    if variable:
        matches = [name for name in stems if stems[name] == variable]
    if len(matches) == 1:
        return matches[0]
    if not stems:
        raise InputError(f"{path} holds no SigMF recording; make the archive again")
    raise InputError(
        f"{path} holds {', '.join(stems.values())}; choose one with {setting('variable', 'NAME')}"
    )


def _streams(files: _Files, entry: str, members: list[str]) -> list[str]:
    """Returns the metadata file of each recording in a collection, in its order."""
    collection = files.json(entry)["collection"]
    metas = []
    _check_extensions(collection, files.label(entry))
    for stream in collection["core:streams"]:
        if not isinstance(stream, dict):
            stream = dict(zip(("name", "hash"), stream, strict=False))
        meta = _locate(files, entry, stream["name"].removesuffix(_META), members)
        stated = (stream.get("hash") or "").lower()
        if stated and hashlib.sha512(files.whole(meta)).hexdigest() != stated:
            raise InputError(
                f"{files.label(meta)} is not the recording that the collection lists: it fails "
                "its hash; restore it, or if it was changed on purpose, empty that hash"
            )
        metas.append(meta)
    if not metas:
        raise InputError(f"{files.label(entry)} lists no recordings; fill in core:streams")
    return metas


def _locate(files: _Files, entry: str, stem: str, members: list[str]) -> str:
    """Returns the metadata file of a recording that a collection lists.

    It lies beside the collection or, in an archive, in a folder below it.
    """
    folder = PurePosixPath(entry).parent
    beside = str(folder / (stem + _META))
    own_folder = str(folder / stem / (PurePosixPath(stem).name + _META))
    below = [
        member
        for member in members
        if PurePosixPath(member).is_relative_to(folder) and member.endswith(f"/{stem}{_META}")
    ]
    found = [name for name in (beside, own_folder) if name in members][:1] or below
    if len(found) > 1:
        raise InputError(
            f"{files.label(entry)} lists {stem}, which may be {' or '.join(found)}; "
            "archive it beside the collection"
        )
    return found[0] if found else beside


def _check_extensions(fields: dict[str, Any], label: str) -> None:
    """Refuses metadata that requires an extension.

    Such an extension may change what the samples mean, and beambits knows none.
    """
    extensions = fields.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("optional") is False:
            raise InputError(
                f"{label} requires the SigMF extension {extension.get('name')!r}, which beambits "
                'does not know; if the samples can be read without it, set its "optional" to true'
            )


class _Dataset:
    """A dataset is the samples of one recording."""

    def __init__(self, files: _Files, meta_name: str, stack: ExitStack) -> None:
        meta = files.json(meta_name)
        self._label = files.label(meta_name)
        fields = meta.get("global") if isinstance(meta, dict) else None
        if not isinstance(fields, dict):
            raise InputError(f"{self._label} has no global object; give SigMF metadata")
        if fields.get("core:metadata_only"):
            raise InputError(
                f"{self._label} is metadata only, with no samples; give a recording that has them"
            )
        _check_extensions(fields, self._label)
        self.datatype = fields.get("core:datatype")
        if not (kind := sigmf_type(self.datatype)):
            raise InputError(
                f"{self._label} has core:datatype {self.datatype!r}; give one such as cf32_le or "
                "ci16_le"
            )
        self._type = kind
        self.channels = self._count(fields, "core:num_channels", 1)
        within_limit(
            f"the channel count of {self._label}", self.channels, MOST_ANTENNAS, "keep fewer"
        )
        rate_hz = float(fields.get("core:sample_rate") or 0)
        self.rate_hz = rate_hz if 0 < rate_hz < np.inf else None  # It is only passed on.
        self._frame = kind.size * self.channels

        dataset = PurePosixPath(
            fields.get("core:dataset") or PurePosixPath(meta_name).stem + _DATA
        ).name
        name = str(PurePosixPath(meta_name).parent / dataset)
        self._spans = self._layout(meta, files.size(name), files.label(name))
        self.samples = sum(count for _, count in self._spans)
        if stated := fields.get("core:sha512"):
            with files.open(name) as file:
                if hashlib.file_digest(file, "sha512").hexdigest() != stated.lower():  # type: ignore[call-overload]
                    raise InputError(
                        f"{files.label(name)} is cut short or changed: it fails its core:sha512; "
                        "copy it again, or remove that key"
                    )
        self._open: Callable[[], AbstractContextManager[IO[bytes]]] = partial(files.open, name)
        if not files.is_folder:
            stream = stack.enter_context(files.open(name))
            self._open = lambda: nullcontext(stream)

    def _count(self, fields: dict[str, Any], key: str, least: int = 0) -> int:
        value = fields.get(key, least)
        if not isinstance(value, int | float) or value != int(value) or value < least:
            raise InputError(f"{self._label} has {key} {value!r}; give a whole number from {least}")
        return int(value)

    def _layout(self, meta: dict[str, Any], size: int, label: str) -> list[tuple[int, int]]:
        """Returns the byte offset and the sample count of each run between headers."""
        captures = meta.get("captures") or []
        starts = [self._count(capture, "core:sample_start") for capture in captures]
        # Writers differ on whether sample_start counts from core:offset.
        origin = self._count(meta["global"], "core:offset")
        if not starts or starts[0] < origin:
            origin = 0
        self.captures = [
            {key: capture[key] for key in _PASSED_ON if key in capture}
            | {"core:sample_start": start - origin}
            for capture, start in zip(captures, starts, strict=True)
        ] or [{"core:sample_start": 0}]
        spans = []
        position = 0
        sample = 0
        for capture, start in zip(captures, starts, strict=True):
            if header := self._count(capture, "core:header_bytes"):
                spans.append((position, start - origin - sample))
                position += spans[-1][1] * self._frame + header
                sample = start - origin
        rest = size - self._count(meta["global"], "core:trailing_bytes") - position
        spans.append((position, rest // self._frame))
        if rest % self._frame or min(count for _, count in spans) < 0 or not sample + rest:
            raise InputError(
                f"{label} is cut short, or does not match its metadata: it does not hold whole "
                f"samples of {self._frame} bytes; check core:datatype and core:num_channels"
            )
        return [span for span in reversed(spans) if span[1]]

    def read(self, count: int) -> Array:
        data = bytearray()
        while count and self._spans:
            position, held = self._spans.pop()
            taken = min(count, held)
            with self._open() as file:
                file.seek(position)
                data += file.read(taken * self._frame)
                if file.tell() != position + taken * self._frame:
                    raise EOFError("its samples end early")
            if held > taken:
                self._spans.append((position + taken * self._frame, held - taken))
            count -= taken
        return self._type.decode(data).reshape(-1, self.channels)
