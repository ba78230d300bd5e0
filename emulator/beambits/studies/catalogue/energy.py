"""The study of every allocator's rate and efficiency, and of Algorithm 1's gap to the optimum."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beambits.allocation.chooser import AllocateBits
from beambits.allocation.mmsqe import algorithm1
from beambits.allocation.optimal import optimal_bits
from beambits.analysis.prediction import known_records
from beambits.base.arrays import Floats, Ints, ratio
from beambits.channels.schedule import scheduled_gains
from beambits.channels.source import Channels
from beambits.frontend.quantizer import beta_table
from beambits.plan.plan import LinkPlan
from beambits.results.metric import MetricSet
from beambits.results.metrics.power import fixed_power_w
from beambits.results.metrics.user_throughput import Distributions, UserThroughputs
from beambits.results.plotting import style
from beambits.results.ratio_estimate import RatioEstimate
from beambits.scenario.settings import Scenario
from beambits.session.allocate import allocate_on
from beambits.studies.study import Study, StudyRequest
from beambits.studies.study_result import StudyResult, records
from beambits.studies.users import USER_FILES, report_users

FILE_NAMES = ("energy.png", "energy.csv", "optimal.csv")
BASE = Scenario(budget_bits=4, blocks_per_drop=2, samples=64)
"""No samples are sent. So few of them only get a device that allocates quickly."""

_ALLOCATORS: dict[str, dict[str, Any]] = {
    **{name: {"allocator": name} for name in ("fixed", "mixed", "mmsqe", "rev-mmsqe", "optimal")},
    "energy": {"allocator": "energy"},
    "energy --fair": {"allocator": "energy", "fair": True},
}
_RATE_LOSSES = (0.005, 0.01, 0.05, 0.1)  # These are tried beside each mode's default.
_MEASURES = ("efficiency_vs_fixed", "sum_rate_vs_ideal", "worst_user_vs_ideal", "chains_on")


@dataclass(frozen=True)
class Case:
    """A case is one allocator at one setting, with its measures and what computed its bits."""

    label: str
    scenario: Scenario
    bits_from: str
    measures: list[tuple[float, float]]  # Value and margin of each of `_MEASURES`.
    users: Distributions


def energy_study(request: StudyRequest) -> StudyResult:
    """Compares every allocator's rate and efficiency.

    The device allocates wherever the RTL has the allocator. Rates are the AQNM's.
    """
    out, drops = request.out, request.drops
    assert drops
    base = request.on(BASE).replace(blocks=2 * drops)
    wanted = [(label, base.replace(**settings)) for label, settings in _ALLOCATORS.items()]
    adaptive = [case for case in wanted if case[0].startswith(("rev", "energy"))]
    wanted += [
        (label, s.replace(rate_loss=loss)) for label, s in adaptive[1:] for loss in _RATE_LOSSES
    ]
    for changes in (
        {"switching": "slow"},
        {"tx_power_dbm": 40},
        {"switching": "slow", "tx_power_dbm": 40},
    ):
        wanted += [(label, scenario.replace(**changes)) for label, scenario in adaptive]

    cases = []
    with request.on_devices(Channels(base)) as (plan, share):
        jobs = [(label, plan.on(Channels(scenario))) for label, scenario in wanted]
        for case in share(evaluate, jobs):
            cases.append(case)
            request.progress(len(cases), len(wanted) + 1)
    header = ["allocator", "rate_loss", "switching", "tx_power_dbm", "bits_from"]
    header += [column for name in _MEASURES for column in (name, f"{name}_margin")]
    rows = [
        [
            case.label,
            case.scenario.rate_loss if case.scenario.policy.allocator.sheds else None,
            case.scenario.switching,
            case.scenario.tx_power_dbm,
            case.bits_from,
            *(number for measure in case.measures for number in measure),
        ]
        for case in cases
    ]
    out.table("energy.csv", [header, *rows])
    link = base.switching, base.tx_power_dbm
    shown = [
        case for case in cases if (case.scenario.switching, case.scenario.tx_power_dbm) == link
    ]
    pictures = {"sum_rate": partial(_draw, shown, 1), "worst_user": partial(_draw, shown, 2)}
    out.picture("energy.png", pictures.values(), width=5.4)
    out.table("optimal.csv", _optimality_gap(base.replace(blocks=min(drops, 500))))
    users = report_users(out, {case.label: case.users for case in cases[: len(_ALLOCATORS)]})
    return StudyResult(out.paths(FILE_NAMES), records([header, *rows]), {**pictures, **users})


@contextmanager
def _allocator(plan: LinkPlan) -> Iterator[tuple[str, AllocateBits | None]]:
    """Gives the name of what computes the bits and, if that is a device, a function to call it."""
    policy = plan.scenario.policy
    if not policy.allocator.in_core:
        yield "model", None
        return
    with plan.connected() as connection:

        def allocate(gains: Floats) -> Ints:
            allocations = allocate_on(connection, policy, gains)
            allocations.require()
            return allocations.bits

        yield connection.info.device, allocate


def evaluate(labelled: tuple[str, LinkPlan]) -> Case:
    """Evaluates one labelled plan.

    Two blocks stand for a drop: its first, which follows another drop, and the other 99.
    """
    label, plan = labelled
    scenario = plan.scenario
    rate_gain, power_gain, sum_rate, worst_user, chains_on = (RatioEstimate() for _ in range(5))
    fixed_w = fixed_power_w(scenario)
    first = 1 / Scenario().blocks_per_drop
    users = MetricSet(scenario, [UserThroughputs], has_drops=True)
    with _allocator(plan) as (bits_from, allocate):
        for record in known_records(plan.channels, core=allocate):
            assert record.rates_bps_hz
            rates, power_w = record.rates_bps_hz, np.reshape(record.power_w["total"], (-1, 2))
            ours, fixed, ideal = np.array([rates.predicted, rates.fixed, rates.ideal])[:, 1::2]
            rate_gain.add(ours.sum(axis=-1), fixed.sum(axis=-1))
            power_gain.add(fixed_w, power_w @ [first, 1 - first])
            sum_rate.add(ours.sum(axis=-1), ideal.sum(axis=-1))
            sends = True if record.active is None else record.active[1::2]
            worst_user.add(ratio(ours, ideal).min(axis=-1, where=sends, initial=np.inf))
            users.add(record)
            chains_on.add(np.count_nonzero(record.bits[1::2], axis=-1))
    # Adding the margins of the two factors bounds that of their product.
    margin = rate_gain.margin * power_gain.value + power_gain.margin * rate_gain.value
    others = ((estimate.value, estimate.margin) for estimate in (sum_rate, worst_user, chains_on))
    measures = [(rate_gain.value * power_gain.value, margin), *others]
    return Case(label, scenario, bits_from, measures, users[UserThroughputs].distributions())


def _draw(cases: list[Case], measure: int, axes: Axes) -> None:
    for index, label in enumerate(_ALLOCATORS):
        own = [(c.measures[0][0], c.measures[measure][0]) for c in cases if c.label == label]
        appearance = style(len(_ALLOCATORS) - 1 - index)
        line = "-" if len(own) > 1 else ""
        axes.plot(*np.array(sorted(own)).T, label=label, markersize=8, linestyle=line, **appearance)
        if line:
            axes.plot(
                *own[0], markersize=8, **appearance | {"markerfacecolor": appearance["color"]}
            )
    whose = "Sum rate" if measure == 1 else "Worst user's rate"
    axes.set(xlabel="Energy efficiency ÷ fixed ADCs", ylabel=f"{whose} ÷ unquantized")
    title = "b̄ = 4 at 20 dBm. Lines vary rate_loss from 0.5% to 10%;\nfilled marks are defaults."
    axes.set_title(title, fontsize=10)
    axes.legend(fontsize=9, loc="lower right" if measure == 1 else "lower left", ncols=3 - measure)


def _optimality_gap(base: Scenario) -> list[list[Any]]:
    """Tabulates Algorithm 1's quantization error over the least possible, on revMMSQE's gains."""
    rows: list[list[Any]] = [["budget_bits", "mean_error_ratio", "margin", "worst_error_ratio"]]
    beta = beta_table(base.quantizer)[: base.max_bits + 1]
    gains = scheduled_gains(Channels(base.replace(blocks_per_drop=1))).astype(float)
    for budget in range(1, 5):
        printed = np.sum(gains * beta[algorithm1(gains, budget, base.max_bits)], axis=-1)
        best = np.sum(gains * beta[optimal_bits(gains, budget, beta)], axis=-1)
        gap = RatioEstimate()
        gap.add(printed / best)
        rows.append([budget, gap.value, gap.margin, np.max(printed / best)])
    return rows


STUDY = Study(run=energy_study, file_names=(*FILE_NAMES, *USER_FILES), drops=2000, uses_device=True)
