"""The system tasks with which a design gives its own verdict, as each tool must see them."""

import re
from collections.abc import Iterator, Sequence

from beambits_sim.toolchain.hdl.tokens import Edit, Word, edited, words_of

_ENDINGS = ("$finish", "$stop", "$exit")
_SEVERITIES = ("$fatal", "$error", "$warning", "$info")


def never_ending(source: str) -> str:
    """Returns ``source`` with an ``$error`` for each task that would end the simulation.

    Every simulator prints that with its file and line, and goes on. Icarus says nothing of a
    ``$finish``, and Verilator would take our process with it.

    >>> never_ending('if (a) $finish(2); else $fatal(1, "b is %d", b);')
    'if (a) $error("$finish was called"); else $error( "b is %d", b);'
    """
    if "$timeformat" in source:  # The listener must be able to read the time of a complaint.
        calls = [word for word in words_of(source) if word.text == "$timeformat"]
        source = edited(source, [Edit(each.start, each.start, "while (0) ") for each in calls])
    return _renamed(source, (*_ENDINGS, "$fatal"), "$error")


def without_verdicts(source: str) -> str:
    """Returns ``source`` with a ``$display`` for each such task, which Yosys's reader takes."""
    return _renamed(source, (*_ENDINGS, *_SEVERITIES), "$display")


def _renamed(source: str, tasks: Sequence[str], new: str) -> str:
    if not re.search("|".join(map(re.escape, tasks)), source):
        return source
    words = words_of(source)
    calls = [words[at : at + 4] for at, word in enumerate(words) if word.text in tasks]
    return edited(source, [edit for call in calls for edit in _edits(call, new)])


def _edits(call: Sequence[Word], new: str) -> Iterator[Edit]:
    """Yields the edits for a call, of which these are the first words. Each keeps to its line."""
    task, *rest = call
    texts = [word.text for word in rest]
    opens = texts[:1] == ["("]
    if task.text in _ENDINGS or not opens:
        yield Edit(task.start, task.stop, f'{new}("{task.text} was called")')
        length = texts.index(")") + 1 if opens and ")" in texts else 0
        yield from (Edit(word.start, word.stop, "") for word in rest[:length])
        return
    yield Edit(task.start, task.stop, new)
    is_level = texts[1].isdigit() or (texts[2] == "," and not rest[1].is_string)
    if task.text == "$fatal" and is_level:  # That is how much the simulator should say.
        yield Edit(rest[1].start, rest[1].stop, "" if texts[2] == "," else '"$fatal was called"')
        if texts[2] == ",":
            yield Edit(rest[2].start, rest[2].stop, "")
