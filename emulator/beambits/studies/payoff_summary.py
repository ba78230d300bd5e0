"""The payoff study's answer in a few lines."""

from collections.abc import Iterator
from typing import Any

from beambits.base.tables import Row, Summary, Table
from beambits.files.reading import Reading
from beambits.frontend.architectures import foreign_keys
from beambits.results.metrics.power import PART_LABELS
from beambits.results.totals import device_name
from beambits.studies.designs import FIXED_IN_CORE, IN_CORE, ReceiverDesign

_LEGEND = (
    "A rung saves over the one above it, and the core over its fixed ADCs. Below half is the\n"
    "share of users with under half of their reference rate. A design is chains × bits, and a rule."
)


def payoff_summary(answer: dict[str, Any]) -> Summary:
    """Returns the printed summary of an answer, which any release may have written."""
    lines = Reading(**answer["channel"]).lines() if answer["channel"] else []
    lines.append(
        f"{_target(answer)}, with the channel {answer['scenario']['csi']}, as measured on "
        f"{device_name(answer['cheapest']['device'])}:"
    )
    rows = _ladder_rows(answer) if "ladder" in answer else _rows_without_a_ladder(answer)
    if "late" in answer:
        lines.append(
            "The rungs are bounds, for a receiver that reacts in no time. The designs in the core "
            "meet the link as it happens."
        )
    caveats = _payoff_caveats(answer) if "rivals" in answer else []
    legend = _LEGEND if "ladder" in answer else ""
    return [Table(rows, "\n".join(lines), legend), *_worth(answer), *_by_part(answer), *caveats]


def _target(answer: dict[str, Any]) -> str:
    return _level(answer) + ", while blocked and while calm" * answer.get("while_blocked", False)


def _level(answer: dict[str, Any]) -> str:
    is_sum = answer.get("measure", "throughput") == "throughput"
    if answer.get("absolute_target"):
        gbps = f"{answer['target_bps'] / 1e9:g} Gbit/s"
        return f"For {gbps}" if is_sum else f"For a geometric mean of {gbps} a user"
    most = "the most throughput" if is_sum else "the users' best geometric mean"
    return f"Within {100 * answer['loss']:g}% of {most}"


def _ladder_rows(answer: dict[str, Any]) -> list[Row]:
    def row(first: str, rung: str, named: dict[str, Any], saves: str = "") -> Row:
        design = ReceiverDesign(**named["design"])
        bps, mean = named["measured_throughput_bps"], named["user_throughput_bps"]["geometric_mean"]
        if answer["measure"] != "throughput":
            bps = mean["measured"] or mean["predicted"]
        words = ", ".join(filter(None, [design.subarray, design.details()]))
        if reaction_s := (named.get("control") or {}).get("reaction_s"):
            words += f", after {1e6 * reaction_s:.3g} µs"
        figures = bps / 1e9, named["measured_power_w"], saves, f"{named['below_half']:.0%}"
        return first, rung, *figures, named["antennas"], words

    rows: list[Row] = [("", "", "Gbit/s", "Watts", "Saves", "Below half", "Antennas", "Design")]
    rows.append(row("Reference", answer["scenario"]["architecture"], answer["reference"]))
    for name, rungs in answer["ladder"].items():
        label = name.capitalize()
        if not any(rungs.values()):
            rows.append((label, *[""] * 6, "none reaches the target"))
            continue
        for rung, named, step in _designs(answer, name):
            if named:
                rows.append(row(label, rung, named, _saving(step)))
            else:
                rows.append((label, rung, *[""] * 5, "none reaches the target"))
            label = ""
    return rows


def _designs(answer: dict[str, Any], name: str) -> Iterator[tuple[str, Any, Any]]:
    """Yields an architecture's named designs, each between its label and its step."""
    steps, late = answer["steps"][name], answer.get("late", {}).get(name, {})
    for rung, named in answer["ladder"][name].items():
        yield f"{rung}, in no time" if late else rung, named, steps.get(rung)
    for key, named in late.items():
        is_fixed = key.endswith("_gain")
        label = key.replace("_", " ") if is_fixed else key
        yield label, named, None if is_fixed or not named else named["step"]
    if FIXED_IN_CORE in answer and not late:
        yield "fixed in the core", answer[FIXED_IN_CORE][name], None
    yield "in the core", answer[IN_CORE][name], steps.get(IN_CORE)


def _by_part(answer: dict[str, Any]) -> Summary:
    """Returns a table of the parts that each saving comes from."""
    savings = [
        (name, kind, step)
        for name, steps in answer.get("steps", {}).items()
        for kind in ("gating", "resolution", IN_CORE)
        if (step := steps.get(kind)) and "by_part" in step and step["saves"]
    ]
    if not savings:
        return []
    parts = [p for p in PART_LABELS if any(abs(s["by_part"][p]) >= 0.0005 for *_, s in savings)]
    rows: list[Row] = [("", "", *(PART_LABELS[part] for part in parts))]
    for name, kind, step in savings:
        label = "in the core" if kind == IN_CORE else kind
        rows.append((name.capitalize(), label, *(f"{step['by_part'][p]:z.1%}" for p in parts)))
    return [Table(rows, "Each saving, by part:")]


def _saving(step: dict[str, float] | None) -> str:
    if not step:
        return ""
    margin = f" ± {100 * step['margin']:.1f}" if step["margin"] >= 0.0005 else ""
    return f"{100 * step['saves']:.1f}{margin}%"


def _worth(answer: dict[str, Any]) -> Summary:
    savings = [
        f"{_saving(step)} ({name})"
        for name, steps in answer.get("steps", {}).items()
        if (step := steps["resolution"])
    ]
    saves = "would save, in no time," if "late" in answer else "saves"
    return [f"Beyond gating, adapting the resolution {saves} {', '.join(savings)}."] * bool(savings)


def _rows_without_a_ladder(answer: dict[str, Any]) -> list[Row]:
    """Returns the summary's rows for an answer of version 0.1.0, which has no ladder."""
    labels = {"cheapest": "Cheapest", "cheapest_fixed": "Cheapest fixed"}
    rows: list[Row] = [("", "Gbit/s", "Kept", "Power (W)", "Design")]
    for key, label in ({"reference": "Most throughput"} | labels).items():
        rows.append((label, *_figures(answer[key]), _design_flags(answer[key]["design"])))
    for name, both in answer.get("rivals", {}).items():
        if name == answer["scenario"]["architecture"]:
            continue
        if not both["cheapest"]:
            rows.append((name.capitalize(), "", "", "", "none keeps that much"))
        for label, named in zip((name, f"{name} fixed"), both.values(), strict=True):
            if named:
                rows.append((label.capitalize(), *_figures(named), _design_flags(named["design"])))
    return rows


def _figures(named: dict[str, Any]) -> Row:
    kept = f"{named['kept']:.1%}"
    if not named["within_loss"]:
        kept += " (too little)"
    return named["measured_throughput_bps"] / 1e9, kept, named["measured_power_w"]


def _design_flags(design: dict[str, Any]) -> str:
    """Returns a design's flags, without those that are defaults or that follow from the rest."""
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
    rows: list[Row] = [("Part", "Now", "It wins from", "Or else")]
    for key, part in answer["sensitivity"].items():
        span = " to ".join(_rounded(part[end]["value"]) for end in ("low", "high"))
        beyond = [
            f"{side}: {_successor(part[end]['then'])}"
            for side, end in (("below", "low"), ("above", "high"))
            if part[end]["then"]
        ]
        rows.append((key, f"{part['value']:g}", span, *beyond[:1]))
        rows += [("", "", "", each) for each in beyond[1:]]
    lines = [
        f"Designs that missed the target on samples, and were replaced: {len(answer['missed'])}."
    ]
    for doubt in answer["undecided"]:
        if doubt["named"] == "winner":
            lines.append(
                f"The drops are too few to tell the winner, which keeps {winner['kept']:.1%} ± "
                f"{winner['margin']:.1%}, from\n{ReceiverDesign(**doubt['design'])}, which keeps "
                f"{doubt['kept']:.1%} ± {doubt['margin']:.1%} on {doubt['power_w']:.4g} W; "
                "raise --drops."
            )
    places = (doubt["named"].split(".") for doubt in answer["undecided"])
    if names := ", ".join(dict.fromkeys(place[1] for place in places if len(place) > 1)):
        lines.append(f"More drops could change a design of: {names}; see undecided in the JSON.")
    design = ReceiverDesign(**winner["design"])
    bound = ", in no time," * ("late" in answer and not design.is_late)
    title = f"The winner{bound} is {design}, on {winner['measured_power_w']:.4g} W."
    return [Table(rows, title), "\n".join(lines)]


def _rounded(value: float) -> str:
    """Returns a number to three digits, with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):,g}"


def _successor(named: dict[str, Any]) -> str:
    design = ReceiverDesign(**named["design"])
    return f"{design.architecture}, {design.rung}" if "rung" in named else str(design)
