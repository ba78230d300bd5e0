"""Runs the cocotb benches, and reads what came of them."""

import json
import pickle
import re
import secrets
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

from beambits.allocation.policy import Policy
from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.files.output import to_json, write_whole
from beambits_rtl import Design
from beambits_rtl.verilog import top_of
from beambits_sim.toolchain.cocotb_sim import COVERAGE, Simulation, SimulatorName, build_simulation
from beambits_sim.toolchain.processes import last_words, run_tool, worker_pool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.user_allocator import AllocatorRtl
from beambits_sim.verification.coverage import Coverage, read_coverage
from beambits_sim.verification.power_up import without_power_up_values
from beambits_sim.verification.subject import RuleName, read_subject

BENCHES = ("blocks", "allocator", "frames", "registers", "adc", "faults", "converter")
ALLOCATOR_BENCHES = ("external_allocator",)

SMALL = Design(max_chains=14, lanes=3, external_comparators=True)
"""The design that is verified beside the default one.

Bubbles can be fed to it, and none of its sizes divide.
"""

EFFORT = {"icarus": 1, "verilator": 8}
ALLOCATION_LIMIT = 2**20
"""The clocks that a user's allocator may take over one frame."""

_TIME_LIMIT_S = 3600.0


@dataclass(frozen=True)
class Failure:
    test: str
    design: str
    message: str


class PassedCount(int):
    """The number of tests that passed, which as a condition is true only if none failed.

    Any other result's ``passed`` is its verdict, so ``assert result.passed`` must be one here too.

    >>> PassedCount(2, failed=1) == 2, bool(PassedCount(2, failed=1)), bool(PassedCount(2))
    (True, False, True)
    """

    _failed: int

    def __new__(cls, passed: int, failed: int = 0) -> Self:
        count = super().__new__(cls, passed)
        count._failed = failed
        return count

    def __bool__(self) -> bool:
        return self > 0 and self._failed == 0


@dataclass
class Verification:
    """The result of the regression. ``passed`` and ``failed`` count tests; ``seed`` repeats it.

    As a condition, ``passed`` is the verdict, and so is the result itself.

    Of a user's allocator, ``borderline_allocations`` differed only within the tolerance.
    """

    simulator: str
    seed: int
    passed: int = 0
    failed: int = 0
    failures: list[Failure] = field(default_factory=list)
    coverage: dict[str, Coverage] = field(default_factory=dict)
    borderline_allocations: int = 0

    @property
    def ok(self) -> bool:
        """Whether some test ran and none failed."""
        return self.passed > 0 and self.failed == 0

    def __bool__(self) -> bool:
        return self.ok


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
    allocator_rtl: AllocatorRtl | None = None,
    allocator_top: str | None = None,
    allocator: RuleName | None = None,
    tolerance_db: float = 0.0,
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
    allocator_rtl, allocator_top : an allocator of one's own, as a :class:`Device` takes it. It is
        tested alone and, if it passes, in the core.
    allocator, tolerance_db : its reference, and how far it may differ, as a scenario has them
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
    source, policy = read_subject(
        design or Design(), verilog, allocator_rtl, allocator_top, allocator, tolerance_db
    )
    sources = [source]
    if not (design or verilog or allocator_rtl):
        sources.append(Source(SMALL))
    result = Verification(simulator, secrets.randbelow(2**31) if seed is None else seed)
    settings = {"COCOTB_RANDOM_SEED": str(result.seed), "COCOTB_TEST_FILTER": tests or ""}
    if unknown_power_up:
        settings["BEAMBITS_UNKNOWN_POWER_UP"] = "1"
    report = ElementTree.Element("testsuites", name="beambits")
    done, total = 0, 2 * len(sources) + len(_allocator_jobs(source))

    with scratch_folder("verify") as root, worker_pool(2) as pool:

        def run(job: _Job) -> Path:
            folder = Path(tempfile.mkdtemp(dir=root))
            is_external = job.design.external_allocator
            simulation = build_simulation(
                simulator, job.verilog, coverage=coverage, top=job.top, systemverilog=is_external
            )
            run_benches(simulation, job.design, folder, job.benches, settings, policy)
            return folder

        # A faulty allocator would fail most of the core's benches too, and slowly if it hangs.
        for jobs in _stages(sources, unknown_power_up):
            folders: dict[str, list[Path]] = {}
            for job, folder in zip(jobs, pool.map(run, jobs), strict=True):
                folders.setdefault(job.label, []).append(folder)
                done += 1
                progress(done, total)
            for name, own in folders.items():
                _collect(result, report, name, own, coverage)
            if result.failed:
                break
    if junit:
        write_whole(Path(junit), ElementTree.tostring(report, "utf-8", xml_declaration=True))
    return result


@dataclass(frozen=True)
class _Job:
    """One run of a simulator: some benches on one top module. Reports call that ``label``."""

    label: str
    design: Design
    verilog: str
    top: str
    benches: Sequence[str]


def _stages(sources: list[Source], unknown_power_up: bool) -> Iterator[list[_Job]]:
    """The jobs for a user's allocator, and then, only when they are asked for, the cores'."""
    yield _allocator_jobs(sources[0])
    yield [job for source in sources for job in _core_jobs(source, unknown_power_up)]


def _allocator_jobs(source: Source) -> list[_Job]:
    """The job for a user's allocator alone, if there is one. A netlist has lost its module."""
    top, identity = source.design.allocator_module, source.allocator_identity
    verilog = source.verilog.text if source.verilog else source.allocator_text
    if not identity or not re.search(rf"^module {top}\b", verilog, flags=re.M):
        return []
    return [_Job(f"the allocator {identity.name}", source.design, verilog, top, ALLOCATOR_BENCHES)]


def _core_jobs(source: Source, unknown_power_up: bool) -> list[_Job]:
    """Two jobs for a whole core, since its last bench takes about as long as the others."""
    design, core = source.design, source.core_text()
    verilog = (without_power_up_values(core) if unknown_power_up else core) + source.allocator_text
    benches = benches_for(design)
    return [
        _Job(label(design), design, verilog, top_of(core), part)
        for part in (benches[-1:], benches[:-1])
    ]


def benches_for(design: Design) -> list[str]:
    """The modules of ``beambits_sim.benches`` that test a core, with the longest last."""
    marked = ["grid"] if design.block_mark else []
    if not design.closed_loop:
        left_out = ["allocator"] if design.external_allocator else []  # It is about our own rule.
        if design.block_mark:  # These drive the port with no marks.
            left_out += ["adc", "faults"]
        return marked + [name for name in BENCHES if name not in left_out]
    own = {"link": design.link_bits, "look_ahead": design.look_ahead}
    return [
        "registers",
        *marked,
        *([name for name, has in own.items() if has] or ["packer", "loop"]),
    ]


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
    policy: Policy,
) -> None:
    """Runs the benches, and leaves their results in ``folder``.

    The simulator's exit status says nothing of them.
    """
    (folder / "policy.pickle").write_bytes(pickle.dumps(policy))
    env = simulation.environment(
        [f"beambits_sim.benches.{bench}" for bench in benches],
        {
            "BEAMBITS_DESIGN": to_json(asdict(design)),
            "BEAMBITS_EFFORT": str(EFFORT[simulation.simulator]),
            "BEAMBITS_ALLOCATION_LIMIT": str(ALLOCATION_LIMIT),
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


def allocator_totals(folder: Path) -> tuple[int, int]:
    """The clocks of the longest allocation by a user's allocator, and how many were borderline."""
    file = folder / "totals.txt"
    longest, borderline = file.read_text().split() if file.exists() else (0, 0)
    return int(longest), int(borderline)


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
    result.failed += len(failures)
    result.passed = PassedCount(result.passed + len(cases) - len(failures), result.failed)
    result.failures += failures
    result.borderline_allocations += sum(allocator_totals(folder)[1] for folder in folders)
    counts = {"tests": str(len(cases)), "failures": str(len(failures))}
    ElementTree.SubElement(report, "testsuite", {"name": design, **counts}).extend(cases)

    changes = [file for folder in folders if (file := folder / "transitions.json").exists()]
    measured = read_coverage([folder / COVERAGE for folder in folders]) if coverage else {}
    if changes:
        measured["resolution_changes"] = tuple(json.loads(changes[0].read_text()))
    result.coverage[design] = measured
