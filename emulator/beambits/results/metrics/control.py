"""The reaction time of a receiver with a control interval, and its share of time overloaded."""

from collections import Counter
from dataclasses import dataclass

from beambits.base.tables import Row
from beambits.results.metric import Metric
from beambits.results.record import BlockRecord

_SUMMED = ("allocations", "clocks", "reactions", "reaction_samples", "overloaded_samples")


@dataclass(frozen=True)
class ControlReport:
    """The ``control`` of a result.

    Attributes
    ----------
    allocation_clocks : the mean clocks of the core's allocator; 0 if none is waited for
    reaction_s : the mean time from a reading's end to its effect; 0 if nothing follows readings
    overloaded : the share of time in which some chain's input is 6 dB over its gain's setting
    """

    allocation_clocks: float
    reaction_s: float
    overloaded: float


class ControlTiming(Metric[ControlReport]):
    """The controller's mean clocks and reaction time, and the share of time overloaded."""

    key = "control"
    place = 10

    def start(self) -> None:
        self._sums: Counter[str] = Counter()

    def add(self, record: BlockRecord) -> None:
        if record.control:
            self._sums.update({name: getattr(record.control, name) for name in _SUMMED})
            self._sums["samples"] += int(record.airtime_samples)

    def result(self) -> ControlReport | None:
        sums, scenario = self._sums, self.scenario
        if not sums["samples"]:
            return None
        adapts = scenario.allocator != "fixed"
        reacts = adapts or scenario.gain_control == "measured"
        return ControlReport(
            adapts * sums["clocks"] / max(1, sums["allocations"]),
            reacts * sums["reaction_samples"] / max(1, sums["reactions"]) / scenario.sample_rate_hz,
            sums["overloaded_samples"] / sums["samples"],
        )

    @staticmethod
    def summary_rows(figure: ControlReport) -> list[Row]:
        clocks = f", after {figure.allocation_clocks:,.0f} clocks" * bool(figure.allocation_clocks)
        reacts = f"reacts in {1e6 * figure.reaction_s:.4g} µs{clocks}"
        return [("Control", f"{reacts}; overloaded {figure.overloaded:.2%} of the time")]
