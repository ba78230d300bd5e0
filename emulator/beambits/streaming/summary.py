"""A stream's result in a few lines."""

from typing import TYPE_CHECKING

from beambits.base.tables import Row, Summary, Table
from beambits.results.summary import closing, opening

if TYPE_CHECKING:
    from beambits.streaming.stream import StreamResult


def stream_summary(result: "StreamResult") -> Summary:
    comparison = [
        ("", "measured", "fixed ADCs", "revMMSQE" * (result.adc_power_w.rev_mmsqe is not None)),
        ("Distortion (dB)", *vars(result.distortion_db).values()),
        ("ADC power (W)", *vars(result.adc_power_w).values()),
    ]
    rows: list[Row] = [
        *opening(result),
        ("Noise floor (dB)", result.noise_floor_db),
        ("Switching power (W)", result.switching_power_w),
    ]
    if result.packed_bits is not None:
        clipped = f"{result.clipped:.3%} by the scaler, {result.input_clipped:.3%} at the input"
        rows += [("Packed bits", f"{result.packed_bits:,}"), ("Clipped", clipped)]
    parts = [Table([*rows, *closing(result)], headed=False), Table(comparison)]
    if settled := result.compression:
        errors = settled.closed_loop_db, settled.bfp_db, settled.strongest_db
        rivals: list[Row] = [
            ("", "closed loop", "O-RAN BFP", "strongest beams"),
            ("Distortion (dB)", *errors),
        ]
        heading = f"After start-up, at {settled.bits_per_value:.3g} bits for each I and each Q:"
        parts.append(Table(rivals, heading))
    return parts
