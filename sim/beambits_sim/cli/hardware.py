"""Commands for the core and its verification."""

import itertools
import re
import shlex
from collections.abc import Iterator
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
    from beambits_sim.verification.regression import Verification

_REFERENCE = options.option(
    str | None,
    "The rule that --allocator-rtl is checked against. Alone, dynamic-range.",
    metavar="FILE.py:NAME",
)
_OWN_ALLOCATOR = (*options.OWN_RTL, "allocator", "tolerance_db")


@with_flags(*options.DESIGN, *options.OWN_RTL, **options.BUILT_IN)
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
    waves: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a VCD waveform; see --tests.")
    ] = None,
    frames: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="Only these frames, for your RTL.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the cocotb regression."""
    sizes = flags.among(options.DESIGN)
    design = Flags(sizes).design() if sizes else None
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
            waves=waves,
            frames=frames,
            **flags.among(_OWN_ALLOCATOR),
            progress=progress,
        )
    for failure in result.failures:
        shown = failure.message if failure is result.failures[0] else _shortened(failure.message)
        say(f"FAILED {failure.test} ({failure.design}): {shown:.20000}")
    if result.failed:
        given = flags.among((*options.DESIGN, *_OWN_ALLOCATOR))
        own = {"sim": sim, "verilog": verilog, "unknown_power_up": unknown_power_up}
        say(f"to repeat it: {_command_to_repeat(result, given | own)}")
    elif not result.ok:
        say("no test ran; check --tests")
    lines = [
        *_coverage_lines(result),
        *["the module agrees with its rule"] * bool(result.ok and result.stimulus),
        f"seed {result.seed}; results in {junit}, and the simulator's log in {result.log}",
        f"{sim}: {result.passed} passed, {result.failed} failed",
    ]
    conclude(result, lambda: "\n".join(lines), as_json=as_json, ok=result.ok)


def _shortened(message: str) -> str:
    """Returns a failure's message on one line, without its table of gains."""
    return " ".join(re.split(r"\n(?:chain|gains:) ", message)[0].split())[:240]


def _command_to_repeat(result: "Verification", given: dict[str, Any]) -> str:
    """Returns the command that runs the first failure alone, with its waveform in a new file."""
    failure = result.failures[0]
    names = (f"failure{f'-{number}' * (number > 1)}.vcd" for number in itertools.count(1))
    waves = next(name for name in names if not Path(name).exists())
    case = {"seed": result.seed, "tests": failure.tests, "frames": failure.frames, "waves": waves}
    return shlex.join(["beambits", "verify", *options.as_arguments(given | case)])


def _coverage_lines(result: "Verification") -> Iterator[str]:
    for design, kinds in result.coverage.items():
        met = []
        for kind, (hit, points) in kinds.items():
            if kind in ("line", "toggle", "resolution_changes"):
                share = f"{hit / max(points, 1):.1%}"
                yield f"{design}: {kind.replace('_', ' ')} coverage {hit} of {points} ({share})"
            else:
                met.append(f"{hit} of {points} {kind.replace('_', ' ', 2 if 'of' in kind else 1)}")
        if met and (most := result.stimulus):
            yield f"{design}: covered {', '.join(met)}"
            yield (
                f"{design}: {most.frames:,} frames, up to {most.longest_run:,} in a run, and "
                f"{most.resets:,} resets; the longest stall was {most.longest_stall:,} clocks, "
                f"the longest gap {most.longest_gap:,}, and the longest allocation "
                f"{most.longest_allocation:,}"
            )
    if result.excused:
        yield f"an error at {result.excused} came before the first reset, and does not count"
    if result.lines_not_run:
        yield f"never run: {', '.join(result.lines_not_run)}"
    if result.borderline_allocations:
        yield f"{result.borderline_allocations} allocations were borderline"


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


@with_flags(*options.DESIGN, *options.OWN_RTL, **options.BUILT_IN)
def synth(
    flags: Flags,
    out: OptionalOut = None,
    seed: Seed = 1,
    speed_grade: Annotated[int, typer.Option(help="The FPGA's: 6, 7 or 8, the fastest.")] = 6,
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
