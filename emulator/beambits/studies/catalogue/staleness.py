"""The study of the rate that an old allocation loses, by analysis with the reference's bits."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beambits.analysis.prediction import predicted_records
from beambits.base.arrays import Floats
from beambits.base.errors import InputWarning
from beambits.channels.source import Channels
from beambits.plan.channels import open_channels
from beambits.results.metric import MetricSet
from beambits.results.metrics.user_throughput import Distributions, UserThroughputs
from beambits.scenario.settings import Scenario
from beambits.studies.chart import Chart, study_of
from beambits.studies.study import Study, StudyRequest
from beambits.studies.study_result import StudyResult
from beambits.studies.users import USER_FILES

BASE = Scenario(budget_bits=4)

_DOPPLER_HZ = 130.0  # Walking, 5 km/h, at 28 GHz.
_PERIODS = (1, 2, 5, 10, 20, 50, 100)
_ALLOCATORS: dict[str, dict[str, Any]] = {
    "energy --fair": {"allocator": "energy", "fair": True},
    "energy": {"allocator": "energy"},
    "rev-mmsqe": {},
    "fixed": {"allocator": "fixed"},
}


def staleness_study(request: StudyRequest) -> StudyResult:
    """Charts the sum rate against the switching period, under Jakes fading or on a user's channel.

    A user's channel has its beams chosen anew only when the bits are, so there ``fixed`` shows
    what stale beams cost by themselves.
    """
    base, channel, drops = request.on(BASE), request.channel, request.drops
    assert drops
    if channel:
        with warnings.catch_warnings():  # The title says it, and this study has no OFDM to advise.
            warnings.filterwarnings("ignore", ".* is not flat", InputWarning)
            channels = open_channels(base.replace(channel=channel))
        title = "Channel from a file, at its carrier alone; a block is a time step"
        span = channels.scenario.blocks
    else:
        span = base.blocks_per_drop
        channels = Channels(base.replace(doppler_hz=_DOPPLER_HZ, blocks=drops * span))
        title = f"Jakes fading at {_DOPPLER_HZ:g} Hz, blocks of {base.block_s * 1e6:g} µs"
    chart = Chart(
        "staleness",
        title,
        "Switching period (blocks)",
        "Sum rate ÷ unquantized at period 1",
        log_x=True,
    )

    points = [(label, period) for label in _ALLOCATORS for period in _PERIODS if period <= span]
    designs = [{}, *(_ALLOCATORS[label] | {"period": period} for label, period in points)]
    jobs = (replace(channels, scenario=channels.scenario.replace(**design)) for design in designs)
    found = request.share(partial(_drop_rates, span=span), jobs)
    (_, ideal), _ = next(found)
    users = {}
    for (label, period), ((rates, _), distributions) in zip(points, found, strict=True):
        chart.add(label, period, rates, ideal)
        users[f"{label}, period {period}"] = distributions
        request.progress(len(users), len(points))
    return study_of(request.out, users, chart)


def _drop_rates(channels: Channels, span: int) -> tuple[Floats, Distributions]:
    """Returns the mean sum rate in each ``span`` of blocks, and what single users get.

    The rates are a row predicted, and a row ideal.
    """
    users = MetricSet(channels.scenario, [UserThroughputs], has_drops=channels.has_drops)
    sums = []
    with threadpool_limits(1):  # The last digits depend on the number of threads.
        for record in predicted_records(channels):
            assert record.rates_bps_hz
            rates = record.rates_bps_hz
            sums.append(np.array([rates.predicted, rates.ideal]).sum(axis=-1))
            users.add(record)
    return np.hstack(sums).reshape(2, -1, span).mean(axis=2), users[UserThroughputs].distributions()


STUDY = Study(
    run=staleness_study,
    file_names=("staleness.png", "staleness.csv", *USER_FILES),
    drops=100,
    takes=("channel",),
)
