"""The study of the paper's gain as its idealisations are taken away, one after the other."""

from dataclasses import asdict
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from beambits.allocation.table import FIXED, PAPERS
from beambits.base.limits import MOST_SEARCHED_DROPS
from beambits.channels.source import Channels
from beambits.plan.channels import open_channels
from beambits.plan.plan import LinkPlan
from beambits.results.display import Picture, ResultRow
from beambits.results.metrics.user_throughput import Percentiles
from beambits.results.plotting import COLOURS
from beambits.scenario.settings import Scenario
from beambits.session.prediction import predict_plan
from beambits.studies.designs import RUNGS, Goal, ReceiverDesign, with_design
from beambits.studies.output import Output
from beambits.studies.performance import Performance
from beambits.studies.search.evaluator import Evaluator, StudyContext
from beambits.studies.search.search import Requirement, Search
from beambits.studies.search.space import families
from beambits.studies.study import Study, StudyRequest
from beambits.studies.study_result import StudyResult, records
from beambits.studies.users import USER_FILES, report_user_figures

FILE_NAMES = ("idealisations.csv",)

_STEPS: dict[str, dict[str, Any]] = {
    "The paper's receiver": {},
    "Angles off the grid": {"channel_model": "geometric"},
    "OFDM on a panel": {"waveform": "ofdm", "array": "16x16"},
    "38.901 UMi": {"channel_model": "umi", "power_control": 0.8, "combiner": "lmmse"},
    "Estimated channel": {"csi": "estimated", "switching": "slow"},
    "Passive combiner": {"phase_shifter_mw": 0, "insertion_loss_db": 3},
}
_BLOCKS_PER_DROP = 10
BASE = Scenario(blocks_per_drop=_BLOCKS_PER_DROP)
_NARROWBAND_DROPS = 25  # Narrowband drops for each wideband drop, which takes far longer.
_BUDGET, _LOW_BUDGET = 4, 2
_LOSS = 0.03  # The best designs may lose this share of the throughput of fixed ADCs on all chains.
_MEASURES = (
    *("throughput_vs_all", "efficiency_vs_all", "efficiency_vs_best"),
    *("rate_at_equal_adc_power_vs_all", "rate_at_equal_adc_power_vs_best"),
)


def idealisations_study(request: StudyRequest) -> StudyResult:
    """Compares allocators at each step, which keeps the changes of those before it.

    All is by analysis, with the floating-point allocator.
    """
    base, drops = request.on(BASE), request.drops
    assert drops
    with request.searching(["idealisations", base, drops], {}) as shared:
        return _step_by_step(request.out, base, drops, shared)


def _step_by_step(out: Output, base: Scenario, drops: int, shared: StudyContext) -> StudyResult:
    settings: dict[str, Any] = {}
    links = {}
    for step, changes in _STEPS.items():
        settings |= changes
        count = drops if "waveform" in settings else drops * _NARROWBAND_DROPS
        blocks = count * _BLOCKS_PER_DROP
        links[step] = open_channels(base.rebuilt(base.architecture, blocks=blocks, **settings))

    header = ["step", "allocator", "power_w", "best_fixed", "best_fixed_at_equal_adc_power"]
    header += [column for name in _MEASURES for column in (name, f"{name}_margin")]
    header += ["best", "best_power_w", "best_fixed_power_w"]
    header += ["best_efficiency_vs_best_fixed", "best_efficiency_vs_best_fixed_margin"]
    compared = {step: _compared(step, link, shared) for step, link in links.items()}
    rows = [row for of_step, _ in compared.values() for row in of_step]
    best = [design.on(links[step]) for step, (_, design) in compared.items()]
    of_users = report_user_figures(out, dict(zip(links, shared.share(_users, best), strict=True)))
    out.table(FILE_NAMES[0], [header, *rows])
    found = records([header, *rows])
    pictures: dict[str, Picture] = {"efficiency": partial(_draw, found), **of_users}
    return StudyResult(out.paths(FILE_NAMES), found, pictures, reused=shared.reused)


def _users(channels: Channels) -> tuple[dict[str, Any], Percentiles]:
    result = predict_plan(LinkPlan.of(channels))
    assert result.user_throughput_bps and result.user_percentiles_bps
    return asdict(result.user_throughput_bps), result.user_percentiles_bps


def _draw(rows: list[ResultRow], axes: Axes) -> None:
    rows = [row for row in rows if row["allocator"] == "energy"]
    bars = {
        "efficiency_vs_all": "energy ÷ fixed, on all chains at 4 bits",
        "best_efficiency_vs_best_fixed": "Cheapest design ÷ cheapest fixed one",
    }
    for index, (key, label) in enumerate(bars.items()):
        values, margins = ([row[name] for row in rows] for name in (key, f"{key}_margin"))
        places = [at + 0.4 * index - 0.2 for at in range(len(rows))]
        look: dict[str, Any] = {"color": COLOURS[index], "hatch": "//" * index}
        axes.barh(places, values, 0.38, xerr=margins, label=label, **look)
    axes.set_yticks(range(len(rows)), [row["step"] for row in rows])
    axes.yaxis.set_inverted(True)
    axes.set(xlabel="Ratio of efficiencies, with 95% margins", ylabel="Step")
    axes.legend(fontsize=9, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)


def _compared(
    step: str, link: Channels, shared: StudyContext
) -> tuple[list[list[Any]], ReceiverDesign]:
    """Returns the step's rows, and its best design."""
    scenario, evaluator = link.scenario, Evaluator(link, shared, step)
    own, timing = scenario.architecture, (scenario.switching, scenario.period)
    space = list(families(link, [own], [timing]))
    full = ReceiverDesign(FIXED, scenario.chains, _BUDGET, *timing, None, own, scenario.subarray)
    search = Search(evaluator, space, Requirement(_LOSS), full)
    best_fixed, best = (search.cheapest(Goal(own, rung)) for rung in (RUNGS[0], RUNGS[-1]))
    assert best_fixed and best  # The reference keeps its own throughput.

    steps = scenario.chains << _LOW_BUDGET
    affordable = [
        family.varied(family.fixed(timing), chains=chains, budget_bits=bits, beam_choice=choice)
        for family in space
        for bits in range(1, family.max_bits + 1)
        if (chains := min(steps >> bits, family.most_chains))
        for choice in (None, "rate")
    ]
    coarse, *others = evaluator.evaluate([full._replace(budget_bits=_LOW_BUDGET), *affordable])
    best_coarse = max(others, key=lambda each: each.throughput_bps)
    energy = full._replace(allocator="energy", rate_loss=scenario.rate_loss)
    steady = Evaluator(with_design(link, hysteresis_db=10), shared, f"{step}, with hysteresis")
    rules = {
        PAPERS: (evaluator, full._replace(allocator=PAPERS)),
        "energy": (evaluator, energy),
        "energy with hysteresis": (steady, energy),
    }
    rows = []
    for rule, (where, design) in rules.items():
        fine, low = where.evaluate([design, design._replace(budget_bits=_LOW_BUDGET)])
        kept, *rates = (
            fine.throughput_over(search.reference),
            *map(low.throughput_over, (coarse, best_coarse)),
        )
        row = [
            rule,
            fine.power_w,
            *map(_size, (best_fixed, best_coarse)),
            kept.value,
            kept.margin,
            *fine.efficiency_over(search.reference),
            *fine.efficiency_over(best_fixed),
            *(number for rate in rates for number in (rate.value, rate.margin)),
            str(best.design),
            best.power_w,
            best_fixed.power_w,
            *best.efficiency_over(best_fixed),
        ]
        rows.append([step, *row])
    return rows, best.design


def _size(found: Performance) -> str:
    return f"{found.design.chains} × {found.design.budget_bits} bits"


STUDY = Study(
    run=idealisations_study,
    file_names=(*FILE_NAMES, *USER_FILES),
    drops=16,
    most_drops=MOST_SEARCHED_DROPS,
    resumes=True,
)
