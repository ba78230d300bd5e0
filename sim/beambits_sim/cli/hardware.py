"""Commands for the core and its verification."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import beambits_sim as api
from beambits.base.progress import progress_bar
from beambits.base.tables import table
from beambits_sim.cli import options
from beambits_sim.cli.console import area_rows, conclude, say
from beambits_sim.cli.options import Flags, Force, Json, OptionalOut, Out, Seed, with_flags

if TYPE_CHECKING:
    from beambits_sim.verification.regression import Failure, Verification

_REFERENCE = options.option(
    str | None, "The rule that --allocator-rtl is checked against.", metavar="FILE.py:NAME"
)
_OWN_ALLOCATOR = (*options.OWN_RTL, "allocator", "tolerance_db")


@with_flags(*options.DESIGN, *options.OWN_RTL)
def generate(flags: Flags, out: Out, force: Force = False, as_json: Json = False) -> None:
    """Write the core's Verilog, register map, FuseSoC core and a first bench."""
    files = api.generate(out, flags.design(), force=force, **flags.among(options.OWN_RTL))
    conclude({"files": files}, lambda: "\n".join(map(str, files)), as_json=as_json)


@with_flags(*options.DESIGN, *options.OWN_RTL, "tolerance_db", allocator=_REFERENCE)
def verify(
    flags: Flags,
    sim: Annotated[str, typer.Option(help="verilator or icarus.")] = "verilator",
    verilog: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test this file as the top level.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Repeat an earlier run.")] = None,
    tests: Annotated[
        str | None, typer.Option(metavar="REGEX", help="Only tests with such names.")
    ] = None,
    junit: Annotated[Path, typer.Option(metavar="FILE", help="Where JUnit XML goes.")] = Path(
        "beambits-verify.xml"
    ),
    coverage: Annotated[
        bool, typer.Option("--coverage", help="Measure line and toggle coverage.")
    ] = False,
    unknown_power_up: Annotated[
        bool, typer.Option("--unknown-power-up", help="Start all state at X. Needs Icarus.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Run the cocotb regression."""
    design = flags.design() if flags.among(options.DESIGN) else None
    simulator: Any = sim
    with progress_bar("Verifying") as progress:
        result = api.verify(
            simulator,
            verilog=verilog,
            design=design,
            seed=seed,
            tests=tests,
            junit=junit,
            coverage=coverage,
            unknown_power_up=unknown_power_up,
            **flags.among(_OWN_ALLOCATOR),
            progress=progress,
        )
    for failure in result.failures:
        say(f"FAILED {failure.test} ({failure.design}): {_shortened(failure, result)}")
    if result.failed:
        say(f"to repeat it, add --seed {result.seed}")
    elif not result.ok:
        say("no test ran; check --tests")
    lines = [
        f"{design}: {kind.replace('_', ' ')} coverage "
        f"{hit} of {points} ({hit / max(points, 1):.1%})"
        for design, kinds in result.coverage.items()
        for kind, (hit, points) in kinds.items()
    ]
    if result.borderline_allocations:
        lines.append(f"{result.borderline_allocations} allocations were borderline")
    lines += [
        f"seed {result.seed}; results in {junit}",
        f"{sim}: {result.passed} passed, {result.failed} failed",
    ]
    conclude(result, lambda: "\n".join(lines), as_json=as_json, ok=result.ok)


def _shortened(failure: "Failure", result: "Verification") -> str:
    """A failure's message on one line. The first with a table of gains and answers keeps it."""
    words, is_table, table = failure.message.partition("\nchain ")
    shown = " ".join(words.split())[:240]
    if is_table and failure is next(each for each in result.failures if is_table in each.message):
        return f"{shown}\nchain {table}"
    return shown


def prove(
    names: Annotated[list[str] | None, typer.Argument(help="Properties.  [default: all]")] = None,
    as_json: Json = False,
) -> None:
    """Prove the core's properties with SymbiYosys."""
    with progress_bar("Proving") as progress:
        proofs = api.prove(names or (), progress=progress)
    rows = [
        (p.name, p.method, "proved" if p.holds else "FAILED", "reached" if p.covered else "MISSED")
        for p in proofs
    ]
    text = table([("Property", "Method", "Assertions", "Covers"), *rows])
    ok = all(proof.holds and proof.covered for proof in proofs)
    conclude({"proofs": [asdict(proof) for proof in proofs]}, lambda: text, as_json=as_json, ok=ok)


@with_flags(
    *options.OWN_RTL, "tolerance_db", "max_bits", allocator=_REFERENCE,
    max_chains=options.option(int | None, "The size of your allocator.  [default: 14]"),
)  # fmt: skip
def mutate(
    flags: Flags,
    count: Annotated[int, typer.Option(help="How many mutants.")] = 200,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """List the inserted faults that the regression misses."""
    from beambits_sim.toolchain.source import make_design
    from beambits_sim.verification.regression import SMALL

    sizes = flags.among(options.DESIGN)
    design = make_design(**{"lanes": 1, "max_chains": SMALL.max_chains} | sizes) if sizes else None
    with progress_bar("Mutating") as progress:
        mutants = api.mutate(
            count, seed=seed, design=design, **flags.among(_OWN_ALLOCATOR), progress=progress
        )
    survivors = [(m.number, m.fault, m.feeds) for m in mutants if not (m.killed_by or m.equivalent)]
    text = table([("Survivor", "Fault", "Feeds"), *survivors])
    killed = sum(bool(m.killed_by) for m in mutants)
    proved = sum(m.equivalent for m in mutants)
    text += f"\n\n{killed} killed, {proved} proved equivalent, {len(survivors)} left"
    conclude({"mutants": [asdict(mutant) for mutant in mutants]}, lambda: text, as_json=as_json)


@with_flags(*options.DESIGN, *options.OWN_RTL)
def synth(
    flags: Flags,
    out: OptionalOut = None,
    seed: Seed = 1,
    speed_grade: Annotated[int, typer.Option(help="6, 7 or 8, the fastest.")] = 6,
    clock_mhz: Annotated[float, typer.Option(help="The clock to route for.")] = 100.0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Place and route the core on an ECP5-85F."""
    design = flags.design()
    say("running Yosys and nextpnr, which takes some minutes")
    result = api.synth(
        design,
        seed=seed,
        speed_grade=speed_grade,
        clock_mhz=clock_mhz,
        out=out,
        force=force,
        **flags.among(options.OWN_RTL),
    )
    rows = [
        ("Clock (MHz)", result.fmax_mhz),
        *area_rows(result),
        ("Allocation", f"{result.allocation_cycles} clocks, {result.allocation_us:.2f} µs"),
    ]
    conclude(result, lambda: table(rows), as_json=as_json)


def doctor(as_json: Json = False) -> None:
    """Show which tools were found, and how to install the others."""
    found = api.doctor()
    rows = [
        (
            tool.name,
            tool.needed_for,
            f"{tool.version}, {tool.path}" if tool.path else f"missing: {tool.install}",
        )
        for tool in found
    ]
    text = table([("Tool", "Needed for", "Found"), *rows])
    conclude({"tools": [asdict(tool) for tool in found]}, lambda: text, as_json=as_json)


COMMANDS = (generate, verify, prove, mutate, synth, doctor)
