"""The results of a design's session on a device."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from beambits.channels.source import Channels
from beambits.frontend.power import Activity, PowerModel
from beambits.results.result import Result
from beambits.studies.search.target import Measure, Trial, score
from beambits.studies.search.totals import BlockFigures


class Confirmation(NamedTuple):
    """A confirmation is what a session gave, and what analysis gives for the same bits.

    Attributes
    ----------
    users, percentiles : the result's ``user_throughput_bps`` and ``user_percentiles_bps``, as in
        its JSON
    activity : the fields of the receiver's ``Activity``, as a mean over the session
    phases : by phase and by measure, the predicted score and the measured one
    control : the result's ``control``, if the receiver is late
    """

    throughput_bps: float
    power_w: float
    predicted_bps: float
    device: str
    users: dict[str, Any]
    percentiles: dict[str, Any]
    activity: list[list[float]]
    phases: dict[str, dict[str, list[float]]]
    control: dict[str, float] | None

    @classmethod
    def of(cls, channels: Channels, result: Result, figures: BlockFigures) -> "Confirmation":
        """Returns the confirmation of a session on ``channels``, whose blocks gave ``figures``."""
        assert result.user_throughput_bps and result.user_percentiles_bps
        predicted, measured = figures.rates(), figures.rates("measured")
        phases = {}
        if predicted.is_blocked.any() and not predicted.is_blocked.all():
            both = [each.traffic(channels, by_phase=True).phases for each in (predicted, measured)]
            measures: tuple[Measure, ...] = "throughput", "geometric-mean"
            phases = {
                phase: {str(m): [score(each[phase], m) for each in both] for m in measures}
                for phase in both[0]
            }
        shares = predicted.samples / predicted.samples.sum()
        control = getattr(result, "control", None)
        return cls(
            result.throughput_bps.measured or 0.0,
            result.power_w.total,
            result.throughput_bps.predicted,
            result.device,
            asdict(result.user_throughput_bps),
            asdict(result.user_percentiles_bps),
            [(shares @ each).tolist() for each in figures.activity()],
            phases,
            asdict(control) if control else None,
        )

    def parts_w(self, parts: PowerModel) -> dict[str, float]:
        """Returns the session's power on those ``parts``: its ``total``, and each term."""
        watts = parts.watts(Activity._make(map(np.array, self.activity)))
        return {name: float(each) for name, each in watts.items()}

    def built_of(self, parts: PowerModel) -> "Confirmation":
        return self._replace(power_w=self.parts_w(parts)["total"])

    def scores(self, measure: Measure, phase: str | None = None) -> Trial:
        """Returns the session's scores.

        Where a user's rate is too small to measure, analysis tells it.
        """
        if phase:
            predicted, measured = self.phases[phase][measure]
        elif measure == "throughput":
            predicted, measured = self.predicted_bps, self.throughput_bps
        else:
            mean = self.users["geometric_mean"]
            predicted, measured = mean["predicted"], mean["measured"]
        return Trial(predicted, measured if measure == "throughput" else measured or predicted)
