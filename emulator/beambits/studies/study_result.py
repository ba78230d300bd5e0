"""A finished study: its files, its rows, its summary and its pictures."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from beambits.base.tables import Summary, Table, as_html
from beambits.results.display import Displayable, Picture, ResultRow
from beambits.studies.payoff_summary import payoff_summary


class StudyResult(Displayable, list[Path]):
    """The main files.

    Attributes
    ----------
    rows : those of its tables; for ``payoff``, every design that was evaluated
    answer : for ``payoff``, the contents of ``payoff.json``
    reused : for a study that resumes, the evaluations that it took from an earlier call
    """

    reused: int | None = None

    def __init__(
        self,
        files: Iterable[Path],
        rows: list[ResultRow],
        pictures: Mapping[str, Picture],
        answer: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(files)
        self.rows, self.answer, self._drawn = rows, answer, pictures

    def _summary(self) -> Summary:
        return [*(payoff_summary(self.answer) if self.answer else ()), "\n".join(map(str, self))]

    def _repr_html_(self) -> str:
        if self.answer:
            return super()._repr_html_()
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        rows = [[row.get(key) for key in header] for row in self.rows]
        return as_html([Table([header, *rows]), *self._summary()])

    def _pictures(self) -> Mapping[str, Picture]:
        return self._drawn


def records(table: Sequence[Sequence[Any]]) -> list[ResultRow]:
    """From rows of which the first is the header."""
    return [dict(zip(table[0], row, strict=True)) for row in table[1:]]
