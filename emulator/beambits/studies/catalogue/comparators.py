"""The study of what comparator offsets cost, with and without bubble correction.

Codes come from the device.
"""

from functools import partial

import numpy as np

from beambits.base.formats import SAMPLE_BITS
from beambits.channels.source import Channels
from beambits.exchange.checks import payload_like
from beambits.frontend.flash import ideal_codes
from beambits.plan.plan import LinkPlan
from beambits.results.distribution import Distribution
from beambits.results.metrics.rates import Rates
from beambits.results.metrics.user_throughput import Distributions
from beambits.scenario.settings import Scenario
from beambits.session.measurement import measure
from beambits.sources.block import Piece
from beambits.sources.converters import Converters
from beambits.studies.chart import Chart, study_of
from beambits.studies.study import Study, StudyRequest
from beambits.studies.study_result import StudyResult
from beambits.studies.users import USER_FILES

FILE_NAMES = ("offset_rate.png", "offset_rate.csv", "offset_bits.png", "offset_bits.csv")

BASE = Scenario(
    allocator="fixed",
    combiner="lmmse",
    tx_power_dbm=60,
    blocks=1,
    samples=128,
    comparator_offset_lsb=0.25,
)
"""High power and LMMSE, so that the ADCs limit the rate."""

_OFFSETS_LSB = (0.25, 0.5, 1, 2, 4, 8)
_RESOLUTIONS = (4, 6)


def comparator_study(request: StudyRequest) -> StudyResult:
    """Charts the rate lost and the effective bits against the comparators' offset."""
    base = request.on(BASE)
    offset = "Standard deviation of offset (LSB of the 7-bit ladder)"
    lost = Chart(
        "offset_rate",
        "Fixed ADCs, LMMSE at 60 dBm",
        offset,
        "Rate lost against the AQNM (%)",
        log_x=True,
    )
    effective = Chart("offset_bits", "A full-scale sine", offset, "Effective bits", log_x=True)
    cases = [
        base.replace(budget_bits=bits, bubble_correction=correct, comparator_offset_lsb=lsb)
        for bits in _RESOLUTIONS
        for correct in (True, False)
        for lsb in _OFFSETS_LSB
    ]
    found = []
    with request.on_devices(Channels(base)) as (plan, share):
        plans = [plan.on(Channels(case)) for case in cases]
        for each in share(partial(_measure_case, drops=request.drops or 1), plans):
            found.append(each)
            request.progress(len(found), len(cases))
    users = {}
    for case, (drop_rates, enob, distributions) in zip(cases, found, strict=True):
        correction = "corrected" if case.bubble_correction else "uncorrected"
        label = f"{case.budget_bits} bits, {correction}"
        lsb = case.comparator_offset_lsb
        for rates in drop_rates:
            lost.add(label, lsb, 100 * (rates.predicted - (rates.measured or 0)), rates.predicted)
        effective.add(label, lsb, enob)
        users[f"{label}, {lsb:g} LSB"] = distributions
    return study_of(request.out, users, lost, effective)


def _measure_case(plan: LinkPlan, drops: int) -> tuple[list[Rates], list[float], Distributions]:
    """Measures each drop's sum rates, each ADC's effective bits, and what single users get."""
    scenario, rates = plan.scenario, []
    users = {kind: Distribution() for kind in ("measured", "predicted", "ideal")}
    with plan.held() as held:
        for drop in range(drops):
            result = measure(held.on(Channels(scenario.replace(seed=scenario.seed + drop))))
            result.require()
            rates.append(result.sum_rate_bps_hz)
            sending = [each for each in result.user_rates_bps_hz if each.measured is not None]
            for kind, distribution in users.items():
                distribution.add(getattr(each, kind) * scenario.bandwidth_hz for each in sending)
        return rates, _effective_bits(held), users


def _effective_bits(plan: LinkPlan) -> list[float]:
    """Measures each ADC's effective bits, ``(SINAD − 1.76 dB) / 6.02 dB``, on a full-scale sine.

    SINAD is the sine's power over that of what is left after fitting the ADC's gain and offset.
    """
    scenario = plan.scenario
    sine = np.sin(2 * np.pi * (np.arange(1024) + 0.25) / 1024)
    voltages = np.broadcast_to(
        (sine * (2 ** (SAMPLE_BITS - 1) - 1))[:, None, None], (len(sine), scenario.chains, 2)
    )
    bits = np.full(scenario.chains, scenario.budget_bits)
    whole = voltages.astype(np.int16)
    ideal = Piece(0, whole, ideal_codes(whole, bits), last=True)
    (piece,) = Converters(scenario).convert(iter([ideal]), bits, bits, 0)
    with plan.connected() as connection:
        connection.call("set_bits", bits.astype(np.uint8))
        codes = payload_like(connection.call("convert", piece.inputs), piece.expected)
    (gain, _), residual, *_ = np.polyfit(sine, codes.reshape(len(sine), -1), 1, full=True)
    sinad_db = 10 * np.log10(gain**2 / 2 / (residual / len(sine)))
    return ((sinad_db - 1.76) / 6.02).tolist()


STUDY = Study(
    run=comparator_study, file_names=(*FILE_NAMES, *USER_FILES), drops=10, uses_device=True
)
