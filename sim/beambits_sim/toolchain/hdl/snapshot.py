"""The snapshot of a user's design: every source, include and table, as it was when it was read.

Only the snapshot is hashed, built, simulated, sent to workers and generated. Its text names no file
of the user's any more, so one that it missed is an error, and never a stale build.
"""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.text import read_text
from beambits_sim.toolchain.hdl.elaboration import (
    ElaboratedDesign,
    Include,
    Load,
    ParsedSource,
    tool_macros,
)
from beambits_sim.toolchain.hdl.file_lists import Listing, is_file
from beambits_sim.toolchain.hdl.language import as_systemverilog, looks_like_systemverilog
from beambits_sim.toolchain.hdl.ordering import Names, compile_order
from beambits_sim.toolchain.hdl.tables import LoadedTable, TableFinder, with_tables
from beambits_sim.toolchain.hdl.tokens import Edit, between, edited, words_of

TIMESCALE = "`timescale 1ns / 1ps"

_LINE_DIRECTIVE = re.compile(r'^`line (\d+) "(.*)" 0$', flags=re.M)
_MOST_NESTED = 64


class SourceText(NamedTuple):
    """A source file with all that it includes. Its ```line`` directives name the user's files."""

    text: str
    is_systemverilog: bool


@dataclass(frozen=True)
class Snapshot:
    """The ``sources`` of a design, in an order that compiles, and the ``tables`` that they load."""

    sources: tuple[SourceText, ...] = field(repr=False)
    tables: tuple[LoadedTable, ...] = ()

    @property
    def is_systemverilog(self) -> bool:
        return any(each.is_systemverilog for each in self.sources)

    def text(self) -> str:
        """The sources as one text of SystemVerilog, in which no file's directives leak."""
        return "".join(
            _contained(text if is_systemverilog else as_systemverilog(text))
            for text, is_systemverilog in self.sources
        )

    def sha256(self, top: str) -> str:
        """Returns the hash of the files' contents, wherever they lie."""
        text = without_line_directives("".join(each.text for each in self.sources))
        tables = list({each.file: each.contents for each in self.tables}.items())
        return hashlib.sha256(json.dumps([text, top, tables]).encode()).hexdigest()

    def parsed(self) -> list[ParsedSource]:
        """Returns the text as each tool reads it, and first as Verilator does."""
        text = self.text()
        return [ParsedSource(text, macros) for macros in tool_macros(text)]

    def loads(self, top: str, parameters: Mapping[str, int]) -> set[Load]:
        """Returns the calls that read a file in any tool, with their places in :meth:`text`."""
        views = self.parsed() if re.search(r"\$(readmem|fopen)", self.text()) else []
        return {load for each in views for load in ElaboratedDesign(each, top, parameters).loads}

    def loading_from(
        self, top: str, parameters: Mapping[str, int], path_of: Callable[[LoadedTable], str]
    ) -> tuple[str, list[LoadedTable]]:
        """Returns the text that loads each table from ``path_of`` it, and the tables it loads."""
        return with_tables(self.text(), self.loads(top, parameters), self.tables, path_of)

    def in_best_language(self) -> Self:
        """Returns the snapshot in the language that its files are written in.

        Many a ``.v`` file is SystemVerilog. If no choice parses, the one that gets furthest wins.
        """
        assumed = replace(self, sources=tuple(SourceText(text, True) for text, _ in self.sources))
        is_likely = self.is_systemverilog or looks_like_systemverilog(assumed.text())
        choices = [assumed, self] if is_likely else [self, assumed]
        reached = []
        for choice in choices:
            text = choice.text()
            if not (faults := ParsedSource(text).faults()):
                return choice
            before = between(text, 0, faults[0].offset)
            reached.append(len(_LINE_DIRECTIVE.findall(before)) * 10**9 + faults[0].place.line)
        return choices[reached.index(max(reached))]


def without_line_directives(text: str) -> str:
    """The text for a reader, in which a comment says where each part came from."""
    return _LINE_DIRECTIVE.sub(lambda found: f"// {Path(found[2]).name}, line {found[1]}", text)


def _contained(text: str) -> str:
    """A file's text, which restores the net type and the time scale after any change of them."""
    if "`resetall" in text:
        resets = [word for word in words_of(text) if word.text == "`resetall" and not word.in_macro]
        text = edited(text, [_after_reset(text, word.stop) for word in resets])
    restored = {"`default_nettype": "`default_nettype wire\n", "`timescale": f"{TIMESCALE}\n"}
    return text + "".join(line for directive, line in restored.items() if directive in text)


def _after_reset(text: str, at: int) -> Edit:
    """Puts our time scale after the ```resetall`` that ends there. Icarus's is a second."""
    before = between(text, 0, at)
    directive = list(_LINE_DIRECTIVE.finditer(before))[-1]
    line = int(directive[1]) + before.count("\n", directive.end()) - 1
    return Edit(at, at, f'\n{TIMESCALE}\n`line {line} "{directive[2]}" 0\n')


class SourceReader:
    """Reads the files of a listing, each of them once."""

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._texts: dict[Path, str] = {}
        self._paths: dict[str, Path] = {}
        self._strings: dict[Path, set[str]] = {}
        self._included: set[Path] = set()

    def sources(self) -> Snapshot:
        """Returns the snapshot without its tables, which depend on the top module."""
        listing = self._listing
        files = [(at, path) for at, group in enumerate(listing.groups) for path in group]
        while True:
            snapshot = self._with_late_includes(self._joined(files)).in_best_language()
            wanted = self._from_libraries(snapshot) - {path for _, path in files}
            if not wanted:
                return snapshot
            files += [(len(listing.groups), path) for path in sorted(wanted)]

    def with_tables(
        self, snapshot: Snapshot, loads: set[Load], at_other_sizes: set[Load]
    ) -> Snapshot:
        finder = TableFinder(self._strings, self._paths, self._listing)
        finder.take(loads, at_other_sizes)
        return replace(snapshot, tables=tuple(finder.tables.values()))

    def _joined(self, files: Sequence[tuple[int, Path]]) -> Snapshot:
        texts = {path: self._expanded(path, ()) for _, path in files}
        # A header may hold a part of a module, so one that is included is not compiled by itself.
        headers = {path for path in texts if path.suffix.lower() not in (".v", ".sv")}
        files = [
            each
            for each in files
            if not {each[1].resolve()} & self._included or each[1] not in headers
        ]
        files = list({self._texts[path.resolve()]: (at, path) for at, path in files}.values())
        if len(files) > 1:
            names = [Names.of(str(path), group, words_of(texts[path])) for group, path in files]
            files = [files[at] for at in compile_order(names)]
        sources = [
            SourceText(texts[path], path.suffix.lower() in (".sv", ".svh")) for _, path in files
        ]
        if defines := self._listing.defines:
            lines = "".join(f"`define {name} {text}\n" for name, text in sorted(defines.items()))
            sources.insert(0, SourceText(lines, False))
        return Snapshot(tuple(sources))

    def _expanded(self, path: Path, includers: tuple[Path, ...]) -> str:
        """A file's text, with the files that it includes by a string put in, in every branch."""
        if path.resolve() not in self._texts:
            self._texts[path.resolve()] = read_text(path)
        text = self._texts[path.resolve()]
        words = words_of(text)
        self._strings[path] = {word.text[1:-1] for word in words if word.is_string}
        edits = []
        for word, name in pairwise(words):
            if word.text == "`include" and name.is_string and not word.in_macro:
                line = between(text, 0, name.stop).count("\n") + 1
                included = self._included_text(name.text[1:-1], line, (path, *includers))
                if included is not None:  # One that is missing may be left out by a macro.
                    edits.append(Edit(word.start, name.stop, included))
        return f"{self._directive(path, 1)}{edited(text, edits)}\n"

    def _included_text(self, name: str, line: int, includers: tuple[Path, ...]) -> str | None:
        """Returns the text for an include on a line of ``includers[0]``, if it is found."""
        folders = [
            *(each.parent for each in includers),
            *self._listing.folders,
            *(each.parent for each in self._listing.sources),
            Path(),
        ]
        if not (file := next(filter(is_file, (at / name for at in folders)), None)):
            return None
        for other in filter(is_file, (at / name for at in self._listing.folders)):
            if read_text(other) != read_text(file):
                warn(f"{includers[0]} includes {file}, and not {other}")
                break
        self._included.add(file.resolve())
        if any(file.samefile(each) for each in includers):
            return ""
        return f"\n{self._expanded(file, includers)}{self._directive(includers[0], line)}"

    def _with_late_includes(self, snapshot: Snapshot) -> Snapshot:
        """Puts in the includes that macros name, and refuses any that a tool would miss."""
        for _ in range(_MOST_NESTED):
            text = "".join(each.text for each in snapshot.sources)
            tools = tool_macros(text) if "`include" in text else []
            left = (each for macros in tools for each in ParsedSource(text, macros).includes())
            if not (include := next(left, None)):
                return snapshot
            snapshot = _with_edit(snapshot, Edit(include.start, include.stop, self._late(include)))
        raise InputError("the sources include files by macros without end; guard each file")

    def _late(self, include: Include) -> str:
        place, name = include.place, include.name
        if include.in_macro:
            raise InputError(f"{place}: a macro includes {name}; write the `include itself there")
        includer = self._paths.get(place.file, Path(place.file))
        if (text := self._included_text(name, place.line, (includer,))) is None:
            raise InputError(
                f"{place}: the included file {name} is not beside the sources; put it there, or "
                f"give its folder as {setting('allocator_include', 'DIR')}"
            )
        return text

    def _from_libraries(self, snapshot: Snapshot) -> set[Path]:
        """The files of the library folders that are named after modules which are still missing."""
        listing = self._listing
        outlines = snapshot.parsed()[0].outlines if listing.libraries else {}
        found = set()
        for name in {name for each in outlines.values() for name in each.instances} - set(outlines):
            files = (at / f"{name}{end}" for at in listing.libraries for end in listing.endings)
            found |= set(list(filter(is_file, files))[:1])
        return found

    def _directive(self, path: Path, line: int) -> str:
        """The ```line`` for a file, in which its name can end neither a string nor a comment."""
        name = "".join(c if c.isprintable() and c not in '"\\' else "_" for c in str(path))
        self._paths[name] = path
        return f'`line {line} "{name}" 0\n'


def _with_edit(snapshot: Snapshot, edit: Edit) -> Snapshot:
    """The snapshot after an edit of its sources' joined texts."""
    sources, at = [], 0
    for text, is_systemverilog in snapshot.sources:
        size = len(text.encode())
        own = (
            [Edit(edit.start - at, edit.stop - at, edit.text)]
            if 0 <= edit.start - at < size
            else []
        )
        sources.append(SourceText(edited(text, own), is_systemverilog))
        at += size
    return replace(snapshot, sources=tuple(sources))
