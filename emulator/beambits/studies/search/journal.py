"""The journal of a search's findings, from which an interrupted one resumes."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from beambits.analysis.answers import answers_on, check_answers
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.channels.source import Channels
from beambits.files.containers import reading
from beambits.files.output import Appender
from beambits.files.provenance import Digests, check_unchanged
from beambits.scenario.settings import Scenario
from beambits.studies.search.earlier_plans import earlier_plans

VERSION = 1
FILE_NAME = "unfinished.jsonl"
_FILES, _ANSWERS = "files", "answers"


class Journal:
    """A journal's ``entries`` are the pairs of a key and its entry that an earlier run left.

    New ones go to the ``file``, if there is one. Those of a journal that ``is_unchecked`` come with
    no answers of a rule, as in earlier versions.
    """

    def __init__(self, entries: Sequence[Any] = (), file: Appender | None = None) -> None:
        self.entries = [(key, entry) for key, entry in entries if key not in (_FILES, _ANSWERS)]
        self.files: Digests = {k: v for key, of in entries if key == _FILES for k, v in of.items()}
        self._answers = {k: v for key, of in entries if key == _ANSWERS for k, v in of.items()}
        self.is_unchecked = bool(self.entries) and not self._answers
        self._file = file

    def rest_on(self, files: Digests) -> None:
        """Notes files that the entries from now on depend on."""
        if new := {name: digest for name, digest in files.items() if name not in self.files}:
            self.files |= new
            self.add(_FILES, new)

    def ask_rule(self, name: str, link: Channels) -> None:
        """Notes what the rule of the link ``name`` answers, or checks that it still does so."""
        if name in self._answers:
            check_answers(link, self._answers[name], "the study")
        elif self._file:
            self.add(_ANSWERS, {name: answers_on(link)})

    def add(self, key: object, entry: Any) -> None:
        if self._file:
            self._file.write(json.dumps([key, entry]).encode() + b"\n")
            self._file.commit()


def is_unfinished(folder: Path) -> bool:
    """Tells whether a study in ``folder`` has begun to find something, and has not ended."""
    return len(_lines(folder / FILE_NAME)) > 1


def _lines(path: Path) -> list[bytes]:
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


@contextmanager
def open_journal(
    folder: Path | None, plan: Any, files: Digests, *, force: bool
) -> Iterator[Journal]:
    """Opens the journal of the study that ``plan`` describes. It is deleted once that is finished.

    ``files`` were read for its link. ``force`` starts it again. Without a ``folder``, nothing is
    kept.
    """
    if folder is None:
        yield Journal([(_FILES, files)])
        return
    path, first = folder / FILE_NAME, _first_line(plan)
    lines = [first] if force or not is_unfinished(folder) else _lines(path)
    with reading(path):
        entries = [(key, entry) for key, entry in map(json.loads, lines[1:])]
        earlier = Journal(entries).files
    check_unchanged(earlier, files if earlier else {}, f"the study in {folder}")
    # An earlier version hashed a rule otherwise. The search then rates some stored designs again.
    has_rule = any(isinstance(each, Scenario) and each.rule for each in plan)
    is_same = lines[0] in (first, *map(_first_line, earlier_plans(plan)))
    if not is_same and not (has_rule and Journal(entries).is_unchecked):
        raise InputError(
            f"{folder} holds a different study that is unfinished; choose another "
            f"{setting('out')}, or add {setting('force', True)}"
        )
    if not entries:
        path.write_bytes(first + b"\n")
    with closing(Appender(path, resume_at=sum(len(line) + 1 for line in lines))) as file:
        journal = Journal(entries, file)
        journal.rest_on(files)
        yield journal
    path.unlink()


def _first_line(plan: list[Any]) -> bytes:
    digest = hashlib.sha256(json.dumps(plan, default=_changed_settings).encode()).hexdigest()
    head = {"format": "beambits-search", "version": VERSION, "plan_sha256": digest}
    return json.dumps(head).encode()


def _changed_settings(scenario: Scenario) -> list[tuple[str, Any]]:
    """Returns the settings that differ from their defaults.

    A later version's new ones then drop out.
    """
    defaults = Scenario().in_effect()
    return sorted(each for each in scenario.in_effect().items() if each[1] != defaults.get(each[0]))
