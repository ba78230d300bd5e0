"""The devices on which a search confirms its designs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from beambits.base.errors import InputError
from beambits.base.formats import MOST_CHAINS
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.plan.device import DeviceChoice
from beambits.plan.plan import LinkPlan
from beambits.results.result import Result
from beambits.session.measurement import measure
from beambits.studies.study import StudyRequest

_CHAINS_OF_OVERHEAD = 32  # A session's work that does not grow with its chains.

Confirm = Callable[[Share, list[Channels]], Iterable[Result]]
"""Runs a session for each of some channels, on the workers of a ``map`` if it can."""


@contextmanager
def confirming(request: StudyRequest, link: Channels) -> Iterator[tuple[Confirm, int]]:
    """Gives a function that runs sessions, and the most chains that its devices can have.

    Workers confirm designs on devices of their own, unless there is only the one device.
    """
    device = request.device
    plan = _planned(link, device).built()
    assert plan.device
    if plan.device.is_slow:
        name = plan.device.known_info.device if plan.device.known_info else device.name
        raise InputError(f"{name} is too slow to confirm designs; use verilator, or model")
    if device.is_resizable:
        yield partial(_on_workers, device, request.workers), MOST_CHAINS
        return
    with plan.held() as held:
        with held.connected() as connection:
            most_chains = connection.info.max_chains
        yield lambda _, sessions: (measure(held.on(each)) for each in sessions), most_chains


def _planned(channels: Channels, device: DeviceChoice) -> LinkPlan:
    """Plans on a core of the usual lanes, so that one build serves designs of every kind."""
    plan = LinkPlan.of(channels)
    return replace(plan, device=device.fitted(plan.hello))


def _on_workers(
    device: DeviceChoice, workers: int, share: Share, sessions: list[Channels]
) -> list[Result]:
    """A device is slow to start, so each worker has one for all its sessions, the largest first."""
    loads, places = [0] * min(workers, len(sessions)), []
    for channels in sessions:
        places.append(least := loads.index(min(loads)))
        loads[least] += channels.scenario.chains + _CHAINS_OF_OVERHEAD
    batches = [
        [each for each, place in zip(sessions, places, strict=True) if place == worker]
        for worker in range(len(loads))
    ]
    jobs = [(_planned(batch[0], device), batch) for batch in batches]
    results = [iter(each) for each in share(_measure_batch, jobs)]
    return [next(results[place]) for place in places]


def _measure_batch(job: tuple[LinkPlan, list[Channels]]) -> list[Result]:
    plan, sessions = job
    with plan.held() as held:
        return [measure(held.on(channels)) for channels in sessions]
