"""Sweeps, spread over local processes or a Dask cluster."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from beambits.analysis.prediction import predict_channels
from beambits.base.calls import public
from beambits.base.errors import DeviceError, InputError, message_of
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels
from beambits.files.provenance import with_digests
from beambits.plan.hello import hello_for
from beambits.results.result import Result
from beambits.scenario.settings import Scenario
from beambits.session.engine import measure
from beambits.studies.sweep import Sweep
from beambits.studies.sweep_result import SweepResult
from beambits_sim.devices.device import Device
from beambits_sim.toolchain.executors import Interrupted, Workers


@public
def sweep(
    scenario: Scenario,
    grid: Mapping[str, Sequence[Any]],
    out: str | Path,
    device: Device | str | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> SweepResult:
    """Runs every combination of the values in ``grid``, and returns the rows of ``sweep.csv``.

    Called again with the same arguments, it resumes, unless a file that was read for it has
    changed. ``force`` starts again.

    Parameters
    ----------
    grid : values for each scenario field to vary
    device : what to measure on; by default nothing is, and the rates are the AQNM's
    workers : local processes; by default one for each core
    scheduler : the address of a Dask scheduler, to use in their place
    """
    device = None if device in (None, "analysis") else Device.of(device or "auto")
    pool = Workers(workers, scheduler)
    if device and (device.waves or (device.is_single and scheduler)):
        raise InputError(
            f"a sweep starts a device for each point; drop {setting('waves')}, or name a local "
            "device"
        )
    if not device:
        plan = Sweep(scenario, grid, "analysis")
    else:
        device = device.portable()
        plan = Sweep(scenario, grid, device.identity(), device.fit)
        device.check(map(hello_for, plan.points), other_machines=bool(scheduler))
    if device and device.is_single:
        pool = Workers(1)  # It serves one client at a time.
    elif device and not scheduler:
        device.prepare(plan.points[0])

    results = pool.completed(
        partial(with_digests, partial(_evaluate, device=device)), plan.remaining()
    )
    with plan.journal(Path(out), force=force), closing(results):
        try:
            for index, (result, files) in results:
                plan.finish(index, result, files)
                progress(plan.done, len(plan.points))
        except Interrupted as error:
            raise DeviceError(f"{message_of(error)}, and run again to resume") from None
    return plan.rows(Path(out))


def _evaluate(channels: Channels, device: Device | None) -> Result:
    if device is None:
        return predict_channels(channels)
    with device.started(channels.scenario) as endpoint:
        return measure(channels, endpoint)
