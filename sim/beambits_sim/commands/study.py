"""The paper and our own studies, with the device that each needs."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

from beambits.base.calls import public
from beambits.base.errors import DeviceError, InputError, message_of, suggestion, warn
from beambits.base.formats import MOST_CHAINS
from beambits.base.limits import MOST_DROPS, MOST_SEARCHED_DROPS, within_limit
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.files.output import check_folder
from beambits.files.provenance import Digests, digests_of, files_read
from beambits.link.client import Start
from beambits.plan.hello import hello_for
from beambits.results.result import Result
from beambits.scenario.declared.link import LoadTopic
from beambits.scenario.settings import Scenario
from beambits.session import engine
from beambits.studies.catalogue import comparators, energy, idealisations, payoff, staleness
from beambits.studies.paper import Paper, file_names, reproduce
from beambits.studies.payoff_link import plan_of, study_channels
from beambits.studies.search.evaluation import forget_channels
from beambits.studies.search.evaluator import StudyContext
from beambits.studies.search.journal import is_unfinished, open_journal
from beambits.studies.search.search import Aim
from beambits.studies.search.target import Measure
from beambits.studies.study_result import StudyResult
from beambits.studies.users import USER_FILES
from beambits_sim.devices.device import Device
from beambits_sim.devices.local import SLOW, LocalDevice
from beambits_sim.toolchain.executors import Interrupted, Workers

_CHAINS_OF_OVERHEAD = 32  # A session's work that does not grow with its chains.
_LOSS = 0.05
_SEARCHES = ("payoff", "idealisations")
_FOR_ANY_STUDY = {
    *("architecture", "subarray", "insertion_loss_db", "lna_gain_db", "switch_duration_s"),
    *LoadTopic.__annotations__,
}
_STUDIES = {
    "energy": (energy, 2000),
    "staleness": (staleness, 100),
    "comparators": (comparators, 10),
    "idealisations": (idealisations, 16),
    "payoff": (payoff, None),
}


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
    device = Device.of(device).require_built_in_allocator("paper")
    drops = _drops(drops, 500 if quick else 5000)
    emulated = Scenario(seed=seed, blocks=5 if quick else 30, samples=512 if quick else 2048)
    check_folder(Path(out), file_names(), force=force)
    prepared = device.prepare(emulated)
    if isinstance(prepared, LocalDevice) and prepared.name in SLOW:
        emulated = emulated.replace(blocks=1, samples=32)
    with device.running(prepared) as endpoint:
        return reproduce(
            Path(out), endpoint, drops=drops, emulated=emulated, force=force, progress=progress
        )


@public
def study(
    name: str,
    out: str | Path,
    device: Device | str = "auto",
    *,
    drops: int | None = None,
    seed: int | None = None,
    channel: str | Path | None = None,
    scenario: Scenario | None = None,
    loss: float = _LOSS,
    target_gbps: float | None = None,
    measure: str = "throughput",
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> StudyResult:
    """Runs a study, and returns its main files. ``payoff`` and ``idealisations`` resume.

    They refuse to if a file that was read for them has changed. ``force`` starts them again.

    Parameters
    ----------
    name : ``payoff``, ``idealisations``, ``energy``, ``staleness`` or ``comparators``
    seed : in place of the scenario's, which is 0 by default
    channel : a file, for ``payoff`` or, with several time steps, for ``staleness``
    scenario : for ``payoff``, the link; for the others, at most an architecture, blockers and load
    loss : for ``payoff``, the share of the throughput that may go
    target_gbps : for ``payoff``, a target that takes the place of ``loss``
    measure : for ``payoff``, what is held to the target: ``throughput``, or the ``geometric-mean``
        of the users'
    workers, scheduler : as for :func:`sweep`
    """
    if name not in _STUDIES:
        raise InputError(f"unknown study {name!r}; {suggestion(name, _STUDIES)}")
    if channel and name not in ("staleness", "payoff"):
        raise InputError(f"the {name} study draws its own channels; drop {setting('channel')}")
    given = scenario.decisive if scenario else {}
    if name != "payoff" and given.keys() - _FOR_ANY_STUDY:
        raise InputError(
            f"the {name} study has its own scenario; drop yours, and its flags but "
            f"{setting('architecture')}, {setting('subarray')} and those of blockers and load"
        )
    aim = _aim(name, loss, target_gbps, measure)
    module, default_drops = _STUDIES[name]
    device = Device.of(device).require_built_in_allocator("a study")
    count, folder = _drops(drops, default_drops or 0), Path(out)
    pool = Workers(workers, scheduler)
    if name in _SEARCHES:
        within_limit(setting("drops"), count, MOST_SEARCHED_DROPS, "lower it")
    if name in ("idealisations", "staleness") and device != Device():
        warn(f"{setting('device')} has no effect: this study is by analysis alone")
    if name in ("energy", "comparators") and (device.is_single or device.waves):
        pool = Workers(1)  # There is only the one device.
    # An unfinished study has been given the folder already.
    names = [*module.FILE_NAMES, *USER_FILES, *([payoff.RIVALS_TABLE] if name == "payoff" else [])]
    check_folder(folder, names, force=force or (name in _SEARCHES and is_unfinished(folder)))
    if name == "payoff":
        given = {"seed": seed, "channel": channel}
        changes = {key: value for key, value in given.items() if value is not None}
        with files_read() as files:
            link = study_channels((scenario or Scenario()).replace(**changes), drops)
        if aim.measure != "throughput":  # The allocators must then count every user alike.
            link = replace(link, scenario=link.scenario.replace(fair=True))
        return _payoff(folder, link, digests_of(files), aim, device, pool, force, progress)

    base = module.BASE.replace(seed=seed or 0, **given)
    if base.switch_duration_s is not None:  # A toggle's energy is spread over a usual block.
        base = base.replace(samples=Scenario().samples)
    base.replace(antennas=base.antennas)  # Refuses a tile that does not fit.
    with pool.sharing() as share:
        if name == "idealisations":
            plan = [name, base, count]
            with _searching(folder, plan, {}, share, force, progress) as shared:
                return _with_reuse(
                    idealisations.idealisations_study(folder, base, count, shared), shared
                )
        if name == "staleness":
            path = Path(channel) if channel else None
            return staleness.staleness_study(folder, base, count, path, share, progress)
        on_devices = energy.energy_study if name == "energy" else comparators.comparator_study
        with _devices(device, base, pool) as start:
            return on_devices(folder, base, start, count, share, progress)


def _aim(name: str, loss: float, target_gbps: float | None, measure: str) -> Aim:
    if not 0 < loss < 1:
        raise InputError(f"the loss cannot be {loss}; give a share, such as 0.05 for 5%")
    if target_gbps is not None and not 0 < target_gbps < math.inf:
        raise InputError(f"{setting('target_gbps')} cannot be {target_gbps}; give more than 0")
    if measure not in get_args(Measure):
        raise InputError(f"unknown measure {measure!r}; {suggestion(measure, get_args(Measure))}")
    given = {"loss": loss != _LOSS, "target_gbps": target_gbps, "measure": measure != "throughput"}
    if name != "payoff":
        for key in filter(given.get, given):
            warn(f"{setting(key)} has no effect: only the payoff study takes it")
    elif given["loss"] and target_gbps:
        warn(f"{setting('loss')} has no effect: {setting('target_gbps')} sets the target")
    return Aim(loss, cast(Measure, measure), target_gbps and target_gbps * 1e9)


def _payoff(
    folder: Path,
    link: Channels,
    files: Digests,
    aim: Aim,
    device: Device,
    pool: Workers,
    force: bool,
    progress: Progress,
) -> StudyResult:
    """Workers confirm designs on devices of their own, unless there is only the one device."""
    prepared = device.prepare(hello_for(link.scenario))
    if isinstance(prepared, LocalDevice) and prepared.name in SLOW:
        raise InputError(f"{prepared.name} is too slow to confirm designs; use verilator, or model")
    plan = [*plan_of(link, aim), device.identity()]
    with ExitStack() as stack:
        share = stack.enter_context(pool.sharing())
        shared = stack.enter_context(_searching(folder, plan, files, share, force, progress))
        most_chains = MOST_CHAINS
        if device.is_single or device.waves or device.verilog:
            endpoint = stack.enter_context(device.running(prepared))
            with endpoint.connect(hello_for(link.scenario)) as connected:
                most_chains = connected.info.max_chains
            shared.measure = partial(map, partial(engine.measure, endpoint=endpoint))
        else:
            shared.measure = partial(_measure_shared, device, share, pool.expected)
        return _with_reuse(payoff.payoff_study(folder, link, aim, shared, most_chains), shared)


def _with_reuse(result: StudyResult, shared: StudyContext) -> StudyResult:
    result.reused = len(shared.journal.entries)
    return result


def _measure_shared(
    device: Device, share: Share, workers: int, sessions: list[Channels]
) -> list[Result]:
    """A device is slow to start, so each worker has one for all its sessions."""
    loads, places = [0] * min(workers, len(sessions)), []
    for channels in sessions:
        places.append(least := loads.index(min(loads)))
        loads[least] += channels.scenario.chains + _CHAINS_OF_OVERHEAD
    jobs = [
        [each for each, place in zip(sessions, places, strict=True) if place == worker]
        for worker in range(len(loads))
    ]
    results = [iter(each) for each in share(partial(_measure_on, device.portable()), jobs)]
    return [next(results[place]) for place in places]


def _measure_on(device: Device, sessions: list[Channels]) -> list[Result]:
    with device.started(hello_for(sessions[0].scenario)) as endpoint:
        return [engine.measure(channels, endpoint) for channels in sessions]


@contextmanager
def _searching(
    folder: Path, plan: list[Any], files: Digests, share: Share, force: bool, progress: Progress
) -> Iterator[StudyContext]:
    with open_journal(folder, plan, files, force=force) as journal:
        try:
            yield (shared := StudyContext(journal.tracking(share), journal, progress))
        except Interrupted as error:
            raise DeviceError(f"{message_of(error)}, and run again to resume") from None
        finally:
            forget_channels()
    progress(shared.done, shared.done)


@contextmanager
def _devices(device: Device, scenario: Scenario, pool: Workers) -> Iterator[Start]:
    """One for each job or, if the jobs take turns, one for all."""
    prepared = device.prepare(scenario)
    if pool.is_serial:
        with device.running(prepared) as endpoint:
            yield lambda: nullcontext(endpoint)
    else:
        yield device.starter(prepared, scenario, other_machines=bool(pool.scheduler))


def _drops(given: int | None, default: int) -> int:
    within_limit(setting("drops"), given or 0, MOST_DROPS, "lower it")
    if given is not None and given < 2:
        raise InputError(f"drops cannot be {given}; choose 2 or more")
    return given or default
