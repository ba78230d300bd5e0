"""The payoff study's answer in a few lines."""

from typing import Any

from beambits.base.tables import Row, Summary, Table
from beambits.files.reading import Reading
from beambits.frontend.architectures import foreign_keys
from beambits.results.totals import device_name
from beambits.studies.designs import ReceiverDesign


def payoff_summary(answer: dict[str, Any]) -> Summary:
    """Of any release's answer."""
    labels = {"cheapest": "Cheapest", "cheapest_fixed": "Cheapest fixed"}
    rows: list[Row] = [("", "Gbit/s", "Kept", "Power (W)", "Design")]
    for key, label in ({"reference": "Most throughput"} | labels).items():
        rows.append((label, *_figures(answer[key]), _design_flags(answer[key]["design"])))
    device = device_name(answer["cheapest"]["device"])
    lines = Reading(**answer["channel"]).lines() if answer["channel"] else []
    lines.append(
        f"Within {100 * answer['loss']:g}% of the most throughput, with the channel "
        f"{answer['scenario']['csi']}, as measured on {device}:"
    )
    if "rivals" not in answer:
        return [Table(rows, "\n".join(lines))]
    for name, both in answer["rivals"].items():
        if name == answer["scenario"]["architecture"]:
            continue
        if not both["cheapest"]:
            rows.append((name.capitalize(), "", "", "", "none keeps that much"))
        for label, named in zip((name, f"{name} fixed"), both.values(), strict=True):
            if named:
                rows.append((label.capitalize(), *_figures(named), _design_flags(named["design"])))
    return [Table(rows, "\n".join(lines)), *_payoff_caveats(answer)]


def _figures(named: dict[str, Any]) -> Row:
    kept = f"{named['kept']:.1%}"
    if not named["within_loss"]:
        kept += " (too little)"
    return named["measured_throughput_bps"] / 1e9, kept, named["measured_power_w"]


def _design_flags(design: dict[str, Any]) -> str:
    """Leaving out what is usual, or follows from the rest."""
    usual = {"switching": "block", "period": 1, "architecture": "hybrid"}
    implied = foreign_keys(design.get("architecture", "hybrid"))
    keys = dict.fromkeys(key for key in ("architecture", "subarray", *design) if key not in implied)
    return " ".join(
        f"--{key.replace('_', '-')} {design[key]}"
        for key in keys
        if design.get(key) not in (None, usual.get(key))
    )


def _payoff_caveats(answer: dict[str, Any]) -> Summary:
    winner = answer["winner"]
    rows: list[Row] = [("Part", "Now", "It stays within 1%", "Or else")]
    for key, part in answer["sensitivity"].items():
        span = f"{part['low']['value']:.3g} to {part['high']['value']:.3g}"
        beyond = [
            f"{side}: {ReceiverDesign(**part[end]['then']['design'])}"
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
                f"{winner['margin']:.1%}, from\n{ReceiverDesign(**doubt['design'])}, which keeps "
                f"{doubt['kept']:.1%} ± {doubt['margin']:.1%} on {doubt['power_w']:.4g} W; "
                "raise --drops."
            )
    if others := sum(doubt["named"] != "winner" for doubt in answer["undecided"]):
        lines.append(f"More drops could change {others} of the rows; see undecided in the JSON.")
    design = ReceiverDesign(**winner["design"])
    title = f"The winner is {design}, on {winner['measured_power_w']:.4g} W."
    return [Table(rows, title), "\n".join(lines)]
