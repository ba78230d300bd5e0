"""Runs the cocotb benches, and reads what came of them."""

import json
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.files.output import to_json, write_whole
from beambits_rtl import Design
from beambits_sim.toolchain.cocotb_sim import COVERAGE, Simulation, SimulatorName, build_simulation
from beambits_sim.toolchain.processes import last_words, run_tool, worker_pool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source
from beambits_sim.verification.coverage import Coverage, read_coverage
from beambits_sim.verification.power_up import without_power_up_values

BENCHES = ("blocks", "allocator", "registers", "adc", "faults", "converter")
LOOP_BENCHES = ("registers", "packer", "loop")

SMALL = Design(max_chains=14, lanes=3, external_comparators=True)
"""The design that is verified beside the default one.

Bubbles can be fed to it, and none of its sizes divide.
"""

EFFORT = {"icarus": 1, "verilator": 8}
_TIME_LIMIT_S = 3600.0


@dataclass(frozen=True)
class Failure:
    test: str
    design: str
    message: str


@dataclass
class Verification:
    """The result of the regression. ``passed`` and ``failed`` count tests; ``seed`` repeats it."""

    simulator: str
    seed: int
    passed: int = 0
    failed: int = 0
    failures: list[Failure] = field(default_factory=list)
    coverage: dict[str, Coverage] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether some test ran and none failed."""
        return self.passed > 0 and self.failed == 0


@public
def verify(
    simulator: SimulatorName = "verilator",
    *,
    verilog: str | Path | None = None,
    design: Design | None = None,
    seed: int | None = None,
    tests: str | None = None,
    junit: str | Path | None = None,
    coverage: bool = False,
    unknown_power_up: bool = False,
    progress: Progress = no_progress,
) -> Verification:
    """Runs the regression on one design, or else on the default one and a small one.

    Parameters
    ----------
    verilog : a file to test in place of the generated top level
    seed : for the random stimulus; a new one by default
    tests : a regular expression; only tests whose names it matches run
    junit : a JUnit XML file to write
    coverage : measure line and toggle coverage, on Verilator
    unknown_power_up : start every register and memory at X, as in a chip; on Icarus
    """
    if simulator not in EFFORT:
        raise InputError(f"unknown simulator {simulator!r}; choose icarus or verilator")
    if coverage and simulator != "verilator":
        raise InputError(
            f"only Verilator measures coverage; use {setting('simulator', 'verilator')}"
        )
    if unknown_power_up and simulator != "icarus":
        raise InputError(
            f"only Icarus simulates unknown values; use {setting('simulator', 'icarus')}"
        )
    try:
        re.compile(tests or "")
    except re.error as error:
        raise InputError(
            f"{setting('tests')} is not a regular expression: {error}; give part of a name"
        ) from None
    if junit:
        _check_junit(Path(junit))
    sources = [Source.of(design or Design(), verilog)]
    if not (design or verilog):
        sources.append(Source(SMALL))
    result = Verification(simulator, secrets.randbelow(2**31) if seed is None else seed)
    settings = {"COCOTB_RANDOM_SEED": str(result.seed), "COCOTB_TEST_FILTER": tests or ""}
    if unknown_power_up:
        settings["BEAMBITS_UNKNOWN_POWER_UP"] = "1"
    report = ElementTree.Element("testsuites", name="beambits")

    with scratch_folder("verify") as root:

        def run(job: tuple[int, tuple[Source, Sequence[str]]]) -> Path:
            number, (source, benches) = job
            folder = root / str(number)
            folder.mkdir()
            text = without_power_up_values(source.text()) if unknown_power_up else source.text()
            simulation = build_simulation(simulator, text, coverage=coverage)
            run_benches(simulation, source.design, folder, benches, settings)
            return folder

        jobs = []
        for source in sources:  # The last bench takes about as long as the others together.
            benches = LOOP_BENCHES if source.design.closed_loop else BENCHES
            jobs += [(source, benches[-1:]), (source, benches[:-1])]
        folders: list[Path] = []
        with worker_pool(2) as pool:
            for folder in pool.map(run, enumerate(jobs)):
                folders.append(folder)
                progress(len(folders), len(jobs))
        for source in sources:
            own = [folder for folder, job in zip(folders, jobs, strict=True) if job[0] is source]
            _collect(result, report, label(source.design), own, coverage)
    if junit:
        write_whole(Path(junit), ElementTree.tostring(report, "utf-8", xml_declaration=True))
    return result


def _check_junit(path: Path) -> None:
    """Refuses a path for the report that holds anything but an earlier report of ours."""
    ours = path.is_file() and b'<testsuites name="beambits"' in path.read_bytes()[:200]
    if not path.parent.is_dir() or (path.exists() and not ours):
        raise InputError(
            f"{path} is another file, or its folder is missing; choose another {setting('junit')}"
        )


def label(design: Design) -> str:
    """The name of a design in reports."""
    if design.closed_loop:
        kind = "closed loop"
    elif design.converter == "binary":
        kind = "binary"
    elif design.external_comparators:
        kind = "external"
    else:
        kind = "internal"
    return f"{design.max_chains} chains, {design.max_bits} bits, {design.lanes} lanes, {kind}"


def run_benches(
    simulation: Simulation,
    design: Design,
    folder: Path,
    benches: Sequence[str],
    settings: Mapping[str, str],
) -> None:
    """Runs the benches, and leaves their results in ``folder``.

    The simulator's exit status says nothing of them.
    """
    env = simulation.environment(
        [f"beambits_sim.benches.{bench}" for bench in benches],
        {
            "BEAMBITS_DESIGN": to_json(asdict(design)),
            "BEAMBITS_EFFORT": str(EFFORT[simulation.simulator]),
            "COCOTB_RESULTS_FILE": "results.xml",
            **settings,
        },
    )
    run_tool(
        "The regression", simulation.command, folder, limit_s=_TIME_LIMIT_S, env=env, check=False
    )


def cases_in(folder: Path) -> list[ElementTree.Element]:
    """The tests that ran. If the simulator left no results, one failed test says why."""
    try:
        cases = ElementTree.parse(folder / "results.xml").iter("testcase")
    except (OSError, ElementTree.ParseError):
        if "No tests left after filtering" in (folder / "tool.log").read_text(errors="replace"):
            return []
        case = ElementTree.Element("testcase", name="simulator")
        ElementTree.SubElement(case, "error", message=last_words(folder / "tool.log"))
        return [case]
    return [case for case in cases if case.find("skipped") is None]


def fault_of(case: ElementTree.Element) -> str | None:
    fault = next((child for child in case if child.tag in ("failure", "error")), None)
    if fault is None:
        return None
    return (fault.get("message") or fault.get("type") or "failed").strip()


def _collect(
    result: Verification,
    report: ElementTree.Element,
    design: str,
    folders: list[Path],
    coverage: bool,
) -> None:
    cases = [case for folder in folders for case in cases_in(folder)]
    failures = [Failure(case.get("name", ""), design, f) for case in cases if (f := fault_of(case))]
    result.passed += len(cases) - len(failures)
    result.failed += len(failures)
    result.failures += failures
    counts = {"tests": str(len(cases)), "failures": str(len(failures))}
    ElementTree.SubElement(report, "testsuite", {"name": design, **counts}).extend(cases)

    changes = [file for folder in folders if (file := folder / "transitions.json").exists()]
    measured = read_coverage([folder / COVERAGE for folder in folders]) if coverage else {}
    if changes:
        measured["resolution_changes"] = tuple(json.loads(changes[0].read_text()))
    result.coverage[design] = measured
