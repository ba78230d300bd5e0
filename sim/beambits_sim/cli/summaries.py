"""Results as short tables."""

from typing import TYPE_CHECKING, Any

from beambits_sim.cli.console import table

if TYPE_CHECKING:
    from beambits import Scenario
    from beambits.results.result import Result
    from beambits.results.verdict import Verdict
    from beambits.streaming.stream import StreamResult
    from beambits_sim.fpga.flow import Area
    from beambits_sim.fpga.synthesis import Synthesis

Row = tuple[object, ...]


def session_summary(result: "Result", scenario: "Scenario") -> str:
    from beambits.results.result import SUM_RATE_NOTE

    rate, power, efficiency = result.sum_rate_bps_hz, result.power_w, result.energy_efficiency_bit_j
    mbit_j = [None if value is None else value / 1e6 for value in vars(efficiency).values()]
    gbit_s = [value and value / 1e9 for value in vars(result.throughput_bps).values()]
    comparison: list[Row] = [
        ("", "measured", "predicted", "fixed ADCs", "unquantized"),
        ("Sum rate (bit/s/Hz)", rate.measured, rate.predicted, rate.fixed, rate.ideal),
        ("Throughput (Gbit/s)", *gbit_s, None),
        ("Efficiency (Mbit/J)", *mbit_j, None),
    ]
    if rival := result.allocation and result.allocation.rev_mmsqe:
        added = (
            rival.sum_rate_bps_hz,
            rival.throughput_bps / 1e9,
            rival.energy_efficiency_bit_j / 1e6,
        )
        column = zip(comparison, ("revMMSQE", *added), strict=True)
        comparison = [(*row[:3], cell, *row[3:]) for row, cell in column]
    gain = efficiency.predicted / efficiency.fixed - 1 if efficiency.fixed else 0.0
    parts = [f"{label} {watts:.4g}" for label, watts in power.labelled().items()]
    rows: list[Row] = [
        *_opening(result),
        (
            "Power (W)",
            f"{power.total:.4g}, of which {', '.join(parts[:3])}" + "," * (len(parts) > 3),
        ),
        *[("", ", ".join(parts[3:]))] * (len(parts) > 3),
        ("Efficiency gain", f"{gain:+z.1%} over fixed ADCs, predicted"),
        ("", _conditions(result, scenario)),
    ]
    if result.estimate_error is not None:
        rows.append(
            ("Estimate's error", f"{100 * result.estimate_error:.3g}% of the channel's power")
        )
    if result.beyond_prefix:
        rows.append(("Beyond the prefix", f"{100 * result.beyond_prefix:.3g}% of the power"))
    if result.evm_percent and result.bit_error_rate:
        rows.append(("EVM by user (%)", " ".join(f"{evm:.3g}" for evm in result.evm_percent)))
        rows.append(
            ("Bit error rate", " ".join(f"{errors:.2g}" for errors in result.bit_error_rate))
        )
    note = f"\n{SUM_RATE_NOTE}" * (scenario.modulation != "gaussian")
    return "\n\n".join([table([*rows, *_closing(result)]), table(comparison) + note])


def _conditions(result: "Result", scenario: "Scenario") -> str:
    """What the gain holds for, since it is easily taken for more than it is."""
    knowledge = "known to" if scenario.csi == "known" else "estimated by"
    if result.channel or scenario.channel:
        return f"on this channel, {knowledge} the receiver"
    drops = -(-result.blocks // scenario.blocks_per_drop)
    model = (
        "the paper's idealised"
        if scenario.channel_model == "sparse"
        else f"the {scenario.channel_model}"
    )
    count = "one drop" if drops == 1 else f"{drops} drops"
    return f"in {count} of {model} channel, {knowledge} the receiver"


def stream_summary(result: "StreamResult") -> str:
    comparison = [
        ("", "measured", "fixed ADCs", "revMMSQE" * (result.adc_power_w.rev_mmsqe is not None)),
        ("Distortion (dB)", *vars(result.distortion_db).values()),
        ("ADC power (W)", *vars(result.adc_power_w).values()),
    ]
    rows: list[Row] = [
        *_opening(result),
        ("Noise floor (dB)", result.noise_floor_db),
        ("Switching power (W)", result.switching_power_w),
    ]
    if result.packed_bits is not None:
        clipped = f"{result.clipped:.3%} by the scaler, {result.input_clipped:.3%} at the input"
        rows += [("Packed bits", f"{result.packed_bits:,}"), ("Clipped", clipped)]
    parts = [table([*rows, *_closing(result)]), table(comparison)]
    if settled := result.compression:
        errors = settled.closed_loop_db, settled.bfp_db, settled.strongest_db
        rivals: list[Row] = [
            ("", "closed loop", "O-RAN BFP", "strongest beams"),
            ("Distortion (dB)", *errors),
        ]
        heading = f"After start-up, at {settled.bits_per_value:.3g} bits for each I and each Q:"
        parts.append(f"{heading}\n{table(rivals)}")
    return "\n\n".join(parts)


def payoff_summary(answer: dict[str, Any]) -> str:
    """Of any release's answer."""
    from beambits.files.reading import Reading

    labels = {"cheapest": "Cheapest", "cheapest_fixed": "Cheapest fixed"}
    rows: list[Row] = [("", "Gbit/s", "Kept", "Power (W)", "Design")]
    for key, label in ({"reference": "Most throughput"} | labels).items():
        rows.append((label, *_figures(answer[key]), _design_flags(answer[key]["design"])))
    device = _device_name(answer["cheapest"]["device"])
    lines = Reading(**answer["channel"]).lines() if answer["channel"] else []
    lines.append(
        f"Within {100 * answer['loss']:g}% of the most throughput, with the channel "
        f"{answer['scenario']['csi']}, as measured on {device}:"
    )
    if "rivals" not in answer:
        return "\n".join([*lines, table(rows)])
    for name, both in answer["rivals"].items():
        if name == answer["scenario"]["architecture"]:
            continue
        if not both["cheapest"]:
            rows.append((name.capitalize(), "", "", "", "none keeps that much"))
        for label, named in zip((name, f"{name} fixed"), both.values(), strict=True):
            if named:
                rows.append((label.capitalize(), *_figures(named), _design_flags(named["design"])))
    return "\n\n".join(["\n".join([*lines, table(rows)]), *_payoff_caveats(answer)])


def _figures(named: dict[str, Any]) -> Row:
    kept = f"{named['kept']:.1%}" + " (too little)" * (not named["within_loss"])
    return named["measured_throughput_bps"] / 1e9, kept, named["measured_power_w"]


def _design_flags(design: dict[str, Any]) -> str:
    """Leaving out what is usual, or follows from the rest."""
    from beambits.frontend.architectures import foreign_keys

    usual = {"switching": "block", "period": 1, "architecture": "hybrid"}
    implied = foreign_keys(design.get("architecture", "hybrid"))
    keys = dict.fromkeys(key for key in ("architecture", "subarray", *design) if key not in implied)
    return " ".join(
        f"--{key.replace('_', '-')} {design[key]}"
        for key in keys
        if design.get(key) not in (None, usual.get(key))
    )


def _payoff_caveats(answer: dict[str, Any]) -> list[str]:
    from beambits.studies.designs import Design

    winner = answer["winner"]
    rows: list[Row] = [("Part", "Now", "It stays within 1%", "Or else")]
    for key, part in answer["sensitivity"].items():
        span = f"{part['low']['value']:.3g} to {part['high']['value']:.3g}"
        beyond = [
            f"{side}: {Design(**part[end]['then']['design'])}"
            for side, end in (("below", "low"), ("above", "high"))
            if part[end]["then"]
        ]
        rows.append((key, f"{part['value']:g}", span, *beyond[:1]))
        rows += [("", "", "", each) for each in beyond[1:]]
    space = answer["space"].values()
    lines = [
        f"Of {sum(each['designs'] for each in space):,} designs, bounds rule out all that were not "
        f"evaluated; {len(answer['missed'])} fell short on samples."
    ]
    for doubt in answer["undecided"]:
        if doubt["named"] == "winner":
            lines.append(
                f"The drops are too few to tell the winner, which keeps {winner['kept']:.1%} ± "
                f"{winner['margin']:.1%}, from\n{Design(**doubt['design'])}, which keeps "
                f"{doubt['kept']:.1%} ± {doubt['margin']:.1%} on {doubt['power_w']:.4g} W; "
                "raise --drops."
            )
    if others := sum(doubt["named"] != "winner" for doubt in answer["undecided"]):
        lines.append(f"More drops could change {others} of the rows; see undecided in the JSON.")
    title = f"The winner is {Design(**winner['design'])}, on {winner['measured_power_w']:.4g} W."
    return [f"{title}\n{table(rows)}", "\n".join(lines)]


def area_rows(area: "Area | Synthesis") -> list[tuple[str, object]]:
    return [
        ("LUT4s", area.luts),
        ("Flip-flops", area.flip_flops),
        ("Multipliers", area.multipliers),
        ("Block RAMs", area.block_rams),
    ]


def _device_name(device: str) -> str:
    return "model (NumPy, no RTL)" if device == "model" else device


def _opening(result: "Result | StreamResult") -> list[Row]:
    device = _device_name(result.device) + f" with {result.converter} converters" * (
        result.device != "model"
    )
    rate = result.samples_per_s or 0
    speed = f"{rate / 1e6:.3g} million a second" if rate >= 1e6 else f"{rate:,.0f} a second"
    used = max(bits for bits, count in enumerate(result.bit_histogram) if count)
    chains = ", ".join(f"{count / result.blocks:.4g}" for count in result.bit_histogram[: used + 1])
    spending = result.allocation.lines(result.blocks) if result.allocation else []
    return [
        ("Device", device),
        *zip(("Read", ""), result.channel.lines() if result.channel else (), strict=False),
        (
            "Samples",
            f"{result.samples:,} in {result.blocks} block{'s' * (result.blocks > 1)}, {speed}",
        ),
        ("Beams capture", f"{result.captured_power:.2%} of the power"),
        (f"Chains at 0-{used} bits", chains),
        *zip(("Bits chosen by", "", ""), spending, strict=False),
    ]


def _closing(verdict: "Verdict") -> list[Row]:
    counts = ", ".join(f"{count} in {kind}" for kind, count in vars(verdict.mismatches).items())
    rows: list[Row] = [("Mismatches", "none" if verdict.passed else counts)]
    if verdict.resends is not None:
        rows.append(("Resends", f"{verdict.resends:,}"))
    if verdict.borderline_allocations:
        rows.append(
            ("Borderline", f"{verdict.borderline_allocations} allocations, within tolerance")
        )
    return rows
