"""What comparator offsets cost, with and without bubble correction. Codes come from the device."""

from functools import partial
from pathlib import Path

import numpy as np

from beambits.base.formats import SAMPLE_BITS
from beambits.base.progress import Progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.exchange.checks import payload_like
from beambits.frontend.flash import ideal_codes
from beambits.link.client import Endpoint, Start
from beambits.plan.hello import hello_for
from beambits.results.distribution import Distribution
from beambits.results.metrics.rates import Rates
from beambits.results.metrics.user_throughput import Distributions
from beambits.scenario.settings import Scenario
from beambits.session.engine import measure
from beambits.sources.block import Piece
from beambits.sources.converters import Converters
from beambits.studies.chart import Chart, study_of
from beambits.studies.study_result import StudyResult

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


def comparator_study(
    out: Path, base: Scenario, start: Start, drops: int, share: Share, progress: Progress
) -> StudyResult:
    """Charts the rate lost and the effective bits against the comparators' offset, in ``out``."""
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
    found = share(partial(_measure_case, start=start, drops=drops), cases)
    users = {}
    for done, (case, (drop_rates, enob, distributions)) in enumerate(
        zip(cases, found, strict=True), 1
    ):
        correction = "corrected" if case.bubble_correction else "uncorrected"
        label = f"{case.budget_bits} bits, {correction}"
        lsb = case.comparator_offset_lsb
        for rates in drop_rates:
            lost.add(label, lsb, 100 * (rates.predicted - (rates.measured or 0)), rates.predicted)
        effective.add(label, lsb, enob)
        users[f"{label}, {lsb:g} LSB"] = distributions
        progress(done, len(cases))
    return study_of(out, users, lost, effective)


def _measure_case(
    scenario: Scenario, start: Start, drops: int
) -> tuple[list[Rates], list[float], Distributions]:
    """Measures each drop's sum rates, each ADC's effective bits, and what single users get."""
    rates = []
    users = {kind: Distribution() for kind in ("measured", "predicted", "ideal")}
    with start() as endpoint:
        for drop in range(drops):
            result = measure(Channels(scenario.replace(seed=scenario.seed + drop)), endpoint)
            result.require()
            rates.append(result.sum_rate_bps_hz)
            sending = [each for each in result.user_rates_bps_hz if each.measured is not None]
            for kind, distribution in users.items():
                distribution.add(getattr(each, kind) * scenario.bandwidth_hz for each in sending)
        return rates, _effective_bits(scenario, endpoint), users


def _effective_bits(scenario: Scenario, endpoint: Endpoint) -> list[float]:
    """Measures each ADC's effective bits, ``(SINAD − 1.76 dB) / 6.02 dB``, on a full-scale sine.

    SINAD is the sine's power over that of what is left after fitting the ADC's gain and offset.
    """
    sine = np.sin(2 * np.pi * (np.arange(1024) + 0.25) / 1024)
    voltages = np.broadcast_to(
        (sine * (2 ** (SAMPLE_BITS - 1) - 1))[:, None, None], (len(sine), scenario.chains, 2)
    )
    bits = np.full(scenario.chains, scenario.budget_bits)
    whole = voltages.astype(np.int16)
    ideal = Piece(0, whole, ideal_codes(whole, bits), last=True)
    (piece,) = Converters(scenario).convert(iter([ideal]), bits, bits, 0)
    with endpoint.connect(hello_for(scenario)) as link:
        link.call("set_bits", bits.astype(np.uint8))
        codes = payload_like(link.call("convert", piece.inputs), piece.expected)
    (gain, _), residual, *_ = np.polyfit(sine, codes.reshape(len(sine), -1), 1, full=True)
    sinad_db = 10 * np.log10(gain**2 / 2 / (residual / len(sine)))
    return ((sinad_db - 1.76) / 6.02).tolist()
