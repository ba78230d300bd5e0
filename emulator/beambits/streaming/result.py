"""The result of a stream."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from beambits.base.tables import Row, Summary, Table
from beambits.files.reading import Reading
from beambits.results.display import Displayable, Picture
from beambits.session.front_end import FrontEndResult
from beambits.streaming.metrics import Comparison
from beambits.streaming.rivals import Compression


@dataclass(kw_only=True, repr=False)
class StreamResult(Displayable, FrontEndResult):
    """The figures of a stream.

    Attributes
    ----------
    antennas, chains, noise_floor_db : each as it was given, or as it was found
    distortion_db, adc_power_w : the quantization error over the chains' power, and the ADCs' power.
        ``measured`` is from the RTL's codes. The model gives ``fixed`` ADCs and, beside a user's
        rule, the paper's allocator.
    switching_power_w : the power of toggling comparators. Like the ADCs' power, it is for the
        scenario's ``bandwidth_hz``, and not for the recording's sample rate.
    samples_per_s : the complex samples a second over all chains
    channel : the summary of the user's file
    compression : a closed loop's comparison with its rivals, after start-up
    """

    antennas: int
    chains: int
    noise_floor_db: float
    distortion_db: Comparison
    adc_power_w: Comparison
    switching_power_w: float
    samples_per_s: float
    channel: Reading
    compression: Compression | None = None

    def _summary(self) -> Summary:
        rows: list[Row] = [
            *self._opening_rows(self.channel, self.samples_per_s),
            ("Noise floor (dB)", self.noise_floor_db),
            ("Switching power (W)", self.switching_power_w),
        ]
        if self.packed_bits is not None:
            clipped = f"{self.clipped:.3%} by the scaler, {self.input_clipped:.3%} at the input"
            rows += [("Packed bits", f"{self.packed_bits:,}"), ("Clipped", clipped)]
        rows += self.metrics_rows() + self._verdict_rows()
        has_rival = self.adc_power_w.rev_mmsqe is not None
        comparison = [
            ("", "measured", "fixed ADCs", "revMMSQE" if has_rival else ""),
            ("Distortion (dB)", *vars(self.distortion_db).values()),
            ("ADC power (W)", *vars(self.adc_power_w).values()),
        ]
        tables = [Table(rows, headed=False), Table(comparison)]
        if self.compression:
            tables.append(_compression_table(self.compression, self.blocks))
        return tables

    def _pictures(self) -> Mapping[str, Picture]:
        from beambits.results import pictures  # Slow to import.

        return {
            "bits": partial(pictures.draw_bits, self.bit_histogram, self.blocks),
            "power": partial(pictures.draw_power, self.power_w),
            **self.metrics_pictures(),
        }


def _compression_table(settled: Compression, blocks: int) -> Table:
    rows: list[Row] = [
        ("", "closed loop", "BFP", "BFP by chain", "strongest beams"),
        (
            "Distortion (dB)",
            settled.closed_loop_db,
            settled.bfp_db,
            settled.bfp_per_chain_db,
            settled.strongest_db,
        ),
    ]
    opening = "After start-up, at" if settled.blocks < blocks else "At"
    return Table(rows, f"{opening} {settled.bits_per_value:.3g} bits for each I and each Q:")
