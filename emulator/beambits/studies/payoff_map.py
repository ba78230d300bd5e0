"""The payoff study over a grid of one or two settings: a map of where adaptive ADCs pay."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from beambits.base.errors import InputError, warn
from beambits.base.ledger import files_read
from beambits.base.limits import within_limit
from beambits.base.messages import setting
from beambits.base.tables import Table
from beambits.channels.source import Channels
from beambits.files.output import to_json
from beambits.files.provenance import digests_of, reading_again
from beambits.results.display import Picture, ResultRow
from beambits.scenario.flags import as_text
from beambits.scenario.loading import checked_grid
from beambits.scenario.settings import Scenario
from beambits.studies.designs import FIXED_IN_CORE, IN_CORE, RUNGS
from beambits.studies.map_picture import draw_map
from beambits.studies.payoff_answer import comparison_of, to_be_compared, warnings_of
from beambits.studies.payoff_link import chosen_by_study, link_for, plan_of, search_on
from beambits.studies.search.confirming import confirming
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.search import Search
from beambits.studies.search.shared_results import SharedResults, channel_settings
from beambits.studies.study import StudyRequest
from beambits.studies.study_result import StudyResult

VERSION = 1
MAP_FILES = ("map.png", "map.csv", "map.json")

_MOST_KEYS, _MOST_CELLS = 2, 1024

Cell = dict[str, Any]
"""A value for each of the varied settings."""


def payoff_map(request: StudyRequest) -> StudyResult:
    """Runs the study in each cell of the request's grid, and writes the map."""
    cells = _cells(request.scenario, request.grid)
    with files_read() as files:  # This refuses a bad cell before any work is done.
        plans = [plan_of(_link(request, cell), request.requirement) for cell in cells]
    identity = ["map", cells, plans, request.device.identity()]
    answers: dict[int, dict[str, Any]] = {}
    with (
        confirming(request.device, request.workers, _link(request, cells[0])) as devices,
        request.searching(identity, digests_of(files), total=len(cells)) as shared,
    ):
        shared.devices = devices
        shared.progress = lambda *_: request.progress(len(answers), len(cells))
        for at, search in _searches(request, shared, cells):
            answers[at] = {"settings": cells[at], **comparison_of(search)}
            for warning in warnings_of(search):
                warn(warning)
            request.progress(len(answers), len(cells))
        return _report(request, [answers[at] for at in range(len(cells))], shared.reused)


def _cells(scenario: Scenario, asked: Mapping[str, Sequence[Any]]) -> list[Cell]:
    """Returns the cells, the last key varying fastest, with each value as a scenario holds it."""
    grid = checked_grid(asked, "vary")
    if len(grid) > _MOST_KEYS:
        raise InputError(f"a map has one or two axes; give {setting('vary')} at most twice")
    for key in grid:
        if key in ("allocator", "architecture", "subarray", *chosen_by_study(scenario)):
            raise InputError(
                f"the study tries the values of {key} itself; vary a setting of the link or of its "
                "parts, such as blocker_db or adc_fj_per_step"
            )
    cells: list[Cell] = []
    for values in itertools.product(*grid.values()):
        within_limit("the number of cells", len(cells) + 1, _MOST_CELLS, "vary less")
        varied = scenario.replace(**dict(zip(grid, values, strict=True))).model_dump(mode="json")
        if (cell := {key: varied[key] for key in grid}) in cells:
            raise InputError("a key is given the same value twice; list each once")
        cells.append(cell)
    return cells


def _link(request: StudyRequest, cell: Cell) -> Channels:
    return link_for(request, request.scenario.replace(**cell))


def _searches(
    request: StudyRequest, shared: StudyContext, cells: list[Cell]
) -> Iterator[tuple[int, Search]]:
    """Yields each cell's place and its confirmed search. Those of the same channels go together."""
    groups: dict[str, list[int]] = {}
    for at, cell in enumerate(cells):
        groups.setdefault(repr(channel_settings(cell)), []).append(at)
    for group in groups.values():
        earlier_cells = SharedResults()
        for at in group:
            with reading_again(shared.journal.files, "the study"):
                link, requirement = _link(request, cells[at]), request.requirement
            evaluator = Evaluator(link, shared, f"cell {at}", by_phase=requirement.while_blocked)
            search = search_on(evaluator, requirement, earlier_cells.pass_on(cells[at], evaluator))
            while not search.confirm(to_be_compared(search)):
                pass
            earlier_cells.add(cells[at], search)
            yield at, search


def _report(request: StudyRequest, answers: list[dict[str, Any]], reused: int) -> StudyResult:
    rows = [row for answer in answers for row in _rows(answer)]
    keys, out = list(answers[0]["settings"]), request.out
    pictures: dict[str, Picture] = {
        f"{name} {column}": partial(draw_map, rows, keys, name, column)
        for column in ("resolution_saves", "in_core_saves")
        for name in dict.fromkeys(row["architecture"] for row in rows)
        if any(row[column] is not None for row in rows if row["architecture"] == name)
    }
    pictures = pictures or {"map": partial(draw_map, rows, keys, "hybrid", "resolution_saves")}
    out.table("map.csv", [list(rows[0]), *(list(row.values()) for row in rows)])
    out.picture("map.png", pictures.values(), rows=2, width=4.6, height=3.8)
    whole = {"format": "beambits-payoff-map", "version": VERSION, "cells": answers}
    text = to_json(whole, indent=2)
    out.write("map.json", lambda: text)
    summary = [_table(rows, keys, is_timed="late" in answers[0])]
    return StudyResult(out.paths(MAP_FILES), rows, pictures, json.loads(text), reused, summary)


def _rows(answer: dict[str, Any]) -> Iterator[ResultRow]:
    """Yields a cell's rows of ``map.csv``, one for each architecture."""
    settings = {k: as_text(v) if isinstance(v, list) else v for k, v in answer["settings"].items()}
    for name, rungs in answer["ladder"].items():
        designs = rungs | {kind: answer[kind][name] for kind in (IN_CORE, FIXED_IN_CORE)}
        steps, fixed, in_core = answer["steps"][name], rungs[RUNGS[0]], designs[IN_CORE]
        yield {
            **settings,
            "architecture": name,
            **{f"{kind}_w": each and each["measured_power_w"] for kind, each in designs.items()},
            "resolution_saves": steps["resolution"] and steps["resolution"]["saves"],
            "in_core_saves": steps[IN_CORE] and steps[IN_CORE]["saves"],
            "adc_share": fixed and fixed["parts_w"]["adc"] / (fixed["measured_power_w"] or 1),
            "in_core_allocator": in_core and in_core["design"]["allocator"],
            "reaction_s": in_core and in_core["control"] and in_core["control"]["reaction_s"],
        }


def _table(rows: list[ResultRow], keys: list[str], *, is_timed: bool) -> Table:
    def as_percent(share: float | None) -> str:
        return "" if share is None else f"{share:.1%}"

    header = *keys, "Receiver", "Fixed (W)", "ADCs' share", "Resolution saves", "The core saves"
    lines = [
        (
            *(row[key] for key in (*keys, "architecture", "fixed_w")),
            *(as_percent(row[key]) for key in ("adc_share", "resolution_saves", "in_core_saves")),
        )
        for row in rows
        if row["chains_w"] is not None
    ]
    title = "What adaptive ADCs save, for each receiver that reaches the target:"
    if is_timed:
        title += "\nThe saving by resolution is a bound, for a receiver that reacts in no time."
    return Table([header, *lines], title)
