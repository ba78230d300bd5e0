"""The files of a design as a user names them: one by one, or in a simulator's ``.f`` list."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from beambits.base.errors import InputError, warn
from beambits.files.text import read_text

_LISTS = (".f", ".vc", ".lst", ".flist")
_TABLES = (".hex", ".mem", ".bin", ".dat", ".txt", ".rom", ".mif", ".coe")
_OTHER_LANGUAGES = {".vhd": "VHDL", ".vhdl": "VHDL", ".scala": "Chisel"}
_COMMENT = re.compile(r'("[^"\n]*")|(?:(?<=\s)|^)(?://|#)[^\n]*|/\*.*?\*/', flags=re.S | re.M)
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|\((\w+)\)|(\w+))")
_WITH_A_VALUE = ("-f", "-F", "-c", "-v", "-y", "-I", "-incdir", "-D", "-define")
# What only a simulator's own command line means. Each has a value.
_PASSED_OVER = ("-top", "--top", "--top-module", "-s", "-timescale", "--timescale", "-work", "-L")


@dataclass
class Listing:
    """All that a user has named of a design.

    Attributes
    ----------
    groups : the source files. A list's files are one group, whose order the user has chosen.
    folders : where to look for includes and tables
    tables : files that stand for any table of their names
    defines : each macro's text, by its name
    libraries, endings : the folders in which a file has a module's name, and such files' endings
    """

    groups: list[list[Path]] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)
    defines: dict[str, str] = field(default_factory=dict)
    libraries: list[Path] = field(default_factory=list)
    endings: list[str] = field(default_factory=lambda: [".v", ".sv"])

    @property
    def sources(self) -> list[Path]:
        return [path for group in self.groups for path in group]

    def define(self, given: str) -> None:
        """Takes ``NAME`` or ``NAME=VALUE``. The first is 1, as in Icarus and in C."""
        name, equals, value = given.partition("=")
        if not re.fullmatch(r"[A-Za-z_][\w$]*", name, flags=re.A) or not value.isprintable():
            raise InputError(f"{given!r} defines no macro; write NAME or NAME=VALUE, on one line")
        self.defines[name] = value if equals else "1"

    def add_file(self, path: Path) -> None:
        """Adds a source to the last group, unless it is here already."""
        if language := _OTHER_LANGUAGES.get(path.suffix.lower()):
            raise InputError(f"{path} is {language}; convert it to Verilog")
        if path.suffix.lower() in _TABLES and path.is_file() and "module" not in read_text(path):
            self.tables.append(path)
        elif path.resolve() not in {each.resolve() for each in self.sources}:
            self.groups[-1].append(path)


def listing_of(
    paths: Sequence[Path], folders: Sequence[Path] = (), defines: Sequence[str] = ()
) -> Listing:
    """Reads any lists among ``paths``. The ``folders`` and ``defines`` win over theirs."""
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is no folder; name the one that holds the included files")
    listing = Listing(folders=list(folders))
    for path in paths:
        listing.groups.append([])
        if path.suffix.lower() in _LISTS:
            _read_list(listing, path, ())
        else:
            listing.add_file(path)
    for define in defines:
        listing.define(define)
    if not listing.sources:
        raise InputError(f"{paths[0]} names no source file; list the module's, one on a line")
    return listing


def _read_list(listing: Listing, path: Path, outer: tuple[Path, ...]) -> None:
    if path.resolve() in outer:
        raise InputError(f"{path} lists itself; take that line out")
    for option, value in _entries(path):
        if option in ("-D", "-define", "+define"):
            listing.define(value)
        elif option == "+libext":
            listing.endings.insert(0, value)
        elif option in ("-I", "-incdir", "+incdir"):
            listing.folders += _places(value, path)
        elif option in ("-y", "+libdir"):
            listing.libraries.append(_found(value, path))
        elif option in ("-f", "-F", "-c") or Path(value).suffix.lower() in _LISTS:
            _read_list(listing, _found(value, path), (*outer, path.resolve()))
        else:
            listing.add_file(_found(value, path))
    listing.folders.append(path.parent)


def _entries(path: Path) -> Iterator[tuple[str, str]]:
    """Yields each option of a list with its value. A file's name has an empty option."""
    words = iter(_words(path))
    for word in words:
        if word in _WITH_A_VALUE:
            if (value := next(words, None)) is None:
                raise InputError(f"{path} ends in {word}; add its value")
            yield word, value
        elif word.startswith(("+incdir+", "+define+", "+libext+", "+libdir+")):
            _, option, *values = word.split("+")
            yield from ((f"+{option}", value) for value in values if value)
        elif word.startswith(("-I", "-D")):
            yield word[:2], word[2:]
        elif word.startswith(("-G", "-P", "-pvalue+", "+parameter+")):
            raise InputError(f"{path} sets a parameter with {word}; set it in the module itself")
        elif word.startswith(("-", "+")):
            value = f" {next(words, '')}" if word in _PASSED_OVER else ""
            warn(f"{word}{value} in {path} has no effect: beambits gives the simulator its options")
        else:
            yield "", word


def _words(path: Path) -> list[str]:
    """The words of a list, with the values of the environment's variables that they name."""

    def value(found: re.Match[str]) -> str:
        name = found[1] or found[2] or found[3]
        if name not in os.environ:
            raise InputError(f"{path} uses the variable {name}, which is not set; set it")
        return os.environ[name]

    text = _COMMENT.sub(lambda found: found[1] or " ", read_text(path)).replace("\\\n", " ")
    lexer = shlex.shlex(text, posix=True)
    # An apostrophe is part of a number, as in +define+ONE=8'd127, and a backslash of a path.
    lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
    try:
        words = list(lexer)
    except ValueError:
        raise InputError(f"{path} has a quotation mark that is not closed; close it") from None
    spelled = re.compile(r'(\+define\+|-D)(\w+)=("[^"\n]*")')  # A macro's string keeps its marks.
    strings = {f"{a}{b}={c[1:-1]}": f"{a}{b}={c}" for a, b, c in spelled.findall(text)}
    return [_VARIABLE.sub(value, strings.get(word, word)) for word in words]


def is_file(path: Path) -> bool:
    """Tells whether there is such a file. Any string of a design may be asked about."""
    try:
        return path.is_file()
    except OSError:
        return False


def _places(name: str, listed_in: Path) -> list[Path]:
    """Returns the paths that ``name`` may mean.

    Simulators look beside the list, or in the working folder.
    """
    name = re.sub("^~(?=/)", lambda _: str(Path.home()), name.replace("\\", "/"))
    places = {
        place.resolve(): place
        for place in (Path(name), listed_in.parent / name)
        if os.access(place, os.F_OK)
    }
    return list(places.values())[::-1]


def _found(name: str, listed_in: Path) -> Path:
    places = _places(name, listed_in)
    if not places:
        raise InputError(
            f"{listed_in} names {name:.200}, which is neither beside it nor in the working folder; "
            "correct the path"
        )
    if len(places) > 1:
        warn(f"{listed_in} names {name}, which is taken to be {places[0]}, and not {places[1]}")
    return places[0]
