"""The payoff study, which finds the cheapest receiver for a target and what each rung saves."""

import json
from functools import partial
from typing import Any

from beambits.base.errors import warn
from beambits.base.ledger import files_read
from beambits.base.limits import MOST_SEARCHED_DROPS
from beambits.files.output import to_json
from beambits.files.provenance import digests_of
from beambits.results.metrics.user_throughput import Percentiles
from beambits.studies.designs import RUNGS, Goal, ReceiverDesign
from beambits.studies.fronts import draw_fronts
from beambits.studies.ladder import draw_ladder
from beambits.studies.output import Output
from beambits.studies.payoff_answer import answer_of, to_be_named, warnings_of
from beambits.studies.payoff_link import link_for, plan_of, search_on
from beambits.studies.payoff_map import MAP_FILES, payoff_map
from beambits.studies.search.confirming import confirming
from beambits.studies.search.evaluator import Evaluator
from beambits.studies.search.search import Search
from beambits.studies.study import Study, StudyRequest
from beambits.studies.study_result import StudyResult, records
from beambits.studies.users import USER_FILES, report_user_figures

FILE_NAMES = ("payoff.png", "payoff.csv", "payoff.json")
RIVALS_TABLE = "rivals.csv"


def payoff_study(request: StudyRequest) -> StudyResult:
    """Searches for the cheapest designs, confirms them on samples, and writes the answer."""
    if request.grid:
        return payoff_map(request)
    with files_read() as files:
        link = link_for(request, request.scenario)
    identity = [*plan_of(link, request.requirement), request.device.identity()]
    with (
        confirming(request.device, request.workers, link) as devices,
        request.searching(identity, digests_of(files)) as shared,
    ):
        shared.devices = devices
        evaluator = Evaluator(link, shared, by_phase=request.requirement.while_blocked)
        return _report(search_on(evaluator, request.requirement), request.out)


def _report(search: Search, out: Output) -> StudyResult:
    link = search.evaluator.link
    while not search.confirm(to_be_named(search)):
        pass
    answer, own = answer_of(search), link.scenario.architecture
    for warning in warnings_of(search):
        warn(warning)

    ours = _table(search, [own])
    others = _table(search, [name for name in answer["ladder"] if name != own])
    rows = records(ours) + records(others)
    pictures = {
        "fronts": partial(draw_fronts, rows, answer),
        "ladder": partial(draw_ladder, answer),
    }
    out.table("payoff.csv", ours)
    out.table(RIVALS_TABLE, others)
    out.picture("payoff.png", [pictures["ladder"], pictures["fronts"]], width=6.5, height=4.5)
    of_users = report_user_figures(out, _user_figures(search))
    text = to_json(answer, indent=2)
    out.write("payoff.json", lambda: text)
    reused = search.evaluator.shared.reused
    return StudyResult(
        out.paths(FILE_NAMES), rows, {**pictures, **of_users}, json.loads(text), reused
    )


def _user_figures(search: Search) -> dict[str, tuple[dict[str, Any], Percentiles]]:
    """Returns the users' throughputs under the reference, and on the winner's rungs."""
    winner = search.cheapest(Goal())
    assert winner
    name = winner.design.architecture
    cases = {"reference": search.reference}
    cases |= {f"{name} {r}": each for r in RUNGS if (each := search.cheapest(Goal(name, r)))}
    sessions = {label: search.evaluator.measured[each.design] for label, each in cases.items()}
    return {
        label: (each.users, Percentiles(**each.percentiles)) for label, each in sessions.items()
    }


def _table(search: Search, architectures: list[str]) -> list[list[Any]]:
    """Returns the table of evaluated designs. The columns that every release has come first."""
    figures = "throughput_bps", "power_w", "throughput_vs_reference", "margin"
    fields = ReceiverDesign._fields
    rows: list[list[Any]] = [
        [*fields[:6], *figures, *fields[6:12], "rung", "geometric_mean_bps", *fields[12:]]
    ]
    for name in architectures:
        for each in sorted(search.among(Goal(name)), key=lambda each: each.power_w):
            design, kept = each.design, each.throughput_over(search.reference)
            values = each.throughput_bps, each.power_w, kept.value, kept.margin
            mean = each.geometric_mean_bps if each.users.size else None
            rows.append([*design[:6], *values, *design[6:12], design.rung, mean, *design[12:]])
    return rows


STUDY = Study(
    run=payoff_study,
    file_names=(*FILE_NAMES, *USER_FILES, RIVALS_TABLE, *MAP_FILES),
    most_drops=MOST_SEARCHED_DROPS,
    takes=("channel", "scenario", "requirement", "grid"),
    uses_device=True,
    resumes=True,
)
