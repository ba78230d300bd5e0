"""The paper and our own studies, with the device that each needs."""

from pathlib import Path

from beambits.base.errors import InputError, suggestion
from beambits.base.progress import Progress, no_progress
from beambits.files.output import check_folder, claim_folder
from beambits.scenario.settings import Scenario
from beambits.session.exchange import hello_for
from beambits.studies import comparators, energy, staleness
from beambits.studies.paper import Paper, file_names, reproduce
from beambits_sim.devices.launch import Device
from beambits_sim.devices.local import SLOW, LocalDevice

_STUDIES = {
    "energy": (energy, 2000),
    "staleness": (staleness, 100),
    "comparators": (comparators, 10),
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
    prepared = device.prepare(hello_for(emulated))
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
    force: bool = False,
    progress: Progress = no_progress,
) -> list[Path]:
    """Runs the study ``energy``, ``staleness`` or ``comparators``, and returns the files written.

    Only ``staleness`` takes a ``channel``, which should have several time steps.
    """
    if name not in _STUDIES:
        raise InputError(f"unknown study {name!r}; {suggestion(name, _STUDIES)}")
    if channel and name != "staleness":
        raise InputError(f"the {name} study draws its own channels; drop --channel")
    module, default_drops = _STUDIES[name]
    drops, device, folder = _drops(drops, default_drops), Device.of(device), Path(out)
    check_folder(folder, module.FILE_NAMES, force=force)
    claim_folder(folder, [], force=False)  # Earlier files are replaced only once the new are whole.
    if name == "staleness":
        staleness.staleness_study(folder, drops, seed, Path(channel) if channel else None, progress)
    elif name == "energy":
        with device.started(hello_for(Scenario())) as endpoint:
            energy.energy_study(folder, endpoint, drops, seed, progress)
    else:
        with device.started(hello_for(comparators.BASE)) as endpoint:
            comparators.comparator_study(folder, endpoint, drops, seed, progress)
    return [folder / file for file in module.FILE_NAMES]


def _drops(given: int | None, default: int) -> int:
    if given is not None and given < 2:
        raise InputError(f"drops cannot be {given}; choose 2 or more")
    return given or default
