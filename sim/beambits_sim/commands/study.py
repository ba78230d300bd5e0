"""The commands ``paper`` and ``study``."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

from beambits.base.calls import public
from beambits.base.errors import InputError, suggestion, warn
from beambits.base.limits import MOST_DROPS, within_limit
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import JobInput, JobOutput, Share
from beambits.channels.source import Channels
from beambits.files.output import check_folder
from beambits.plan.device import DeviceChoice
from beambits.plan.resolver import plan_channels
from beambits.scenario.loading import checked_grid
from beambits.scenario.settings import Scenario
from beambits.studies.catalogue import find_study
from beambits.studies.output import Output
from beambits.studies.paper import Paper, file_names, reproduce
from beambits.studies.search.journal import is_unfinished
from beambits.studies.search.search import Requirement
from beambits.studies.search.target import Measure
from beambits.studies.study import FOR_ANY_STUDY, Study, StudyRequest
from beambits.studies.study_result import StudyResult
from beambits_sim.devices.device import Device, choose, choose_built_in
from beambits_sim.devices.hosting import devices_in_threads
from beambits_sim.toolchain.executors import Workers, advising_to_resume

_LOSS = 0.05


@public
def paper(
    out: str | Path,
    device: Device | str = "auto",
    *,
    quick: bool = False,
    drops: int | None = None,
    seed: int = 0,
    force: bool = False,
    progress: Progress = no_progress,
) -> Paper:
    """Draws every result figure of the paper into ``out``, and checks its claims.

    ``drops`` is 5,000 by default, and 500 if ``quick``.
    """
    choice = choose_built_in(device, "paper")
    drops = _checked_drops(drops, MOST_DROPS) or (500 if quick else 5000)
    emulated = Scenario(seed=seed, blocks=5 if quick else 30, samples=512 if quick else 2048)
    check_folder(Path(out), file_names(), force=force)
    plan = plan_channels(Channels(emulated), choice).built()
    if plan.device and plan.device.is_slow:
        plan = plan.on(Channels(emulated.replace(blocks=1, samples=32)))
    with plan.held() as held:
        return reproduce(Path(out), held, drops=drops, force=force, progress=progress)


@public
def study(
    name: str,
    out: str | Path | None = None,
    device: Device | str = "auto",
    *,
    drops: int | None = None,
    seed: int | None = None,
    channel: str | Path | None = None,
    scenario: Scenario | None = None,
    loss: float = _LOSS,
    target_gbps: float | None = None,
    measure: str = "throughput",
    while_blocked: bool = False,
    vary: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> StudyResult:
    """Runs a study, and returns its rows, its pictures and its main files.

    In a folder, ``payoff`` and ``idealisations`` resume.
    They refuse to if a file that was read for them has changed. ``force`` starts them again.

    Parameters
    ----------
    name : such as ``payoff``; ``beambits study --help`` lists them all
    out : a folder for its files; without one, nothing is written
    seed : in place of the scenario's, which is 0 by default
    channel : a file, for ``payoff`` or, with several time steps, for ``staleness``
    scenario : for ``payoff``, the link; for the others, at most an architecture, blockers and load
    loss : for ``payoff``, the share of the throughput that may go
    target_gbps : for ``payoff``, a target that takes the place of ``loss``
    measure : for ``payoff``, what is held to the target: ``throughput``, or the ``geometric-mean``
        of the users'
    while_blocked : for ``payoff``, holds the blocked time and the calm time to the target, each by
        itself
    vary : for ``payoff``, the values of one or two settings, over which it draws a map
    workers, scheduler : as for :func:`sweep`
    """
    declared: Study = find_study(name)
    scenario = scenario or Scenario()
    if channel and "channel" not in declared.takes:
        raise InputError(f"the {name} study draws its own channels; drop {setting('channel')}")
    if "scenario" not in declared.takes and scenario.decisive.keys() - FOR_ANY_STUDY:
        raise InputError(
            f"the {name} study has its own scenario; drop yours, and its flags but "
            f"{setting('architecture')}, {setting('subarray')} and those of blockers and load"
        )
    if vary is not None and "grid" not in declared.takes:
        raise InputError(f"only the payoff study draws a map; drop {setting('vary')}, or use sweep")
    grid = {} if vary is None else checked_grid(vary, "vary")
    requirement = _requirement(declared, loss, target_gbps, measure, while_blocked)
    choice = _choose(
        device, is_timed=bool(scenario.control_interval_s) or "control_interval_s" in grid
    )
    drops = _checked_drops(drops, declared.most_drops) or declared.drops
    pool = Workers(workers, scheduler)
    if not declared.uses_device and Device.of(device) != Device():
        warn(f"{setting('device')} has no effect: this study is by analysis alone")
    folder = Path(out) if out else None
    if folder:  # An unfinished study has been given the folder already.
        is_resumed = declared.resumes and is_unfinished(folder)
        check_folder(folder, declared.file_names, force=force or is_resumed)
    with advising_to_resume(bool(folder) and declared.resumes), pool.sharing() as share:
        request = StudyRequest(
            scenario=scenario if seed is None else scenario.replace(seed=seed),
            channel=Path(channel) if channel else None,
            drops=drops,
            requirement=requirement,
            grid=grid,
            device=choice,
            out=Output(folder),
            share=share if pool.is_serial or scheduler else partial(_share_with_threads, share),
            workers=pool.expected,
            is_remote=bool(scheduler),
            force=force,
            progress=progress,
        )
        return declared.run(request)


def _share_with_threads(
    share: Share, function: Callable[[JobInput], JobOutput], jobs: Iterable[JobInput]
) -> Iterator[JobOutput]:
    """Shares out jobs that run their devices in threads.

    A study's sessions are short, and a process for each job's device would take as long to start.
    """
    return share(partial(_run_with_threads, function), jobs)


def _run_with_threads(function: Callable[[JobInput], JobOutput], job: JobInput) -> JobOutput:
    with devices_in_threads():
        return function(job)


def _choose(device: Device | str, *, is_timed: bool) -> DeviceChoice:
    """Chooses a study's device.

    A user's RTL is a rival only where its clocks count; elsewhere its rule gives the same.
    """
    if Device.of(device).allocator_rtl and not is_timed:
        raise InputError(
            "a study needs the built-in allocator, unless it is payoff with "
            f"{setting('control_interval_s')}; add that, or drop {setting('allocator_rtl')}, "
            "or use run or sweep"
        )
    return choose(device)


def _requirement(
    declared: Study, loss: float, target_gbps: float | None, measure: str, while_blocked: bool
) -> Requirement:
    if not 0 < loss < 1:
        raise InputError(f"the loss cannot be {loss}; give a share, such as 0.05 for 5%")
    if target_gbps is not None and not 0 < target_gbps < math.inf:
        raise InputError(f"{setting('target_gbps')} cannot be {target_gbps}; give more than 0")
    if measure not in get_args(Measure):
        raise InputError(f"unknown measure {measure!r}; {suggestion(measure, get_args(Measure))}")
    given = {
        "loss": loss != _LOSS,
        "target_gbps": target_gbps,
        "measure": measure != "throughput",
        "while_blocked": while_blocked,
    }
    if "requirement" not in declared.takes:
        for key in filter(given.get, given):
            warn(f"{setting(key)} has no effect: only the payoff study takes it")
    elif given["loss"] and target_gbps:
        warn(f"{setting('loss')} has no effect: {setting('target_gbps')} sets the target")
    return Requirement(
        loss, cast(Measure, measure), target_gbps and target_gbps * 1e9, while_blocked
    )


def _checked_drops(drops: int | None, most: int) -> int | None:
    within_limit(setting("drops"), drops or 0, most, "lower it")
    if drops is not None and drops < 2:
        raise InputError(f"drops cannot be {drops}; choose 2 or more")
    return drops
