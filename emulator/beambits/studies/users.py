"""The throughputs of single users in each case of a study, as a table and as a picture."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

from beambits.results.display import Picture
from beambits.results.metrics.user_throughput import (
    Distributions,
    Percentiles,
    UserThroughput,
    draw_several,
)
from beambits.studies.output import Output

USER_FILES = ("users.csv", "users.png")


def report_users(out: Output, cases: Mapping[str, Distributions]) -> dict[str, Picture]:
    """Writes the statistics of the labelled ``cases``, and returns their picture by its name."""
    figures = {
        label: (asdict(UserThroughput.of(each)), Percentiles.of(each))
        for label, each in cases.items()
    }
    return report_user_figures(out, figures)


def report_user_figures(
    out: Output, cases: Mapping[str, tuple[dict[str, Any], Percentiles]]
) -> dict[str, Picture]:
    """Does as :func:`report_users`, from each case's statistics as a dict, and its percentiles."""
    rows = []
    for label, (statistics, _) in cases.items():
        row: dict[str, object] = {"case": label}
        for statistic, kinds in statistics.items():
            row |= {f"user_throughput_bps_{statistic}_{kind}": bps for kind, bps in kinds.items()}
        rows.append(row)
    draw = partial(draw_several, {label: percentiles for label, (_, percentiles) in cases.items()})
    out.table(USER_FILES[0], [list(rows[0]), *(list(row.values()) for row in rows)])
    out.picture(USER_FILES[1], [draw], width=8)
    return {"users": draw}
