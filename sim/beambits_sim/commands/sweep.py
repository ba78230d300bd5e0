"""The command ``sweep``, whose points are spread over local processes or a Dask cluster."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.scenario.settings import Scenario
from beambits.studies.sweep import Sweep, evaluate
from beambits.studies.sweep_result import SweepResult
from beambits_sim.devices.device import Device, choose
from beambits_sim.toolchain.executors import Workers, advising_to_resume


@public
def sweep(
    scenario: Scenario,
    grid: Mapping[str, Sequence[Any]],
    out: str | Path | None = None,
    device: Device | str | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> SweepResult:
    """Runs every combination of the values in ``grid``, and returns the rows of ``sweep.csv``.

    Called again with the same arguments, it resumes, unless one of its files has changed, or a
    rule answers otherwise. ``force`` starts again.

    Parameters
    ----------
    grid : values for each scenario field to vary
    out : a folder for its files, from which it can resume; without one, nothing is written
    device : what to measure on; by default nothing is, and the rates are the AQNM's
    workers : local processes; by default one for each CPU
    scheduler : the address of a Dask scheduler, to use in their place
    """
    choice = None if device is None or device == "analysis" else choose(device)
    pool = Workers(workers, scheduler)
    if choice and (choice.writes_waves or (choice.is_single and scheduler)):
        raise InputError(
            f"a sweep starts a device for each point; drop {setting('waves')}, or name a local "
            "device"
        )
    points, folder = Sweep(scenario, grid, choice), Path(out) if out else None
    for planned in points.devices:
        planned.check(other_machines=bool(scheduler))
    if choice and choice.is_single:
        pool = Workers(1)  # It serves one client at a time.
    elif choice and not scheduler:
        points.devices[0].built()
    results = pool.completed(evaluate, points.remaining())
    with points.journal(folder, force=force), closing(results), advising_to_resume(bool(folder)):
        for index, (result, answers) in results:
            points.finish(index, result, answers)
            progress(points.done, len(points.points))
    points.check_rules_held()
    return points.rows(folder)
