"""A source's tokens, in every branch of its conditionals, and edits of its text."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyslang
from pyslang import parsing


class Word(NamedTuple):
    """A token, from byte ``start`` up to byte ``stop`` of the source's UTF-8.

    ``in_macro`` says that it is part of a ```define``, after that directive itself.
    """

    text: str
    start: int
    stop: int
    is_keyword: bool
    in_macro: bool

    @property
    def is_string(self) -> bool:
        return self.text.startswith('"')


class Edit(NamedTuple):
    """New text for the bytes from ``start`` up to ``stop``."""

    start: int
    stop: int
    text: str


@functools.lru_cache(64)
def words_of(source: str) -> tuple[Word, ...]:
    """Returns the tokens of ``source``, with no macro expanded. Comments are none.

    >>> [word.text for word in words_of('`define A "b" // c')]
    ['`define', 'A', '"b"']
    """
    return tuple(_lexed(source))


def _lexed(source: str) -> Iterator[Word]:
    manager, memory, faults = (
        pyslang.SourceManager(),
        pyslang.BumpAllocator(),
        pyslang.Diagnostics(),
    )
    lexer = parsing.Lexer(manager.assignText(source), memory, faults, manager)
    kinds, in_macro, is_continued = parsing.TokenKind, False, False
    while (token := lexer.lex()).kind != kinds.EndOfFile:
        in_macro &= is_continued or token.isOnSameLine
        text, span = "" if token.kind == kinds.Unknown else token.rawText, token.range
        is_keyword = text[:1].isalpha() and token.kind.name.endswith("Keyword")
        yield Word(text, span.start.offset, span.end.offset, is_keyword, in_macro)
        in_macro |= text == "`define"
        is_continued = token.kind == kinds.LineContinuation


def edited(source: str, edits: Iterable[Edit]) -> str:
    """Returns ``source`` with ``edits``, which must not overlap.

    >>> edited("é = b", [Edit(5, 6, "cd")])
    'é = cd'
    """
    data, parts, at = source.encode(), [], 0
    for start, stop, text in sorted(edits):
        parts += [data[at:start].decode(), text]
        at = stop
    return "".join([*parts, data[at:].decode()])


def between(source: str, start: int, stop: int) -> str:
    return source.encode()[start:stop].decode()


def quoted(text: str) -> str:
    """Returns ``text`` as a string literal of Verilog."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
