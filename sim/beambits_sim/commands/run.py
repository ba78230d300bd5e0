"""The commands ``run`` and ``replay``, each a session on a device that is started for it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beambits.base.calls import public
from beambits.base.errors import InputError, warn
from beambits.base.inputs import input_values
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.plan.device import DeviceChoice
from beambits.plan.resolver import fit, resolve_link, resolve_recording, shortened
from beambits.records.playback import Playback
from beambits.records.recording import Recording
from beambits.results.result import Result
from beambits.scenario.settings import Scenario
from beambits.session.measurement import measure_recording
from beambits.session.run import Session
from beambits.session.shards import why_whole
from beambits_sim.devices.device import Device, choose
from beambits_sim.toolchain.executors import Workers

_FEW_SAMPLES = 1000  # For each chain, over the whole run.


@public
def run(
    scenario: Scenario | None = None,
    device: Device | str = "auto",
    *,
    channel: ArrayLike | None = None,
    out: str | Path | None = None,
    record: bool = False,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_blocks: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Streams a scenario through a device, and checks every resolution and code.

    A mismatch does not raise: see ``Result.passed``. On the slow devices, ``blocks`` and
    ``samples`` have small defaults.

    Parameters
    ----------
    channel : an array, or a pair of gains and delays, to use in place of a channel file
    out : a folder for the results and the report
    record : keep the signals there too, for :func:`replay`
    force : replace earlier results there
    workers, scheduler : local processes, or the address of a Dask scheduler, among which to share
        out the drops. Each worker runs a device of its own, and the result is the same.
    keep_blocks : keep each block's bits, rates and power as arrays, in ``Result.per_block``
    progress : called with the samples done for each chain, and their total
    """
    request, choice = scenario or Scenario(), choose(device)
    plan = resolve_link(request, choice, channel)
    session = Session(plan, Path(out) if out else None, record, force, keep_blocks)
    pool = Workers(1 if workers is None else workers, scheduler)
    if not pool.is_serial:
        _check_sharing(choice, record)
    plan = plan.built()
    assert plan.device
    if plan.device.is_slow:
        plan = shortened(plan, request, channel)
    session, lengths = replace(session, plan=plan), plan.scenario.lengths
    if plan.scenario.blocks * min(lengths.data_symbols, lengths.sent_samples(0)) < _FEW_SAMPLES:
        warn("from so few samples the measured rate scatters widely; trust the predicted one")
    if not pool.is_serial:
        if not (reason := why_whole(plan.channels)):
            if scheduler and plan.device:
                plan.device.check(other_machines=True)
            with pool.sharing() as share:
                return session.run_shared(share, pool.expected, progress)
        warn(f"this run uses no workers, since {reason}")
    return session.run(progress)


def _check_sharing(device: DeviceChoice, record: bool) -> None:
    if device.is_single:
        raise InputError(
            f"{device.name} serves one session at a time; drop {setting('workers')} or "
            f"{setting('scheduler')}"
        )
    if record or device.writes_waves:
        cause = setting("record" if record else "waves")
        raise InputError(
            f"{cause} needs one session; drop it, or {setting('workers')} and "
            f"{setting('scheduler')}"
        )


@public
def replay(
    folder: str | Path,
    device: Device | str = "auto",
    *,
    allocator: str | Callable[..., Any] | None = None,
    tolerance_db: float | None = None,
    keep_blocks: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Sends a recording to a device, and compares its bits and codes with the recorded ones.

    Parameters
    ----------
    allocator : for a device with an allocator of one's own, a rule that the bits must satisfy too
    tolerance_db : for that rule, in place of the recording's
    keep_blocks : as for :func:`run`
    """
    recording, choice = Recording.open(folder), choose(device)
    given = {"allocator": allocator, "tolerance_db": tolerance_db}
    changes = {name: value for name, value in given.items() if value is not None}
    inputs = dict(recording.scenario.inputs) | input_values(Device.of(device).allocator_input)
    scenario = fit(recording.scenario.replace(**changes, allocator_input=inputs), choice)
    if changes and not (allocator and scenario.rule and scenario.rule.in_core):
        raise InputError(
            f"a recording holds its bits, so a rule can only check an allocator's RTL; give both "
            f"{setting('allocator', 'FILE.py:NAME')} and {setting('allocator_rtl')}, or neither"
        )
    playback = Playback(recording, scenario)
    plan = resolve_recording(scenario, playback.hello, playback.reading, choice)
    return measure_recording(plan, playback, progress, keep_blocks=keep_blocks)
