"""Sessions on a device that is started and stopped for them."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beambits.base.calls import public
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels, open_channels
from beambits.files.channel_array import Arrays
from beambits.records.playback import Playback
from beambits.records.recording import Recording
from beambits.results.result import Result
from beambits.scenario.effects import warn_of_idle
from beambits.scenario.settings import Scenario
from beambits.session.replay import replay_session
from beambits.session.run import Session
from beambits.session.shards import why_whole
from beambits_sim.devices.device import Device
from beambits_sim.devices.local import SLOW, LocalDevice
from beambits_sim.toolchain.executors import Workers

_SHORT_RUN = {"blocks": 3, "samples": 32}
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
    progress : called with the samples done for each chain, and their total
    """
    device = Device.of(device)
    scenario = device.fit(scenario or Scenario())
    channels = open_channels(scenario, channel)
    warn_of_idle([channels.use("session")], scenario)
    is_given = channel is not None and not channels.scenario.channel
    arrays = Arrays.of(channel, channels.scenario.axes) if is_given else None
    session = Session(channels, Path(out) if out else None, record, force, arrays)
    pool = Workers(1 if workers is None else workers, scheduler)
    if not pool.is_serial:
        _check_sharing(device, record)
    prepared = device.prepare(channels.scenario)
    if isinstance(prepared, LocalDevice) and prepared.name in SLOW:
        session = replace(session, channels=_shortened(channels, scenario, channel))
    sized = session.channels.scenario
    if sized.blocks * min(sized.lengths.data_symbols, sized.lengths.sent_samples(0)) < _FEW_SAMPLES:
        warn("from so few samples the measured rate scatters widely; trust the predicted one")
    if not pool.is_serial:
        if not (reason := why_whole(session.channels)):
            with pool.sharing() as share:
                start = device.starter(prepared, sized, other_machines=bool(scheduler))
                return session.run_shared(start, share, pool.expected, progress)
        warn(f"this run uses no workers, since {reason}")
    with device.running(prepared) as endpoint:
        return session.run(endpoint, progress)


def _check_sharing(device: Device, record: bool) -> None:
    if device.is_single:
        raise InputError(
            f"{device.name} serves one session at a time; drop {setting('workers')} or "
            f"{setting('scheduler')}"
        )
    if record or device.waves:
        cause = setting("record" if record else "waves")
        raise InputError(
            f"{cause} needs one session; drop it, or {setting('workers')} and "
            f"{setting('scheduler')}"
        )


def _shortened(channels: Channels, given: Scenario, array: ArrayLike | None) -> Channels:
    pilots = 0
    if given.csi == "estimated":
        pilots = given.pilots or channels.scenario.users
    short = _SHORT_RUN | {"samples": max(_SHORT_RUN["samples"], given.settling_samples) + pilots}
    if given.numerology:
        short = {"blocks": 1}
        if not channels.scenario.subcarriers:
            short["resource_blocks"] = 1
    changes = {name: value for name, value in short.items() if not given.is_given(name)}
    if changes:
        shortened = " ".join(setting(name, value) for name, value in changes.items())
        warn(f"this device is slow, so the run is short: {shortened}")
    if "resource_blocks" in changes:  # The link budget and the SNR depend on the band.
        with warnings.catch_warnings(action="ignore"):  # It has been read, and warned of, once.
            return open_channels(given.replace(**changes), array)
    return replace(channels, scenario=channels.scenario.replace(**changes))


@public
def replay(
    folder: str | Path,
    device: Device | str = "auto",
    *,
    allocator: str | Callable[..., Any] | None = None,
    tolerance_db: float | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Sends a recording to a device, and compares its bits and codes with the recorded ones.

    Parameters
    ----------
    allocator : for a device with an allocator of one's own, a rule that the bits must satisfy too
    tolerance_db : for that rule, in place of the recording's
    """
    recording, device = Recording.open(folder), Device.of(device)
    given = {"allocator": allocator, "tolerance_db": tolerance_db}
    changes = {name: value for name, value in given.items() if value is not None}
    scenario = device.fit(recording.scenario.replace(**changes))
    if changes and not (allocator and scenario.rule and scenario.rule.in_core):
        raise InputError(
            f"a recording holds its bits, so a rule can only check an allocator's RTL; give both "
            f"{setting('allocator', 'FILE.py:NAME')} and {setting('allocator_rtl')}, or neither"
        )
    playback = Playback(recording, scenario)
    with device.started(playback.hello) as endpoint:
        return replay_session(playback, endpoint, progress)
