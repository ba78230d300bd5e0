"""The reproduction of the paper's figures, and one figure of the RTL against the noise model."""

from collections.abc import Mapping, Sequence
from dataclasses import InitVar, asdict, astuple, dataclass, fields
from pathlib import Path

from threadpoolctl import threadpool_limits

from beambits.base.progress import Progress
from beambits.base.tables import Summary, Table
from beambits.channels.source import Channels
from beambits.files.output import claim_folder, to_csv, write_whole
from beambits.plan.plan import LinkPlan
from beambits.results.display import Displayable, Picture, ResultRow
from beambits.session.measurement import measure
from beambits.studies.chart import Chart
from beambits.studies.output import Output
from beambits.studies.paper_claims import TABLE_II, Claim, bit_shares, claims, energy_gain
from beambits.studies.paper_figures import POWER, POWERS_DBM, SUM_RATE, PaperFigures

_CLAIMS = "claims.csv"


@dataclass(repr=False)
class Paper(Displayable):
    """A ``Paper`` holds the headline numbers of a reproduction of the paper.

    ``device`` made the last figure. Pictures have their files' names.
    """

    device: str
    drops: int
    bit_shares_percent: list[list[float]]
    energy_gain_at_4_bits: float
    claims: list[Claim]
    charts: InitVar[Sequence[Chart]] = ()

    def __post_init__(self, charts: Sequence[Chart]) -> None:
        self._charts = charts

    @property
    def rows(self) -> list[ResultRow]:
        """Each row is one of the paper's claims."""
        return list(map(asdict, self.claims))

    def _summary(self) -> Summary:
        header = "The paper says", "We measure", "Ours", "Test", "Holds"
        rows = [
            (c.claim, c.measure, c.value, c.test, "yes" if c.holds else "no") for c in self.claims
        ]
        return [Table([header, *rows]), f"{self.drops} drops"]

    def _pictures(self) -> Mapping[str, Picture]:
        return {chart.name: chart.draw for chart in self._charts}


def _device_chart() -> Chart:
    return Chart("rtl_vs_aqnm", "", POWER, SUM_RATE)


def file_names() -> list[str]:
    """Lists the files that :func:`reproduce` writes."""
    charts = [*PaperFigures().charts, _device_chart()]
    return [_CLAIMS, *(name for chart in charts for name in chart.file_names)]


def reproduce(out: Path, plan: LinkPlan, *, drops: int, force: bool, progress: Progress) -> Paper:
    """Reproduces the paper's figures over ``drops`` drops, and writes them to ``out``.

    One more figure compares the plan's device, which is running, with the AQNM. The plan gives the
    seed, and the ``blocks`` and ``samples`` of that figure.
    """
    emulated = plan.scenario
    figures = PaperFigures()
    chart = _device_chart()
    device = ""
    # A drop on the device counts as this many in the analysis.
    weight = max(1, drops // (3 * emulated.blocks))
    total = drops + weight * emulated.blocks
    for drop in range(emulated.blocks):
        for budget in (1, 2):
            for power in POWERS_DBM:
                settings = {
                    "budget_bits": budget,
                    "tx_power_dbm": power,
                    "seed": emulated.seed + drop,
                }
                result = measure(plan.on(Channels(emulated.replace(blocks=1, **settings))))
                result.require()
                rates = result.sum_rate_bps_hz
                device = result.device
                chart.add(f"b̄ = {budget}, measured", power, rates.measured or 0.0)
                chart.add(f"b̄ = {budget}, AQNM", power, rates.predicted)
        progress(weight * (drop + 1), total)
    chart.title = f"revMMSQE with the uniform ladder, on the {device} device"

    with threadpool_limits(1):  # The matrices are too small to share out.
        for done in figures.simulate(drops, emulated.seed):
            progress(total - drops + done, total)
    charts = *figures.charts, chart
    paper = Paper(device, drops, bit_shares(figures), energy_gain(figures), claims(figures), charts)

    for budget, row in enumerate(TABLE_II, 1):
        figures.shares.series[f"b̄ = {budget}, ours"] = figures.shares.series.pop(f"b̄ = {budget}")
        for resolution, share in enumerate(row):
            figures.shares.add(f"b̄ = {budget}, paper", resolution, share)
    claim_folder(out, file_names(), force=force)
    for each in charts:
        each.save(Output(out))
    header = [field.name for field in fields(Claim)]
    write_whole(out / _CLAIMS, to_csv([header, *map(astuple, paper.claims)]))
    return paper
