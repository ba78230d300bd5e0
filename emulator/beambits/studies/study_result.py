"""A finished study: its files, its rows, its summary and its pictures."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from beambits.base.tables import Summary, Table, as_html
from beambits.results.display import Displayable, Picture, ResultRow
from beambits.studies.payoff_summary import payoff_summary


class StudyResult(Displayable, list[Path]):
    """A study's result, which is the list of its main files. Without a folder that is empty.

    Attributes
    ----------
    rows : those of its tables; for ``payoff``, every design that was evaluated, or a map's rows
    answer : for ``payoff``, the contents of ``payoff.json`` or ``map.json``
    reused : for a study that resumes, the evaluations that it took from an earlier call
    """

    def __init__(
        self,
        files: Iterable[Path],
        rows: list[ResultRow],
        pictures: Mapping[str, Picture],
        answer: dict[str, Any] | None = None,
        reused: int | None = None,
        summary: Summary | None = None,
    ) -> None:
        super().__init__(files)
        self.rows, self.answer, self._drawn = rows, answer, pictures
        self.reused, self._own_summary = reused, summary

    def __bool__(self) -> bool:
        return bool(self.rows or len(self))

    def _summary(self) -> Summary:
        files = ["\n".join(map(str, self))] if len(self) else []
        if self.answer:
            return [*(self._own_summary or payoff_summary(self.answer)), *files]
        return files or [self._table()]

    def _table(self) -> Table:
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        return Table([header, *([row.get(key) for key in header] for row in self.rows)])

    def _repr_html_(self) -> str:
        if self.answer or not len(self):
            return super()._repr_html_()
        return as_html([self._table(), *self._summary()])

    def _pictures(self) -> Mapping[str, Picture]:
        return self._drawn


def records(table: Sequence[Sequence[Any]]) -> list[ResultRow]:
    """Returns a table's rows as dicts. Its first row is the header."""
    return [dict(zip(table[0], row, strict=True)) for row in table[1:]]
