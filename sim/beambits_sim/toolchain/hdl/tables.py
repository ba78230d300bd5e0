"""The tables that a design loads: finding their files, and pointing its calls at their copies."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from beambits.base.errors import InputError, warn
from beambits.files.text import read_text
from beambits_sim.toolchain.hdl.elaboration import Load
from beambits_sim.toolchain.hdl.file_lists import Listing, is_file
from beambits_sim.toolchain.hdl.tokens import Edit, between, edited, quoted, words_of


@dataclass(frozen=True)
class LoadedTable:
    """The table that the source ``caller`` loads by ``name``. Its copy is called ``file``."""

    caller: str
    name: str
    file: str
    contents: str = field(repr=False)


class TableFinder:
    """Finds and reads tables, which it collects in ``tables``.

    Parameters
    ----------
    strings : the string literals of each source, by its path
    paths : each source's path, by the name that its ```line`` directives give
    listing : has further places to look, and tables that are named outright
    """

    def __init__(
        self, strings: Mapping[Path, set[str]], paths: Mapping[str, Path], listing: Listing
    ) -> None:
        self._strings, self._paths, self._listing = strings, paths, listing
        self.tables: dict[tuple[str, str], LoadedTable] = {}

    def take(self, loads: set[Load], at_other_sizes: set[Load]) -> None:
        """Takes the tables of ``loads``, and all that may stand in for them at another size."""
        for load in sorted(loads | at_other_sizes, key=str):
            is_fixed = load in loads and load in at_other_sizes
            if load.name is None:
                self._take_any_named(load)
            elif not self._take(load, load.name) and is_fixed and load.is_live:
                raise absence(load)
            elif not is_fixed:
                self._take_siblings(load, load.name)

    def _take_any_named(self, load: Load) -> None:
        """Takes every file that a string names, for a call whose name is made at run time."""
        strings = {string for each in self._strings.values() for string in each}
        names = sorted(strings - {path.name for path in self._strings})
        if not [name for name in names if self._take(load, name)] and load.is_live:
            warn(
                f"{load.place} loads a file whose name is made as it runs, and which is therefore "
                "left out; name it with a string or a parameter"
            )

    def _take_siblings(self, load: Load, name: str) -> None:
        folder, pattern = Path(name).parent, f"*{Path(name).suffix}"
        for place in self._places(load, name) if Path(name).suffix else ():
            for file in sorted((place / folder).glob(pattern)):
                self._take(load, name.removesuffix(Path(name).name) + file.name)

    def _take(self, load: Load, name: str) -> bool:
        """Takes the file of that name. Returns whether there is one."""
        key = load.place.file, name
        named = [each for each in self._listing.tables if each.name == Path(name).name]
        found = next(
            filter(is_file, [*named, *(at / name for at in self._places(load, name))]), None
        )
        if found and key not in self.tables:
            contents = read_text(found)
            if load.task != "$fopen" and name == load.name:
                _check_words(found, contents, load.task)
            if is_file(Path(name)) and read_text(Path(name)) != contents:
                warn(f"{load.place} loads {found}, and not the {name} of the working folder")
            taken = {each.file: each.contents for each in self.tables.values()}
            file = re.sub(r"[^\w.-]", "_", found.name, flags=re.A)
            while taken.get(file, contents) != contents:
                file = f"_{file}"
            self.tables[key] = LoadedTable(*key, file, contents)
        return bool(found)

    def _places(self, load: Load, name: str) -> list[Path]:
        """The folders to look in: first beside a source that spells the name."""
        caller = [self._paths[load.place.file]] if load.place.file in self._paths else []
        sources = [*caller, *self._strings]
        sources.sort(key=lambda source: name not in self._strings[source])
        return list(
            dict.fromkeys([*(each.parent for each in sources), *self._listing.folders, Path()])
        )


def _check_words(path: Path, contents: str, task: str) -> None:
    """Refuses a table that simulators cannot read, and warns of one on which they differ."""
    digits = "0-9a-f" if task == "$readmemh" else "01"
    plain = re.sub(r"//.*|(?s:/\*.*?\*/)", lambda found: "\n" * found[0].count("\n"), contents)
    for number, line in enumerate(plain.splitlines(), 1):
        for word in line.lower().split():
            if not re.fullmatch(rf"@[0-9a-f_]+|[{digits}xz_]+", word):
                raise InputError(
                    f"{path}:{number}: {task} cannot read {word:.20}; write bare digits"
                )
    if re.search(r"(?<!\w)0x[0-9a-f]", plain, flags=re.I):
        warn(f"{path} has words that begin with 0x, whose x is an unknown digit; drop the 0x")


def absence(load: Load) -> InputError:
    return InputError(
        f"{load.place} loads {load.name}, which is not beside the sources or in a folder of "
        "includes; put it there"
    )


def with_tables(
    text: str,
    loads: Iterable[Load],
    tables: Sequence[LoadedTable],
    path_of: Callable[[LoadedTable], str],
) -> tuple[str, list[LoadedTable]]:
    """Returns ``text`` with each of its ``loads`` reading a table's copy, and those tables.

    Only the call's own argument changes, since a parameter may be too narrow for another name.
    """
    edits, used = [], dict[str, LoadedTable]()
    live = sorted((load for load in loads if load.is_live), key=lambda load: load[1:3])
    for (start, stop), calls in groupby(live, key=lambda load: load[1:3]):
        choices: dict[str, LoadedTable] = {}
        is_constant = True
        for load in calls:
            own = {each.name: each for each in tables if each.caller == load.place.file}
            if load.name is not None and load.name not in own:
                raise absence(load)
            choices |= own if load.name is None else {load.name: own[load.name]}
            is_constant &= load.name is not None
        used |= {each.file: each for each in choices.values()}
        paths = {name: path_of(choices[name]) for name in sorted(choices)}
        if not is_constant or any(name != path for name, path in paths.items()):
            edits.append(Edit(start, stop, _choice(between(text, start, stop), paths)))
    return edited(text, edits), list(used.values())


def _choice(argument: str, paths: Mapping[str, str]) -> str:
    """An expression for the path of whichever name ``argument`` has. It keeps its lines."""
    words, breaks = words_of(argument), "".join(re.findall(r"\\?\n", argument))
    if len(words) == 1 and words[0].is_string:
        return quoted(*paths.values()) + breaks
    flat, at = "", 0
    for word in words:
        if word.text.strip() != "\\":
            flat += " " * (word.start > at) + word.text
        at = word.stop
    # Icarus takes the zeros that would widen a shorter path for a part of its name.
    sizes = {len(path.encode()) for path in paths.values()}
    width = max(sizes, default=1) + 2 * (len(sizes) > 1)
    tests = (
        f"({flat.strip()}) == {quoted(n)} ? {quoted(_padded(p, width))} : "
        for n, p in paths.items()
    )
    return "".join(tests) + quoted("?" * width) + breaks  # A simulator reports that file's absence.


def _padded(path: str, width: int) -> str:
    """The same path, in ``width`` bytes."""
    if not (spare := width - len(path.encode())):
        return path
    return ("/" if path.startswith("/") else ".") + "/" * (spare - 1) + path
