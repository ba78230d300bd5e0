"""The output files of a sweep or a study, which are written only if it was given a folder."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beambits.files.output import to_csv, write_whole
from beambits.results.display import Picture


@dataclass(frozen=True)
class Output:
    """The files of one job. Without a ``folder`` nothing is written, and nothing is drawn."""

    folder: Path | None = None

    def paths(self, names: Iterable[str]) -> list[Path]:
        return [self.folder / name for name in names] if self.folder else []

    def write(self, name: str, make: Callable[[], str | bytes]) -> None:
        """Writes what ``make`` returns."""
        if self.folder:
            write_whole(self.folder / name, make())

    def table(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        self.write(name, lambda: to_csv(rows))

    def picture(self, name: str, panels: Iterable[Picture], rows: int = 1, **size: float) -> None:
        """Writes a PNG with the ``panels`` in that many ``rows``, each of ``size`` inches."""
        if self.folder:
            from beambits.results.plotting import side_by_side  # Slow to import.

            write_whole(self.folder / name, side_by_side(list(panels), rows, **size))
