"""Runs the cocotb benches, and reads what came of them."""

import json
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.formats import DYNAMIC_RANGE
from beambits.base.inputs import Inputs
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits_rtl import Design
from beambits_sim.benches.briefing import Briefing
from beambits_sim.benches.covered import CoverageTotals, Stimulus
from beambits_sim.benches.playing import PLAYER
from beambits_sim.devices.options import changed_options, warn_unless_built_with
from beambits_sim.toolchain.cocotb_sim import (
    COVERAGE,
    WAVES,
    SimulatorName,
    build_simulation,
    check_waves,
)
from beambits_sim.toolchain.processes import worker_pool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.user_allocator import AllocatorRtl, Defines, Folders
from beambits_sim.verification.coverage import Coverage, lines_not_run, read_coverage
from beambits_sim.verification.jobs import (
    ALLOCATOR_BENCHES,
    EFFORT,
    EXCUSED,
    BenchJob,
    allocator_jobs,
    cases_in,
    core_jobs,
    fault_of,
    log_of,
    run_benches,
)
from beambits_sim.verification.report import Report
from beambits_sim.verification.subject import RuleName, briefing_for

SMALL = Design(max_chains=14, lanes=3, external_comparators=True)
"""The design that is verified beside the default one.

Bubbles can be fed to it, and none of its sizes divide.
"""

_FRAMES = re.compile(r"\nframes (\d+) to (\d+)$")
# These benches' names are in no other test's, so such a choice needs no core to be built.
_ALLOCATOR_ALONE = re.compile(rf"({'|'.join(ALLOCATOR_BENCHES)})[\w\\./=$]*")


@dataclass(frozen=True)
class Failure:
    """A test that failed. With the run's seed, ``tests`` and ``frames`` repeat the failure.

    They are arguments of :func:`verify`. For the first failure of a user's allocator, they have
    been tried, and choose as few frames as still fail.
    """

    test: str
    design: str
    message: str
    tests: str | None = None
    frames: str | None = None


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

    Of a user's allocator, ``borderline_allocations`` differed only within the tolerance,
    ``stimulus`` is what it was put through, and ``lines_not_run`` are its lines that coverage found
    unused. ``excused`` is the place of an error that came before its first reset. ``log`` is the
    file that keeps the simulators' output, beside the JUnit file.
    """

    simulator: str
    seed: int
    passed: int = 0
    failed: int = 0
    failures: list[Failure] = field(default_factory=list)
    coverage: dict[str, Coverage] = field(default_factory=dict)
    borderline_allocations: int = 0
    stimulus: Stimulus | None = None
    lines_not_run: list[str] = field(default_factory=list)
    excused: str | None = None
    log: Path | None = None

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
    allocator_include: Folders | None = None,
    allocator_define: Defines | None = None,
    allocator_input: Inputs | None = None,
    allocator: RuleName | None = None,
    tolerance_db: float = 0.0,
    waves: str | Path | None = None,
    frames: str | None = None,
    progress: Progress = no_progress,
) -> Verification:
    """Runs the regression on one design, or else on the default one and a small one.

    Parameters
    ----------
    verilog : a file to test in place of the generated top level
    seed : for the random stimulus; a new one by default
    tests : a regular expression; only tests whose names it matches run
    junit : a JUnit XML file to write; the simulators' output goes beside it, as a ``.log``
    coverage : measure line and toggle coverage, on Verilator
    unknown_power_up : start every register and memory at X, as in a chip; on Icarus
    allocator_rtl, allocator_top, allocator_include, allocator_define, allocator_input : an
        allocator of one's own, as a :class:`Device` takes it. It is tested alone and, if it passes,
        in the core. Its inputs are varied over their whole ranges.
    allocator, tolerance_db : its reference, and how far it may differ, as a scenario has them. With
        no RTL, ``dynamic-range`` names the built-in allocator to test.
    waves : a VCD file to write, of the first simulation that fails, or else of the first
    frames : ``FIRST-LAST``, the only frames that each test of one's own allocator plays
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
    report = Report(Path(junit) if junit else None)
    if waves:
        check_waves(Path(waves))
    if allocator == DYNAMIC_RANGE and not (allocator_rtl or verilog):
        design = replace(design or Design(), allocator=DYNAMIC_RANGE)
    own = allocator_rtl, allocator_top, allocator_include, allocator_define, allocator_input
    source = Source.around(design or Design(), *own, verilog)
    if source.verilog and design:
        warn_unless_built_with(changed_options(design), source.design, source.verilog.name)
    briefing = briefing_for(source, allocator, tolerance_db, allocator_input)
    briefing = replace(briefing, frames=_frame_range(frames, source))
    sources = [source]
    if not (design or verilog or allocator_rtl):
        sources.append(Source(SMALL))
    if frames or (not source.design.has_algorithm_1 and _ALLOCATOR_ALONE.fullmatch(tests or "")):
        sources = []
    result = Verification(simulator, secrets.randbelow(2**31) if seed is None else seed)
    done, total = 0, 2 * len(sources) + len(allocator_jobs(source))

    with scratch_folder("verify") as root, worker_pool(2) as pool:
        run = _Runner(
            simulator, root, result.seed, briefing, tests, coverage, unknown_power_up, bool(waves)
        )
        ran: list[Path] = []
        # A faulty allocator would fail most of the core's benches too, and slowly if it hangs.
        for jobs in _stages(source, sources, unknown_power_up):
            folders: dict[BenchJob, Path] = {}
            for job, folder in zip(jobs, pool.map(run, jobs), strict=True):
                folders[job] = folder
                done += 1
                progress(done, total)
            for name in dict.fromkeys(job.label for job in jobs):
                _collect(
                    result,
                    report,
                    run,
                    {job: at for job, at in folders.items() if job.label == name},
                )
            ran += folders.values()
            if result.failed:
                break
        if waves:
            _keep_waves(ran, Path(waves))
    result.log = report.write()
    return result


def _frame_range(frames: str | None, source: Source) -> tuple[int, int] | None:
    if frames is None:
        return None
    if not allocator_jobs(source):
        raise InputError(f"{setting('frames')} is for your own RTL; add {setting('allocator_rtl')}")
    found = re.fullmatch(r"([1-9]\d*)(?:-(\d+))?", frames.strip())
    if not found or int(found[1]) > int(found[2] or found[1]):
        raise InputError(f"the frames cannot be {frames!r}; write FIRST-LAST, counted from 1")
    return int(found[1]), int(found[2] or found[1])


def _stages(
    subject: Source, cores: list[Source], unknown_power_up: bool
) -> Iterator[list[BenchJob]]:
    """The jobs for a user's allocator, and then, only when they are asked for, the cores'."""
    yield allocator_jobs(subject)
    yield [job for source in cores for job in core_jobs(source, unknown_power_up)]


@dataclass(frozen=True)
class _Runner:
    """Runs a job in a new folder under ``root``, and returns that folder."""

    simulator: SimulatorName
    root: Path
    seed: int
    briefing: Briefing
    tests: str | None
    coverage: bool
    unknown_power_up: bool
    waves: bool

    def __call__(self, job: BenchJob) -> Path:
        folder = Path(tempfile.mkdtemp(dir=self.root))
        simulation = build_simulation(
            self.simulator,
            job.verilog,
            waves=self.waves,
            coverage=self.coverage,
            top=job.top,
            systemverilog=job.design.external_allocator,
        )
        settings = {"COCOTB_RANDOM_SEED": str(self.seed), "COCOTB_TEST_FILTER": self.tests or ""}
        if self.unknown_power_up:
            settings["BEAMBITS_UNKNOWN_POWER_UP"] = "1"
        run_benches(simulation, job.design, folder, job.benches, settings, self.briefing)
        return folder

    def narrowed(self, job: BenchJob, failure: Failure, since_reset: int, last: int) -> Failure:
        """Returns the failure with the fewest frames up to the ``last`` that fail in a new run."""
        firsts = (last, last - 1, last - 8, since_reset - 1, 1)
        for first in sorted({max(1, since_reset - 1, each) for each in firsts} | {1}, reverse=True):
            briefing = replace(self.briefing, frames=(first, last))
            again = replace(self, briefing=briefing, tests=failure.tests)(job)
            if any(map(fault_of, cases_in(again))):
                return replace(failure, frames=f"{first}-{last}")
        return replace(failure, tests=self.tests)  # It rests on what an earlier test left behind.


def _collect(
    result: Verification, report: Report, run: _Runner, folders: dict[BenchJob, Path]
) -> None:
    """Adds the jobs of one design to the result and the report."""
    job = next(iter(folders))
    cases = [case for each in folders.values() for case in cases_in(each)]
    for case in filter(fault_of, cases):
        failure, frames = _failure(case, job.label)
        if frames and not (result.failures or run.briefing.frames):
            own = next(each for each in folders if _bench_of(case) in each.benches)
            failure = run.narrowed(own, failure, *frames)
        result.failures.append(failure)
    passed = result.passed + len(cases) - (len(result.failures) - result.failed)
    result.failed = len(result.failures)
    result.passed = PassedCount(passed, result.failed)
    report.add(job.label, cases, "".join(map(log_of, folders.values())))

    files = [each / COVERAGE for each in folders.values()] if run.coverage else []
    measured = read_coverage(files, own_only=job.top == PLAYER) if files else {}
    for changes in filter(Path.exists, (each / "transitions.json" for each in folders.values())):
        measured["resolution_changes"] = tuple(json.loads(changes.read_text()))
    for file in filter(Path.exists, (each / EXCUSED for each in folders.values())):
        result.excused = file.read_text("utf-8")
    if covered := CoverageTotals.load(*folders.values()):
        measured |= covered.coverage(job.design, run.briefing.varied)
        result.stimulus, result.lines_not_run = covered.stimulus, lines_not_run(files)
        result.borderline_allocations += covered.borderline
    result.coverage[job.label] = measured


def _failure(case: ElementTree.Element, design: str) -> tuple[Failure, tuple[int, int] | None]:
    """Returns a failed case, and its frames' numbers from the last reset, if it has any."""
    message, name = fault_of(case) or "", case.get("name", "")
    tests = f"{bench}.{name}$" if (bench := _bench_of(case)) else None
    if found := _FRAMES.search(message):
        return Failure(name, design, message[: found.start()], tests), (
            int(found[1]),
            int(found[2]),
        )
    return Failure(name, design, message, tests), None


def _bench_of(case: ElementTree.Element) -> str:
    return case.get("classname", "").rpartition(".")[2]


def _keep_waves(folders: list[Path], waves: Path) -> None:
    ran = [each for each in folders if cases_in(each) and (each / WAVES).exists()]
    for folder in sorted(ran, key=lambda each: not any(map(fault_of, cases_in(each))))[:1]:
        shutil.move(folder / WAVES, waves)
