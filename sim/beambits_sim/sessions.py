"""Sessions on a device that is started and stopped for them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beambits.base.errors import InputError, InputWarning
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels, open_channels
from beambits.files.gains import check_snrs, read_snrs
from beambits.link.security import Keys, is_address, make_keys
from beambits.link.server import serve_backend
from beambits.results.result import Result
from beambits.scenario.settings import Scenario
from beambits.session.allocate import Allocations, allocate_on
from beambits.session.exchange import hello_for
from beambits.session.recording import Playback, Recording
from beambits.session.replay import replay_session
from beambits.session.run import Session
from beambits_rtl import Design
from beambits_sim.devices.launch import Device
from beambits_sim.devices.local import SLOW, LocalDevice

_SHORT_RUN = {"blocks": 3, "samples": 32}
_FEW_SAMPLES = 1000  # For each chain, over the whole run.


def run(
    scenario: Scenario | None = None,
    device: Device | str = "auto",
    *,
    channel: ArrayLike | None = None,
    out: str | Path | None = None,
    record: bool = False,
    force: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Streams a scenario through a device, and checks every resolution and code.

    A mismatch does not raise: see ``Result.passed``. On the slow devices, ``blocks`` and
    ``samples`` have small defaults.

    Parameters
    ----------
    channel : an array to use in place of a channel file
    out : a folder for the results and the report
    record : keep the signals there too, for :func:`replay`
    force : replace earlier results there
    progress : called with the samples done for each chain, and their total
    """
    device = Device.of(device)
    channels = open_channels(scenario or Scenario(), channel)
    array = None if channel is None or channels.scenario.channel else np.asarray(channel)
    session = Session(channels, Path(out) if out else None, record, force, array)
    prepared = device.prepare(hello_for(channels.scenario))
    if isinstance(prepared, LocalDevice) and prepared.name in SLOW:
        session = replace(session, channels=_shortened(channels, scenario or Scenario()))
    sized = session.channels.scenario
    if sized.blocks * sized.samples < _FEW_SAMPLES:
        message = "from so few samples the measured rate scatters widely; trust the predicted one"
        warnings.warn(message, InputWarning, stacklevel=2)
    with device.running(prepared) as endpoint:
        return session.run(endpoint, progress)


def _shortened(channels: Channels, given: Scenario) -> Channels:
    short = _SHORT_RUN | {"samples": max(_SHORT_RUN["samples"], given.settling_samples)}
    changes = {name: value for name, value in short.items() if name not in given.model_fields_set}
    if changes:
        flags = " ".join(f"--{name} {value}" for name, value in changes.items())
        warnings.warn(
            f"this device is slow, so the run is short: {flags}", InputWarning, stacklevel=3
        )
    return replace(channels, scenario=channels.scenario.replace(**changes))


def replay(
    folder: str | Path, device: Device | str = "auto", *, progress: Progress = no_progress
) -> Result:
    """Sends a recording to a device, and compares its bits and codes with the recorded ones."""
    playback = Playback(Recording.open(folder))
    with Device.of(device).started(playback.hello) as endpoint:
        return replay_session(playback, endpoint, progress)


def allocate(
    snrs: ArrayLike | str | Path,
    scenario: Scenario | None = None,
    device: Device | str = "auto",
    *,
    unit: str | None = None,
    progress: Progress = no_progress,
) -> Allocations:
    """Resolutions for rows of per-chain SNRs, given as an array or a file.

    They are linear unless ``unit`` is ``db``. Of the scenario, only ``variable``, ``axes``, the
    allocator and its settings count. ``mixed`` and ``optimal`` exist only in the model.
    """
    scenario, device = scenario or Scenario(), Device.of(device)
    # The scenario may be a run's, whose axes are those of its channel.
    axes = None if "antenna" in (scenario.axes or "").lower() else scenario.axes
    if isinstance(snrs, str | Path):
        rows, reading = read_snrs(Path(snrs), scenario.variable, axes, unit)
    else:
        rows, reading = check_snrs(np.asarray(snrs), "the array", axes, unit)
    policy = scenario.policy
    if policy.allocator == "energy" and policy.fair:
        raise InputError("fair mode needs each user's channel, not per-chain SNRs; use run --fair")
    gains = policy.blind_gains(rows)
    if not policy.in_hardware:
        if device.name not in ("auto", "model"):
            raise InputError(f"the RTL has no {policy.allocator} allocator; use --device model")
        return Allocations(device="model", bits=policy.bits(gains), channel=reading)
    hello = hello_for(scenario).model_copy(update={"chains": rows.shape[1], "input": "voltage"})
    with device.started(hello) as endpoint, endpoint.connect(hello) as link:
        return replace(allocate_on(link, policy, gains, progress), channel=reading)


def serve(
    bind: str = "tcp://127.0.0.1:5555",
    device: Device | str = "auto",
    design: Design | None = None,
    *,
    key: str | Path | None = None,
    allow: Sequence[str | Path] = (),
    open_link: bool = False,
    on_ready: Callable[[str], None] = lambda address: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Runs a device for clients to connect to, until ``should_stop`` or an interrupt.

    Parameters
    ----------
    key, allow : the server's secret key file, and the public key files of the clients it admits
    open_link : admit anyone on an address that is not loopback
    on_ready : called with the address once it is bound
    """
    device = Device.of(device)
    if is_address(device.name):
        raise InputError(
            "serve runs a device itself; give the address to --bind, and --device a name"
        )
    if allow and not key:
        raise InputError("--allow needs the server's own key; add --key")
    local = device.local(design or Design())
    serve_backend(
        local.info,
        local.open,
        bind,
        keys=Keys(Path(key), [Path(peer) for peer in allow]) if key else None,
        open_link=open_link,
        timeout_s=device.timeout_s,
        on_ready=on_ready,
        should_stop=should_stop,
    )


def keygen(stem: str | Path) -> tuple[Path, Path]:
    """Writes ``STEM.key`` to hand out and ``STEM.key_secret`` to keep, and returns both paths."""
    return make_keys(Path(stem))
