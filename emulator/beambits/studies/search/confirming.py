"""The devices on which a search confirms its designs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from beambits.allocation.clocks import session_chains
from beambits.base.errors import InputError
from beambits.base.formats import DYNAMIC_RANGE, MOST_CHAINS
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.plan.device import DeviceChoice
from beambits.plan.plan import LinkPlan
from beambits.session.measurement import measure
from beambits.studies.search.confirmation import Confirmation
from beambits.studies.search.evaluation import remembering_paths
from beambits.studies.search.totals import BlockFigures

_CHAINS_OF_OVERHEAD = 32  # A session's work that does not grow with its chains.


@dataclass(frozen=True)
class StudyDevices:
    """The devices that confirm a study's designs.

    Attributes
    ----------
    run : runs a session for each of some channels, on the workers of a ``map`` if it can. Those
        with the most chains come first. A mismatch raises.
    most_chains : the most that a design may have
    has_any_core : whether a core can be had with any allocator, and ADCs of any width
    own_clocks : the clocks that the user's allocator RTL takes, if there is one
    """

    run: Callable[[Share, list[Channels]], list[Confirmation]]
    most_chains: int = MOST_CHAINS
    has_any_core: bool = True
    own_clocks: int | None = None


@contextmanager
def confirming(device: DeviceChoice, workers: int, link: Channels) -> Iterator[StudyDevices]:
    """Builds the device. Workers then start their own, unless there is only the one."""
    built_in = device.with_built_in_allocator()
    own = str(link.scenario.allocator) if built_in != device else None
    usual = link if own else replace(link, scenario=link.scenario.replace(allocator="fixed"))
    plan = _planned(usual, device).built()
    assert plan.device
    if plan.device.is_slow:
        name = plan.device.known_info.device if plan.device.known_info else device.name
        raise InputError(f"{name} is too slow to confirm designs; use verilator, or model")
    if device.is_resizable:
        run = partial(_on_workers, lambda name: device if name == own else built_in, workers)
        yield StudyDevices(run, own_clocks=_clocks_of(plan) if own else None)
        return
    with plan.held() as held:
        with held.connected() as connection:
            most_chains = connection.info.max_chains
        yield StudyDevices(lambda _, sessions: _confirmed(held, sessions), most_chains, False)


def _planned(channels: Channels, device: DeviceChoice) -> LinkPlan:
    """Plans on a core of the usual lanes, so that one build serves designs of every size."""
    plan = LinkPlan.of(channels)
    return replace(plan, device=device.fitted(plan.hello))


def _clocks_of(plan: LinkPlan) -> int:
    """Returns the mean clocks of the plan's allocator in one block, which guide the search."""
    short = replace(plan.channels, scenario=plan.scenario.replace(blocks=1))
    ((*_, control),) = _confirm_batch((plan, [short]))
    assert control
    return max(1, round(control["allocation_clocks"]))


def _on_workers(
    device_for: Callable[[str], DeviceChoice], workers: int, share: Share, sessions: list[Channels]
) -> list[Confirmation]:
    """Runs sessions on the workers.

    A device is slow to start, so a worker has one for all its sessions on the same core.
    """
    batches: dict[tuple[Any, ...], list[int]] = {}
    loads, devices = [0] * workers, [device_for(str(e.scenario.allocator)) for e in sessions]
    for at, channels in enumerate(sessions):
        scenario, worker = channels.scenario, loads.index(min(loads))
        loads[worker] += scenario.chains + _CHAINS_OF_OVERHEAD
        # A late design's clocks depend on the size of its core, which others must not choose.
        size = session_chains(scenario.chains) if scenario.control_interval_s else None
        core = id(devices[at]), scenario.allocator == DYNAMIC_RANGE, scenario.max_bits, size
        batches.setdefault((*core, worker), []).append(at)
    jobs = [
        (_planned(sessions[batch[0]], devices[batch[0]]), [sessions[at] for at in batch])
        for batch in batches.values()
    ]
    found: dict[int, Confirmation] = {}
    for batch, confirmations in zip(batches.values(), share(_confirm_batch, jobs), strict=True):
        found |= zip(batch, confirmations, strict=True)
    return [found[at] for at in range(len(sessions))]


def _confirm_batch(job: tuple[LinkPlan, list[Channels]]) -> list[Confirmation]:
    plan, sessions = job
    with plan.held() as held:
        return _confirmed(held, sessions)


def _confirmed(held: LinkPlan, sessions: list[Channels]) -> list[Confirmation]:
    confirmations = []
    for channels in sessions:
        figures = BlockFigures()
        with remembering_paths():
            result = measure(held.on(channels), sinks=[figures])
        result.require()
        confirmations.append(Confirmation.of(channels, result, figures))
    return confirmations
