"""One run of a simulator with some benches, and what it leaves in its folder."""

import pickle
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from xml.etree import ElementTree

from beambits.base.formats import DYNAMIC_RANGE
from beambits.files.output import to_json
from beambits_rtl import Design
from beambits_rtl.allocator.dynamic_range import DynamicRangeAllocator
from beambits_rtl.verilog import top_of
from beambits_sim.benches.briefing import BRIEFING, Briefing
from beambits_sim.benches.playing import PLAYER, player
from beambits_sim.toolchain.amaranth_allocator import AmaranthAllocator
from beambits_sim.toolchain.cocotb_sim import Simulation
from beambits_sim.toolchain.listener import RESET_MARK, Listener
from beambits_sim.toolchain.processes import last_words, run_tool
from beambits_sim.toolchain.source import Source
from beambits_sim.verification.power_up import without_power_up_values

BENCHES = ("blocks", "allocator", "frames", "registers", "adc", "faults", "converter")
ALLOCATOR_BENCHES = ("external_allocator", "external_allocator_in_time", "endurance")

EFFORT = {"icarus": 1, "verilator": 8}
ALLOCATION_LIMIT = 2**20
"""The clocks that a user's allocator may take over one frame."""

LOG = "tool.log"
EXCUSED = "excused.txt"
_COMPLAINT = "complaint.txt"
_TIME_LIMIT_S = 3600.0


@dataclass(frozen=True)
class BenchJob:
    """Some benches on one top module. Reports call that ``label``."""

    label: str
    design: Design
    verilog: str
    top: str
    benches: Sequence[str]


def allocator_jobs(source: Source) -> list[BenchJob]:
    """Two jobs for a user's allocator alone, if there is one. A netlist has lost its module."""
    if source.design.allocator == DYNAMIC_RANGE and not source.verilog:  # It is tested as theirs.
        source = Source.of(source.design, None, AmaranthAllocator.read(DynamicRangeAllocator))
    design, identity = source.design, source.allocator_identity
    verilog = source.core_text() if source.verilog else source.allocator_text
    if not identity or not re.search(rf"^module {design.allocator_module}\b", verilog, flags=re.M):
        return []
    verilog = player(design, design.allocator_module) + verilog
    return [
        BenchJob(f"the allocator {identity.name}", design, verilog, PLAYER, part)
        for part in (ALLOCATOR_BENCHES[:1], ALLOCATOR_BENCHES[1:])
    ]


def core_jobs(source: Source, unknown_power_up: bool) -> list[BenchJob]:
    """Two jobs for a whole core, since its last bench takes about as long as the others."""
    design, core = source.design, source.core_text()
    verilog = (without_power_up_values(core) if unknown_power_up else core) + source.allocator_text
    benches = benches_for(design)
    return [
        BenchJob(label(design), design, verilog, top_of(core), tuple(part))
        for part in (benches[-1:], benches[:-1])
    ]


def benches_for(design: Design) -> list[str]:
    """The modules of ``beambits_sim.benches`` that test a core, with the longest last."""
    of_options = {
        "grid": design.block_mark,
        "clocks": design.register_clock,
        "fifo": design.fifo_words,
    }
    further = [name for name, has in of_options.items() if has]
    if not design.closed_loop:
        left_out = [] if design.has_algorithm_1 else ["allocator"]
        if design.block_mark:  # These drive the port with no marks.
            left_out += ["adc", "faults"]
        return further + [name for name in BENCHES if name not in left_out]
    own = {"link": design.link_bits, "look_ahead": design.look_ahead}
    return [
        "registers",
        *further,
        *([name for name, has in own.items() if has] or ["packer", "loop"]),
    ]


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
    if design.samples_per_clock > 1:
        kind += f", {design.samples_per_clock} samples a clock"
    return f"{design.max_chains} chains, {design.max_bits} bits, {design.lanes} lanes, {kind}"


def run_benches(
    simulation: Simulation,
    design: Design,
    folder: Path,
    benches: Sequence[str],
    settings: Mapping[str, str],
    briefing: Briefing,
) -> None:
    """Runs the benches, and leaves their results in ``folder``.

    The simulator's exit status says nothing of them.
    """
    (folder / BRIEFING).write_bytes(pickle.dumps(briefing))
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
    output = run_tool(
        "The regression", simulation.command, folder, limit_s=_TIME_LIMIT_S, env=env, check=False
    )
    listener = Listener(briefing.checks_of_state)
    if complaint := listener.hear(output):
        (folder / _COMPLAINT).write_text(str(complaint), "utf-8")
    if listener.excused:
        (folder / EXCUSED).write_text(listener.excused, "utf-8")


def cases_in(folder: Path) -> list[ElementTree.Element]:
    """The tests that ran. If the design complained and none says so, one more does, and fails."""
    cases = _tests_in(folder)
    if (file := folder / _COMPLAINT).exists():
        complaint = file.read_text("utf-8")
        if not any(complaint in (fault_of(case) or "") for case in cases):
            cases.append(ElementTree.Element("testcase", name="the_rtl_raises_no_error"))
            ElementTree.SubElement(cases[-1], "failure", message=complaint)
    return cases


def log_of(folder: Path) -> str:
    """Returns all that the simulator and the design printed."""
    return (folder / LOG).read_text(errors="replace").replace(f"{RESET_MARK}\n", "")


def _tests_in(folder: Path) -> list[ElementTree.Element]:
    """The tests that cocotb ran. If the simulator left no results, one failed test says why."""
    try:
        cases = ElementTree.parse(folder / "results.xml").iter("testcase")
    except (OSError, ElementTree.ParseError):
        if "No tests left after filtering" in log_of(folder):
            return []
        case = ElementTree.Element("testcase", name="simulator")
        ElementTree.SubElement(case, "error", message=last_words(folder / LOG))
        return [case]
    return [case for case in cases if case.find("skipped") is None]


def fault_of(case: ElementTree.Element) -> str | None:
    fault = next((child for child in case if child.tag in ("failure", "error")), None)
    if fault is None:
        return None
    return (fault.get("message") or fault.get("type") or "failed").strip()
