"""The command ``allocate``, which has a device allocate bits for rows of SNRs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beambits.allocation.policy import Observation
from beambits.allocation.table import GREEDY
from beambits.base.arrays import Ints
from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.files.gains import check_snrs, read_snrs
from beambits.plan.resolver import fit, resolve_rows
from beambits.results.metrics.allocation import AllocationReport, overspent
from beambits.scenario.settings import Scenario
from beambits.session.allocate import Allocations, allocate_on, load_on
from beambits_sim.devices.device import Device, choose


@public
def allocate(
    snrs: ArrayLike | str | Path,
    scenario: Scenario | None = None,
    device: Device | str = "auto",
    *,
    unit: str | None = None,
    progress: Progress = no_progress,
) -> Allocations:
    """Allocates bits for rows of per-chain SNRs, given as an array or a file.

    They are linear unless ``unit`` is ``db``. Of the scenario, only ``variable``, ``axes``, the
    allocator and its settings count. ``mixed`` and ``optimal`` exist only in the model. A
    user's rule or ``greedy`` runs on the host, and each row of its bits is loaded into the device.
    With the user's allocator RTL in the device, the rule is its reference instead.
    """
    choice = choose(device)
    scenario = fit(scenario or Scenario(), choice)
    # The scenario may be a run's, whose axes are those of its channel.
    axes = None if "antenna" in (scenario.axes or "").lower() else scenario.axes
    if isinstance(snrs, str | Path):
        rows, reading = read_snrs(Path(snrs), scenario.variable, axes, unit)
    else:
        rows, reading = check_snrs(np.asarray(snrs), "the array", axes, unit)
    policy = scenario.policy
    is_loaded = not policy.allocator.in_core and (scenario.rule or scenario.allocator == GREEDY)
    needs_device = policy.allocator.in_core or is_loaded
    if not needs_device and choice.name not in ("auto", "model"):
        raise InputError(
            f"the RTL has no {scenario.allocator} allocator; use {setting('device', 'model')}"
        )
    plan = resolve_rows(scenario, rows.shape[1], reading, choice if needs_device else None)
    view = Observation(rows[..., None], range(len(rows)), per_user=False)
    answer = policy.allocator.answer(view, policy)
    result = Allocations(device="model", bits=answer)
    if needs_device:
        with plan.connected() as connection:
            if is_loaded:
                result = load_on(plan, connection, answer, progress)
            else:
                result = allocate_on(connection, policy, answer.astype(np.float32), progress)
    return replace(result, channel=reading, allocation=_allocation_report(scenario, result.bits))


def _allocation_report(scenario: Scenario, bits: Ints) -> AllocationReport:
    mean_w = float(scenario.power_model.parts_w(bits)["adc"].mean())
    over = overspent(bits, scenario)
    return AllocationReport.of(scenario, mean_w, over, chains=bits.shape[1])
