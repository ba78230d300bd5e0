"""What an allocation costs as it grows old. By analysis, with the floating-point reference."""

from pathlib import Path
from typing import Any

import numpy as np

from beambits.analysis.prediction import predicted_batches
from beambits.base.arrays import Floats
from beambits.base.progress import Progress
from beambits.channels.source import Channels, open_channels
from beambits.scenario.settings import Scenario
from beambits.studies.chart import Chart

FILE_NAMES = ("staleness.png", "staleness.csv")

_DOPPLER_HZ = 130.0  # Walking, 5 km/h, at 28 GHz.
_PERIODS = (1, 2, 5, 10, 20, 50, 100)
_ALLOCATORS: dict[str, dict[str, Any]] = {
    "energy --fair": {"allocator": "energy", "fair": True},
    "energy": {"allocator": "energy"},
    "rev-mmsqe": {},
    "fixed": {"allocator": "fixed"},
}


def staleness_study(
    out: Path, drops: int, seed: int, channel: Path | None, progress: Progress
) -> None:
    """Sum rate against the switching period at b̄ = 4: under Jakes fading, or on a user's channel.

    A user's channel has its beams chosen anew only when the bits are, so there ``fixed`` shows
    what stale beams cost by themselves.
    """
    base = Scenario(budget_bits=4, seed=seed)
    if channel:
        channels = open_channels(base.replace(channel=channel))
        title, span = "Channel from a file; a block is a time step", channels.scenario.blocks
    else:
        span = base.blocks_per_drop
        channels = Channels(base.replace(doppler_hz=_DOPPLER_HZ, blocks=drops * span))
        title = f"Jakes fading at {_DOPPLER_HZ:g} Hz, blocks of {base.block_duration_s * 1e6:g} µs"
    chart = Chart(
        "staleness",
        title,
        "Switching period (blocks)",
        "Sum rate ÷ unquantized at period 1",
        log_x=True,
    )

    def drop_rates(kind: str, **changes: Any) -> Floats:
        batches = predicted_batches(Channels(channels.scenario.replace(**changes), channels.given))
        rates = np.concatenate([batch["rates_bps_hz"][kind].sum(axis=-1) for batch in batches])
        return rates.reshape(-1, span).mean(axis=1)

    ideal = drop_rates("ideal")
    points = [(label, period) for label in _ALLOCATORS for period in _PERIODS if period <= span]
    for done, (label, period) in enumerate(points, 1):
        chart.add(
            label, period, drop_rates("predicted", period=period, **_ALLOCATORS[label]), ideal
        )
        progress(done, len(points))
    chart.save(out)
