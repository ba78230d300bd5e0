"""Commands that run many channels."""

from pathlib import Path
from typing import Annotated

import typer

import beambits_sim as api
from beambits import InputError
from beambits.base.progress import progress_bar
from beambits.base.tables import table
from beambits.studies.catalogue import NAMES as STUDIES
from beambits_sim.cli import options
from beambits_sim.cli.console import conclude, say
from beambits_sim.cli.options import (
    Drops,
    Flags,
    Force,
    Json,
    Out,
    Scheduler,
    Seed,
    WorkerCount,
    option,
    split_setting,
    with_flags,
)
from beambits_sim.cli.running import ScenarioFile

Quick = Annotated[bool, typer.Option("--quick", help="Run a smaller version.")]


@with_flags("device", allocator_rtl=options.REFUSED_RTL)
def paper(
    flags: Flags,
    out: Out,
    quick: Quick = False,
    drops: Drops = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Reproduce the paper's figures, and check its claims."""
    with progress_bar("Simulating") as progress:
        result = api.paper(
            out, flags.device(), quick=quick, drops=drops, seed=seed, force=force, progress=progress
        )
    conclude(result, lambda: f"{result}; figures are in {out}", as_json=as_json)


@with_flags(
    *options.SCENARIO,
    "verilog",
    *options.OWN_RTL,
    *(name for name in options.CORE if name not in options.LOOP),
    "key",
    "server_key",
    "timeout_s",
    help_all=options.HELP_ALL,
)
def sweep(
    flags: Flags,
    out: Out,
    file: ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key's values, such as budget_bits=1,2,4 or snr_db=0:40:10. Repeatable.",
        ),
    ] = None,
    device: Annotated[str, typer.Option(help="analysis, or any device of run.")] = "analysis",
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a grid of scenarios. Run it again to resume."""
    grid = _grid(vary or [])
    if "architecture" in grid and (tile := flags.take("subarray")):
        grid.setdefault("subarray", [tile])  # It is for those points that have tiles.
    if device == "analysis" and flags.among(options.OWN_RTL):
        raise InputError("a sweep by analysis runs no RTL; add --device verilator")
    if device == "analysis" and flags.among(options.DEVICE):
        raise InputError("a sweep by analysis uses no device; add --device, or drop its flags")
    chosen = None if device == "analysis" else api.Device(device, **flags.among(options.DEVICE))
    with progress_bar("Sweeping") as progress:
        rows = api.sweep(
            flags.scenario(file, varies_allocator="allocator" in grid),
            grid,
            out,
            chosen,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    say(f"{rows.reused} of {len(rows)} points were reused")
    if over := sum(bool(row.get("allocation_overspent_blocks")) for row in rows):
        say(f"warning: the allocator overspends the ADCs' budget at {over} of the points")
    conclude(
        {"points": rows, "reused": rows.reused},
        lambda: str(rows),
        as_json=as_json,
        ok=not rows.failed,
    )


def _grid(varied: list[str]) -> dict[str, list[str]]:
    """Returns the values of each key, from the arguments of ``--vary``."""
    grid = {key: _values(text) for key, text in map(split_setting, varied)}
    if len(grid) < len(varied):
        raise InputError("one key is varied twice; list all its values in one --vary")
    return grid


def _values(text: str) -> list[str]:
    """Returns the values of a list with commas, or of FIRST:LAST:STEP."""
    from decimal import Decimal

    try:
        numbers = [Decimal(part) for part in text.split(":")]
    except ArithmeticError:
        numbers = []
    if len(numbers) < 2:
        return [value.strip() for value in text.split(",")]
    first, last, step = numbers if len(numbers) == 3 else [Decimal(0)] * 3
    if not (
        all(map(Decimal.is_finite, (first, last, step)))
        and step
        and 0 <= (last - first) / step < 100_000
    ):
        raise InputError(f"{text} is not a usable range; write FIRST:LAST:STEP, such as 0:40:10")
    return [str(first + step * index) for index in range(int((last - first) / step) + 1)]


@with_flags(
    *options.LINK, "max_bits", "tolerance_db", "device", *options.OWN_RTL, *options.OPEN_LOOP,
    allocator=option(str | None, "For payoff: one more allocator to try, such as FILE.py:NAME."),
    help_all=options.HELP_ALL,
)  # fmt: skip
def study(
    flags: Flags,
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(STUDIES)}.")],
    file: ScenarioFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results.  [default: NAME]")
    ] = None,
    channel: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A channel file, for payoff or staleness.")
    ] = None,
    loss: Annotated[
        float, typer.Option(help="For payoff: the share of throughput that may go.")
    ] = 0.05,
    target_gbps: Annotated[
        float | None, typer.Option(help="For payoff: the target itself, in place of --loss.")
    ] = None,
    measure: Annotated[
        str, typer.Option(help="For payoff: hold the throughput, or the users' geometric-mean.")
    ] = "throughput",
    while_blocked: Annotated[
        bool,
        typer.Option(
            "--while-blocked",
            help="For payoff: hold the blocked and the calm time each to the target.",
        ),
    ] = False,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="For payoff: draw a map over this, such as blocker_db=10:40:10. Once or twice.",
        ),
    ] = None,
    drops: Drops = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of the random draws.  [default: 0]")
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest receiver for a link, or run another study."""
    with progress_bar("Simulating") as progress:
        files = api.study(
            name,
            out or name,
            flags.device(),
            drops=drops,
            seed=seed,
            channel=channel,
            scenario=flags.scenario(file),
            loss=loss,
            target_gbps=target_gbps,
            measure=measure,
            while_blocked=while_blocked,
            vary=_grid(vary) if vary else None,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    if files.reused:
        say(f"{files.reused} evaluations were reused")
    answer = {"map" if vary else "payoff": files.answer} if files.answer else {}
    conclude({"files": files} | answer, lambda: str(files), as_json=as_json)


def bench(
    rounds: Annotated[int, typer.Option(help="How often to measure each case.")] = 3,
    quick: Quick = False,
    as_json: Json = False,
) -> None:
    """Measure speed and memory against their limits."""
    with progress_bar("Measuring") as progress:
        result = api.bench(rounds=rounds, quick=quick, progress=progress)
    rates = [
        (
            name,
            f"{m.per_s:,.0f}",
            f"{m.low:,.0f} to {m.high:,.0f}",
            round(m.peak_mb) if m.peak_mb else None,
        )
        for name, m in result.rates.items()
    ]
    parts = [
        result.machine,
        table([("", "Median a second", "Range", "Peak MB"), *rates]),
        table(result.ratios.items()),
    ]
    conclude(result, lambda: "\n\n".join(parts), as_json=as_json)


@with_flags("device", allocator_rtl=options.REFUSED_RTL)
def soak(
    flags: Flags,
    minutes: Annotated[float, typer.Option(help="How long to stream.")] = 10,
    as_json: Json = False,
) -> None:
    """Stream to a slow reader, and check that nothing is lost."""
    with progress_bar("Soaking") as progress:
        result = api.soak(minutes, flags.device(), progress=progress)
    rows = [
        ("Device", result.device),
        ("Samples", f"{result.samples:,}"),
        ("Blocks", f"{result.blocks} sent, {result.device_blocks} counted by the device"),
        ("First mismatch", result.first_mismatch or "none"),
        ("Memory (MB)", f"{result.early_mb:.1f} early, {result.late_mb:.1f} late"),
    ]
    conclude(result, lambda: table(rows), as_json=as_json, ok=result.passed)


COMMANDS = (paper, sweep, study, bench, soak)
