"""A long session with a reader that keeps the device waiting."""

import itertools
import statistics
import time
from dataclasses import dataclass, replace

import numpy as np

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.progress import Progress, no_progress
from beambits.channels.source import Channels
from beambits.plan.plan import LinkPlan
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.session.measurement import measure
from beambits.session.tally import Tally
from beambits.sources.simulation import known_blocks
from beambits_sim.benchmark.memory import MemoryWatch
from beambits_sim.devices.device import Device, choose_built_in

_MEAN_PAUSE_S = 0.04  # After each piece; the device needs about a fifth of that.
_FLAT = 1.05


@dataclass(kw_only=True)
class Soak(Verdict):
    """The result of a soak test.

    ``early_mb`` and ``late_mb`` are the median memory over the second and the last tenth of the
    run.
    """

    device: str
    samples: int
    blocks: int
    device_blocks: int
    early_mb: float
    late_mb: float

    @property
    def passed(self) -> bool:
        """Whether every code was right, the device counted every block, and memory stayed flat."""
        whole = super().passed and self.blocks == self.device_blocks
        return whole and self.late_mb <= _FLAT * self.early_mb


@public
def soak(
    minutes: float = 10, device: Device | str = "auto", *, progress: Progress = no_progress
) -> Soak:
    """Streams the paper's scenario for ``minutes``. A lost or repeated piece fails its check."""
    if not 0 < minutes <= 100_000:
        raise InputError(f"minutes cannot be {minutes}; choose a positive number")
    scenario = Scenario(blocks=2**62)
    watch = MemoryWatch()
    rng = np.random.default_rng(0)
    seconds = 60 * minutes
    plan = LinkPlan.of(Channels(scenario))
    plan = replace(plan, device=choose_built_in(device, "soak").fitted(plan.hello))
    with plan.held() as plan:
        started = time.monotonic()

        def read_slowly(done: int, _total: int | None) -> None:
            time.sleep(rng.exponential(_MEAN_PAUSE_S))
            watch(done, None)
            progress(round(time.monotonic() - started), max(1, round(seconds)))

        blocks = itertools.takewhile(
            lambda block: not block.index or time.monotonic() - started < seconds,
            known_blocks(plan.channels),
        )
        tally = Tally(plan)
        result = measure(plan, read_slowly, tally=tally, blocks=lambda _: blocks)
    memory = watch.samples_mb
    tenth = len(watch.samples_mb) // 10
    return Soak(
        device=result.device,
        samples=result.samples,
        blocks=result.blocks,
        device_blocks=result.counters["blocks"],
        early_mb=statistics.median(memory[tenth : 2 * tenth + 1]),
        late_mb=statistics.median(memory[-tenth - 1 :]),
        **vars(tally.verdict),
    )
