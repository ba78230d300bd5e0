"""The paper and our own studies, with the device that each needs."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

from beambits.base.errors import InputError, suggestion
from beambits.base.progress import Progress, no_progress
from beambits.files.output import check_folder, claim_folder
from beambits.link.client import Start
from beambits.scenario.settings import Scenario
from beambits.session.engine import measure
from beambits.studies import comparators, energy, idealisations, payoff, staleness
from beambits.studies.paper import Paper, file_names, reproduce
from beambits_sim.devices.launch import Device
from beambits_sim.devices.local import SLOW, LocalDevice
from beambits_sim.toolchain.executors import Workers

_STUDIES = {
    "energy": (energy, 2000),
    "staleness": (staleness, 100),
    "comparators": (comparators, 10),
    "idealisations": (idealisations, 16),
    "payoff": (payoff, None),
}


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
    device, drops = Device.of(device), _drops(drops, 500 if quick else 5000)
    emulated = Scenario(seed=seed, blocks=5 if quick else 30, samples=512 if quick else 2048)
    check_folder(Path(out), file_names(), force=force)
    prepared = device.prepare(emulated)
    if isinstance(prepared, LocalDevice) and prepared.name in SLOW:
        emulated = emulated.replace(blocks=1, samples=32)
    with device.running(prepared) as endpoint:
        return reproduce(
            Path(out), endpoint, drops=drops, emulated=emulated, force=force, progress=progress
        )


def study(
    name: str,
    out: str | Path,
    device: Device | str = "auto",
    *,
    drops: int | None = None,
    seed: int = 0,
    channel: str | Path | None = None,
    scenario: Scenario | None = None,
    loss: float = 0.05,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> list[Path]:
    """Runs a study, and returns the files written.

    Parameters
    ----------
    name : ``payoff``, ``idealisations``, ``energy``, ``staleness`` or ``comparators``
    channel : a file, for ``payoff`` or, with several time steps, for ``staleness``
    scenario : for ``payoff``, the link; for the others, at most an architecture and its tile
    loss : for ``payoff``, the share of the throughput that may go
    workers, scheduler : as for :func:`sweep`
    """
    if name not in _STUDIES:
        raise InputError(f"unknown study {name!r}; {suggestion(name, _STUDIES)}")
    if channel and name not in ("staleness", "payoff"):
        raise InputError(f"the {name} study draws its own channels; drop --channel")
    given = scenario.model_dump(exclude_unset=True) if scenario else {}
    if name != "payoff" and given.keys() - {"architecture", "subarray"}:
        raise InputError(
            f"the {name} study has its own scenario; drop yours, and its flags but "
            "--architecture and --subarray"
        )
    if not 0 < loss < 1:
        raise InputError(f"the loss cannot be {loss}; give a share, such as 0.05 for 5%")
    module, default_drops = _STUDIES[name]
    count, device, folder = _drops(drops, default_drops or 0), Device.of(device), Path(out)
    pool = Workers(workers, scheduler)
    if name in ("energy", "comparators") and (device.is_single or device.waves):
        pool = Workers(1)  # There is only the one device.
    check_folder(folder, module.FILE_NAMES, force=force)
    if name == "payoff":
        changes = {key: value for key, value in (("seed", seed), ("channel", channel)) if value}
        scenario = (scenario or Scenario()).replace(**changes)
        channels = payoff.study_channels(scenario, drops)
        prepared = device.prepare(channels.scenario)
        if isinstance(prepared, LocalDevice) and prepared.name in SLOW:
            raise InputError(
                f"{prepared.name} is too slow to confirm designs; use verilator, or model"
            )
    else:
        base = module.BASE.replace(seed=seed, **given)
        base.replace(antennas=base.antennas)  # Refuses a tile that does not fit.
    claim_folder(folder, [], force=False)  # Earlier files are replaced only once the new are whole.
    with pool.sharing() as share:
        if name == "payoff":
            with device.running(prepared) as endpoint:
                confirm = partial(measure, endpoint=endpoint)
                payoff.payoff_study(folder, channels, loss, share, confirm, progress)
        elif name == "idealisations":
            idealisations.idealisations_study(folder, base, count, share, progress)
        elif name == "staleness":
            path = Path(channel) if channel else None
            staleness.staleness_study(folder, base, count, path, share, progress)
        elif name == "energy":
            with _devices(device, base, pool) as start:
                energy.energy_study(folder, base, start, count, share, progress)
        else:
            with _devices(device, base, pool) as start:
                comparators.comparator_study(folder, base, start, count, share, progress)
    return [folder / file for file in module.FILE_NAMES]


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
    if given is not None and given < 2:
        raise InputError(f"drops cannot be {given}; choose 2 or more")
    return given or default
