"""A user's Verilog or SystemVerilog files as one text, which needs nothing else on the disk."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from beambits.base.errors import InputError, suggestion
from beambits.base.messages import setting
from beambits.files.text import read_text

_COMMENT = r"//[^\n]*|/\*.*?\*/"
_STRING = r'"((?:[^"\\\n]|\\.)*)"'
# Comments and strings are matched too, so that nothing is found inside them.
_INCLUDE = re.compile(rf'{_COMMENT}|`include\s*"([^"\n]+)"|{_STRING}', flags=re.S)
_LITERAL = re.compile(rf"^`line [^\n]*|{_COMMENT}|{_STRING}", flags=re.S | re.M)
_LINE_DIRECTIVE = re.compile(r'^`line (\d+) "(.*)" 0$', flags=re.M)
_OTHER_LANGUAGES = {".vhd": "VHDL", ".vhdl": "VHDL", ".scala": "Chisel"}


@dataclass(frozen=True)
class HdlFiles:
    """Source files, joined in an order that compiles, with all that they include.

    Attributes
    ----------
    text : the source. Its ```line`` directives make tools name the user's own files and lines.
    memories : the name in ``text`` and the contents of each file that ``$readmem`` loads
    has_systemverilog : whether any file's name says that it is SystemVerilog
    """

    text: str
    memories: tuple[tuple[str, str], ...]
    has_systemverilog: bool

    @property
    def code(self) -> str:
        """The text without its comments, strings and ```line`` directives."""
        return _code(self.text)

    def top_module(self, asked: str | None) -> str:
        """The module that was asked for, or else the one allocator that no other instantiates."""
        pattern = r"\bmodule\s+(?:automatic\s+)?(\w+)(.*?)\bendmodule\b"
        bodies = dict(re.findall(pattern, self.code, flags=re.S))
        if asked and asked not in bodies:
            remedy = suggestion(asked, bodies) if bodies else "add its file"
            raise InputError(f"the allocator's files have no module {asked}; {remedy}")
        if asked:
            return asked
        # A testbench has no ports, and is passed over.
        modules = {name: body for name, body in bodies.items() if re.search(r"\binput\b", body)}
        words = set(re.findall(r"(\w+)\s*(?:#|\w+\s*[(\[])", " ".join(modules.values())))
        tops = [name for name in modules if name not in words]
        if len(tops) > 1:
            tops = [name for name in tops if "s_axis_gain_tdata" in modules[name]] or tops
        if len(tops) > 1:
            raise InputError(
                f"the allocator could be any of {', '.join(tops)}; say which, as with "
                + setting("allocator_top", tops[0])
            )
        # The simulator's parser says best what is wrong with a module that has no end.
        tops = tops or re.findall(r"\bmodule\s+(\w+)", self.code)
        if not tops:
            raise InputError("the allocator's files have no module; add the one that has it")
        return tops[0]

    def has_parameter(self, module: str, name: str) -> bool:
        body = re.search(
            rf"\bmodule\s+(?:automatic\s+)?{module}\b.*?\bendmodule\b", self.code, re.S
        )
        declared = rf"\bparameter\b(?:(?!\blocalparam\b)[^;])*?\b{name}\s*=[^=]"
        return bool(body and re.search(declared, body[0]))


def read_hdl(paths: Sequence[Path]) -> HdlFiles:
    """Reads the files. Those that declare a package come first."""
    for path in paths:
        if language := _OTHER_LANGUAGES.get(path.suffix.lower()):
            raise InputError(f"{path} is {language}; convert it to Verilog")
    memories: dict[str, str] = {}
    unique = {path.resolve(): path for path in paths}
    texts = [_expanded(path, (), memories) for path in unique.values()]
    return HdlFiles(
        "".join(_packages_first(texts)),
        tuple(memories.items()),
        any(path.suffix.lower() in (".sv", ".svh") for path in paths),
    )


def without_line_directives(text: str) -> str:
    """The text for a reader, in which a comment says where each part came from."""
    return _LINE_DIRECTIVE.sub(lambda found: f"// {Path(found[2]).name}, line {found[1]}", text)


def _code(text: str) -> str:
    return _LITERAL.sub(" ", text)


def _packages_first(texts: list[str]) -> list[str]:
    """The files in their order, but each after those whose packages it uses."""
    codes = [_code(text) for text in texts]
    homes = {
        package: at
        for at, code in enumerate(codes)
        for package in re.findall(r"\bpackage\s+(\w+)\s*;", code)
    }
    ordered: list[int] = []

    def place(at: int, waiting: tuple[int, ...]) -> None:
        if at in ordered or at in waiting:
            return
        for package in re.findall(r"(\w+)\s*::", codes[at]):
            if package in homes:
                place(homes[package], (*waiting, at))
        ordered.append(at)

    for at in range(len(texts)):
        place(at, ())
    return [texts[at] for at in ordered]


def _expanded(path: Path, includers: tuple[Path, ...], memories: dict[str, str]) -> str:
    """A file's text, with the files that it includes put in, and its ``memories`` collected."""
    text = read_text(path)

    def include(found: re.Match[str]) -> str:
        other = found[1] and _beside(found[1], [path, *includers])
        if not other:  # The simulator reports one that is missing, unless a macro leaves it out.
            return found[0]
        if any(other.samefile(each) for each in (path, *includers)):
            return ""
        line = text.count("\n", 0, found.end()) + 1
        return f"\n{_expanded(other, (path, *includers), memories)}{_directive(path, line)}"

    if "$readmem" in text or re.search(r'\.(hex|mem|bin|txt|dat)"', text):
        text = _with_memories(text, path, memories)
    return f"{_directive(path, 1)}{_INCLUDE.sub(include, text)}\n"


def _with_memories(text: str, path: Path, memories: dict[str, str]) -> str:
    """The text, with each string that names a file changed to its name among ``memories``."""

    def collect(found: re.Match[str]) -> str:
        before = text[max(0, found.start() - 40) : found.start()]
        if not found[1] or re.search(r"`include\s*$", before):
            return found[0]
        if not (file := _beside(found[1], [path])):
            if re.search(r"\$readmem[hb]\s*\(\s*$", before):
                raise InputError(f"{path} loads {found[1]}, which is not beside it; put it there")
            return found[0]
        name, contents = re.sub(r"[^\w.-]", "_", file.name, flags=re.A), read_text(file)
        while memories.setdefault(name, contents) != contents:
            name = f"_{name}"
        return f'"{name}"'

    return _LITERAL.sub(collect, text)


def _beside(name: str, files: Sequence[Path]) -> Path | None:
    """The file of that name beside any of ``files``, or else in the working folder."""
    places = [*(file.parent / name for file in files), Path(name)]
    return next((place for place in places if len(name) < 256 and place.is_file()), None)


def _directive(path: Path, line: int) -> str:
    name = re.sub(r'["\\\n]', "_", str(path))
    return f'`line {line} "{name}" 0\n'
