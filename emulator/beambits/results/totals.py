"""The totals that the results of a run, a prediction, a stream and a front end all have."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from beambits.base.tables import Row
from beambits.files.reading import Reading
from beambits.results.display import Picture
from beambits.results.metric import Metric
from beambits.results.metrics import every_metric
from beambits.results.metrics.allocation import AllocationReport
from beambits.results.metrics.power import Power
from beambits.results.verdict import RtlIdentity, Verdict


@dataclass(kw_only=True, repr=False)
class Totals(Verdict):
    """The verdict on a device, and the figures of the metrics, over all blocks.

    A metric's figure needs no field. Without one it is kept in ``further``, and is an attribute
    and a JSON key all the same. A field gives it a type, and a value where it does not apply.

    Attributes
    ----------
    device : the name of what ran the core
    converter : ``flash`` or ``binary``
    allocator_rtl : a user's allocator in the core, or None
    """

    device: str
    blocks: int
    samples: int
    bit_histogram: list[int]
    power_w: Power
    captured_power: float
    converter: str | None = None
    allocator_rtl: RtlIdentity | None = None
    allocation: AllocationReport | None = None
    further: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, figures: Mapping[str, Any], verdict: Verdict, **rest: Any) -> Self:
        """The result with the metrics' ``figures``, and the ``rest`` of its fields."""
        fields = {key: figure for key, figure in figures.items() if key in cls.__dataclass_fields__}
        further = {key: figure for key, figure in figures.items() if key not in fields}
        for key in further:
            if hasattr(cls, key):
                raise TypeError(f"{cls.__name__} has {key!r} already; give that metric another key")
        return cls(**fields, **vars(verdict.copy()), **rest, further=further)

    if not TYPE_CHECKING:  # A type checker would then allow any attribute.

        def __getattr__(self, key: str) -> Any:
            if not any(metric.key == key for metric in every_metric()):
                raise AttributeError(f"{type(self).__name__} has no {key!r}")
            return self.further.get(key)

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        whole = super().to_dict()
        further = whole.pop("further")
        return whole | further

    def _figures(self) -> Iterator[tuple[type[Metric[Any]], Any]]:
        """Each metric that applies, with its figure."""
        for metric in every_metric():
            if (figure := getattr(self, metric.key, None)) is not None:
                yield metric, figure

    def metrics_rows(self) -> list[Row]:
        """The rows that the metrics add to a summary."""
        return [row for metric, figure in self._figures() for row in metric.summary_rows(figure)]

    def metrics_pictures(self) -> dict[str, Picture]:
        """The pictures that the metrics draw, by name."""
        pictures: dict[str, Picture] = {}
        for metric, figure in self._figures():
            pictures |= metric.pictures(figure)
        return pictures

    def _opening_rows(self, reading: Reading | None, samples_per_s: float | None) -> list[Row]:
        """The first rows of a summary: the device, what was read, and the resolutions."""
        blocks = "1 block" if self.blocks == 1 else f"{self.blocks} blocks"
        if not self.samples:
            device = f"none: {blocks} by analysis"
        elif self.device == "model":
            device = device_name(self.device)
        else:
            device = f"{self.device} with {self.converter} converters"
        if self.allocator_rtl:
            device += f" and the allocator {self.allocator_rtl.name}"
        rows: list[Row] = [("Device", device)]
        if reading:
            rows += labelled("Read", reading.lines())
        if self.samples:
            rows.append(("Samples", f"{self.samples:,} in {blocks}, {_speed(samples_per_s or 0)}"))
        rows.append(("Beams capture", f"{self.captured_power:.2%} of the power"))
        rows.append(self._resolutions_row())
        if self.allocation:
            rows += labelled("Bits chosen by", self.allocation.lines(self.blocks))
        return rows

    def _resolutions_row(self) -> Row:
        finest = max(bits for bits, count in enumerate(self.bit_histogram) if count)
        counts = self.bit_histogram[: finest + 1]
        chains = ", ".join(f"{count / self.blocks:.4g}" for count in counts)
        if any(count % self.blocks for count in counts):
            chains += " on average"
        return f"Chains at 0-{finest} bits", chains

    def _verdict_rows(self) -> list[Row]:
        counts = ", ".join(f"{count} in {kind}" for kind, count in vars(self.mismatches).items())
        rows: list[Row] = [("Mismatches", "none" if self.passed else counts)]
        if self.resends is not None:
            rows.append(("Resends", f"{self.resends:,}"))
        if self.borderline_allocations:
            rows.append(
                ("Borderline", f"{self.borderline_allocations} allocations, within tolerance")
            )
        return rows


def labelled(label: str, lines: list[str]) -> list[Row]:
    """Rows of a summary for ``lines``, of which the first has the ``label``."""
    return [("" if at else label, line) for at, line in enumerate(lines)]


def device_name(device: str) -> str:
    """A device's name as it is printed, which for the model says that no RTL ran."""
    return "model (NumPy, no RTL)" if device == "model" else device


def _speed(per_s: float) -> str:
    return f"{per_s / 1e6:.3g} million a second" if per_s >= 1e6 else f"{per_s:,.0f} a second"
