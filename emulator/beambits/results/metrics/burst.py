"""One burst of a blocker, as a receiver with a control interval met it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from beambits.frontend.course import OVERLOAD_DB
from beambits.results.display import Picture
from beambits.results.metric import Metric
from beambits.results.record import BlockRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1000
_LEAST_BLOCKS = 2  # That are shown before a burst, and after it.


@dataclass(frozen=True)
class Burst:
    """The first burst that began after the receiver had settled, or else the run's start.

    Each value holds from its time to the next. The last time is the end.

    Attributes
    ----------
    time_s, input_db, setting_db, bits : for the chain with the most power at that time, its input
        over the noise, the input that its gain is set for, and its resolution
    sinr_time_s, sinr_db : the SINR that gives the users' mean rate, in each block or OFDM symbol
    """

    time_s: list[float]
    input_db: list[float]
    setting_db: list[float]
    bits: list[int]
    sinr_time_s: list[float]
    sinr_db: list[float]


class FirstBurst(Metric[Burst]):
    """The traces of a late receiver around the first rise of its input by 6 dB, to plot."""

    key = "burst"

    def start(self) -> None:
        self._opening: list[BlockRecord] = []
        self._kept: list[BlockRecord] = []
        self._calm_db: float | None = None  # The input before the burst, once one has begun.
        self._blocks_to_go: int | None = None

    def add(self, record: BlockRecord) -> None:
        control, kept = record.control, self._kept
        if not control or self._blocks_to_go == 0:
            return
        record = record.without_signals()
        if len(self._opening) < 4 * _LEAST_BLOCKS:
            self._opening.append(record)
        if self._calm_db is None:
            del kept[: len(kept) if control.is_settled else -_LEAST_BLOCKS]
            input_db = np.concatenate(
                [each.control.input_db for each in (*kept[-1:], record) if each.control]
            )
            if len(rises := np.flatnonzero(np.diff(input_db) > OVERLOAD_DB)):
                self._calm_db = input_db[rises[0]]
        elif control.is_settled or _points(kept) > _MOST_POINTS:
            self._blocks_to_go = 0
            return
        kept.append(record)
        if self._blocks_to_go:
            self._blocks_to_go -= 1
        elif self._calm_db is not None and control.input_db[-1] < self._calm_db + OVERLOAD_DB:
            self._blocks_to_go = max(_LEAST_BLOCKS, len(kept) - _LEAST_BLOCKS)

    def result(self) -> Burst | None:
        if not (records := self._opening if self._calm_db is None else self._kept):
            return None
        controls = [each.control for each in records if each.control]
        ends = np.cumsum([int(each.airtime_samples) for each in records])
        times: list[float] = []
        sinr_times: list[float] = []
        rates: list[float] = []
        for record, control, end in zip(records, controls, ends, strict=True):
            times += (end - record.airtime_samples + control.starts).tolist()
            assert record.rates_bps_hz
            own = control.rates_bps_hz
            rates += [record.rates_bps_hz.predicted.mean()] if own is None else own.tolist()
            data, count = (
                self.scenario.lengths.data_samples(record.block),
                len(rates) - len(sinr_times),
            )
            sinr_times += [
                end - record.airtime_samples,
                *(end - data + data * np.arange(1, count) / count),
            ]
        input_db, setting_db, bits = (
            np.concatenate([getattr(each, name) for each in controls])
            for name in ("input_db", "setting_db", "bits")
        )
        sinr = np.maximum(2.0 ** np.nan_to_num(rates) - 1, 1e-3)
        time_s, sinr_time_s = (
            (np.append(each, ends[-1]) / self.scenario.sample_rate_hz).tolist()
            for each in (times, sinr_times)
        )
        sinr_db = (10 * np.log10(sinr)).round(2).tolist()
        return Burst(
            time_s,
            input_db.tolist(),
            setting_db.tolist(),
            bits.astype(int).tolist(),
            sinr_time_s,
            sinr_db,
        )

    @staticmethod
    def pictures(figure: Burst) -> Mapping[str, Picture]:
        return {"burst": partial(_draw, figure)}


def _points(records: list[BlockRecord]) -> int:
    return sum(len(each.control.starts) for each in records if each.control)


def _draw(burst: Burst, axes: "Axes") -> None:
    """Draws three panels, one above another, in the place of ``axes``."""
    from matplotlib.ticker import MaxNLocator

    from beambits.results.plotting import COLOURS

    axes.set_axis_off()
    levels = axes.inset_axes((0, 0.56, 1, 0.44))
    bits, sinr = (axes.inset_axes((0, at, 1, 0.24), sharex=levels) for at in (0.28, 0))
    time_us = 1e6 * np.array(burst.time_s)
    line: dict[str, Any] = {"baseline": None, "linewidth": 1.4}
    levels.stairs(burst.input_db, time_us, label="Input", color=COLOURS[1], **line)
    levels.stairs(burst.setting_db, time_us, label="Gain is set for", color=COLOURS[0], **line)
    bits.stairs(burst.bits, time_us, color=COLOURS[0], **line)
    sinr.stairs(burst.sinr_db, 1e6 * np.array(burst.sinr_time_s), color=COLOURS[2], **line)
    levels.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2, frameon=False)
    levels.set(ylabel="Over the\nnoise (dB)", xlim=(0, time_us[-1]))
    bits.set(ylabel="Bits", ylim=(min(burst.bits) - 0.6, max(burst.bits) + 0.6))
    bits.yaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    sinr.set(ylabel="SINR\n(dB)", xlabel="Time (µs); levels and bits are the strongest chain's")
    for panel in (levels, bits, sinr):
        panel.grid(alpha=0.3)
        panel.tick_params(labelbottom=panel is sinr)
