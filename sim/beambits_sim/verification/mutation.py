"""Mutation testing: Yosys puts faults into the design, and the regression must find them."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from beambits.base.calls import public
from beambits.base.errors import DeviceError, InputError, message_of, warn
from beambits.base.inputs import Inputs
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits_rtl import Design
from beambits_rtl.allocator.ports import core_pins
from beambits_sim.benches.briefing import Briefing
from beambits_sim.benches.covered import CoverageTotals
from beambits_sim.benches.playing import PLAYER, player
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cocotb_sim import build_simulation
from beambits_sim.toolchain.processes import run_tool, worker_pool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.user_allocator import AllocatorRtl, Defines, Folders, for_yosys
from beambits_sim.toolchain.wrapper import wrapper
from beambits_sim.verification.jobs import (
    ALLOCATOR_BENCHES,
    BENCHES,
    cases_in,
    fault_of,
    run_benches,
)
from beambits_sim.verification.netlist import Netlist
from beambits_sim.verification.regression import SMALL
from beambits_sim.verification.subject import RuleName, briefing_for

_TIME_LIMIT_S = 1200.0
_SELECT_BITS = 16
_NARROWED = "beambits_narrowed_allocator"
_BANK_SHARE = 20  # One mutant in this many goes to the comparator bank.

# Constants are propagated and unused logic removed first, so that faults land on real logic.
_PREPARE = """
{read}
prep -flatten -top {top}
opt -purge
wreduce
opt_clean
write_rtlil top.il
write_json top.json
"""

# Compares the two designs at every register and output, from any state of three clocks before.
# Logic that the fault does not reach is merged, which leaves the solver little to do.
# The proof needs no initial values, and Yosys refuses one on a register that is stuck.
_COMPARE = """
read_rtlil top.il
setattr -unset init
copy {top} gold
{fault}
rename {top} gate
memory_map
dffunmap
rename -hide w:* t:$dff %co:+[Q] %d
opt_clean
equiv_make gold gate both
hierarchy -top both
opt_merge -share_all
equiv_simple -seq 3
tee -o status.txt equiv_status
"""


@dataclass(frozen=True)
class Mutant:
    """One bit of one cell's port, inverted, stuck, or made to depend on another bit.

    ``feeds`` names the nearest signal downstream. ``killed_by`` is the first test that failed.
    ``equivalent`` says that a solver proved that the fault never changes a register or an output.
    """

    number: int
    fault: str
    feeds: str
    killed_by: str | None
    equivalent: bool


@dataclass(frozen=True)
class _Target:
    """A source's module ``top``, the cells that may get faults, and the benches to find them."""

    source: Source
    top: str
    cells: str
    benches: Sequence[str]


@public
def mutate(
    count: int = 200,
    *,
    seed: int = 1,
    design: Design | None = None,
    allocator_rtl: AllocatorRtl | None = None,
    allocator_top: str | None = None,
    allocator_include: Folders | None = None,
    allocator_define: Defines | None = None,
    allocator_input: Inputs | None = None,
    allocator: RuleName | None = None,
    tolerance_db: float = 0.0,
    progress: Progress = no_progress,
) -> list[Mutant]:
    """Runs the regression on each of ``count`` mutants of the small design, on Verilator.

    Parameters
    ----------
    allocator_rtl : with the settings after it, as :func:`verify` takes them. The faults then go
        into that allocator alone.
    design : the size for that allocator; by default the small design's
    """
    if not 1 <= count < 2**_SELECT_BITS:
        raise InputError(f"count cannot be {count}; choose 1 to {2**_SELECT_BITS - 1}")
    own = allocator_rtl, allocator_top, allocator_include, allocator_define, allocator_input
    source = Source.around(design or SMALL, *own)
    briefing = briefing_for(source, allocator, tolerance_db, allocator_input)
    if source.allocator:
        groups = [(_Target(source, _NARROWED, "c:*", ALLOCATOR_BENCHES), count)]
    elif design:
        raise InputError(f"only your own allocator takes a size; add {setting('allocator_rtl')}")
    else:
        in_bank = count // _BANK_SHARE
        with_bank = Source(replace(SMALL, external_comparators=False))
        groups = [
            (_Target(source, SMALL.name, "c:*", BENCHES), count - in_bank),
            (_Target(with_bank, SMALL.name, "c:*bank_?i.* c:*bank_?q.*", BENCHES), in_bank),
        ]
    mutants: list[Mutant] = []
    with (
        scratch_folder("mutate") as root,
        worker_pool(os.cpu_count() or 1) as pool,
    ):
        building = [
            pool.submit(_Batch, root, *group, seed, briefing) for group in groups if group[1]
        ]
        batches = [batch.result() for batch in building]
        jobs = [
            pool.submit(batch.judge, at) for batch in batches for at in range(len(batch.faults))
        ]
        for number, job in enumerate(jobs, 1):
            mutants.append(replace(job.result(), number=number))
            progress(number, len(jobs))
    return mutants


class _Batch:
    """Mutants of one design. They share a build, in which an input selects the active one."""

    def __init__(
        self, root: Path, target: _Target, count: int, seed: int, briefing: Briefing
    ) -> None:
        self._folder = folder = Path(tempfile.mkdtemp(dir=root))
        self._target = target
        self._briefing = briefing
        self._settings = {"COCOTB_RANDOM_SEED": str(seed), "COCOTB_MAX_FAILURES": "1"}
        prepare = _PREPARE.format(read=_write_source(target.source, folder), top=target.top)
        _yosys(
            folder, f"{prepare}mutate -list {2 * count + 8} -seed {seed} -o list.ys {target.cells}"
        )
        modules = json.loads((folder / "top.json").read_text())["modules"]
        self._netlist = Netlist(modules[target.top])
        listed = (folder / "list.ys").read_text().splitlines()
        self.faults = [fault for fault in listed if self._is_in_logic(fault)][:count]

        selected = (f"{f} -ctrl mutant {_SELECT_BITS} {n}" for n, f in enumerate(self.faults, 1))
        script = ["read_rtlil top.il", *selected, "opt_clean", "write_verilog -noattr mutants.v"]
        _yosys(folder, "\n".join(script))
        verilog, top = (folder / "mutants.v").read_text(), target.top
        if target.source.allocator:
            verilog, top = player(target.source.design, top, has_mutants=True) + verilog, PLAYER
        self._simulation = build_simulation("verilator", verilog, top=top)
        if failure := self._first_failure(0):
            raise DeviceError(f"{failure} fails with no fault active; run beambits verify")
        if covered := CoverageTotals.load(
            folder / "0"
        ):  # So that a mutant that hangs is soon found.
            limit = 4 * covered.stimulus.longest_allocation + 100
            self._settings["BEAMBITS_ALLOCATION_LIMIT"] = str(limit)

    def _describe(self, fault: str) -> tuple[str, str]:
        return self._netlist.describe(dict(re.findall(r"-(\w+) (\S+)", fault)))

    def _is_in_logic(self, fault: str) -> bool:
        """Whether a fault lies in real logic.

        A fault in a clock pin would make a second clock. The tied-off enables and resets of a
        memory's read port are no circuit at all, and Yosys refuses to drive them.
        """
        is_tied_off = re.search(r"RD_(EN|ARST|SRST)\[.*\(constant", self._describe(fault)[0])
        return "CLK " not in fault and not is_tied_off

    def judge(self, index: int) -> Mutant:
        fault = self.faults[index]
        number = index + 1
        killed_by = self._first_failure(number)
        equivalent = not killed_by and self._proved_equivalent(number, fault)
        return Mutant(number, *self._describe(fault), killed_by, equivalent)

    def _first_failure(self, number: int) -> str | None:
        folder = self._folder / str(number)
        folder.mkdir()
        settings = self._settings | {"BEAMBITS_MUTANT": str(number)}
        design, benches = self._target.source.design, self._target.benches
        run_benches(self._simulation, design, folder, benches, settings, self._briefing)
        return next((case.get("name") for case in cases_in(folder) if fault_of(case)), None)

    def _proved_equivalent(self, number: int, fault: str) -> bool:
        folder = self._folder / str(number)
        shutil.copy(self._folder / "top.il", folder)
        try:
            _yosys(folder, _COMPARE.format(fault=fault, top=self._target.top))
        except DeviceError as error:  # The other mutants' verdicts are worth keeping.
            warn(
                f"a mutant counts as a survivor, since its proof could not run: {message_of(error)}"
            )
            return False
        return "Equivalence successfully proven" in (folder / "status.txt").read_text()


def _write_source(source: Source, folder: Path) -> str:
    """Writes what is to be mutated, and returns the Yosys commands that read it.

    The bits of an allocator's inputs that the core never sets are tied low, so that no fault lands
    on logic that only they could reach.
    """
    if not source.allocator:
        (folder / "top.v").write_text(source.text())
        return "read_verilog top.v"
    design = source.design
    pins = {name: name for name in core_pins(design)}
    pins["chains"] = f"chains & 16'd{2 ** design.max_chains.bit_length() - 1}"
    pins["budget_bits"] = f"budget_bits & 4'd{2**design.resolution_width - 1}"
    pins["s_axis_gain_tdata"] = "{1'b0, s_axis_gain_tdata[30:0]}"
    (folder / "top.v").write_text(wrapper(design, _NARROWED, design.allocator_module, pins))
    return f"{for_yosys(source.allocator, design, folder)}\nread_verilog top.v"


def _yosys(folder: Path, script: str) -> None:
    (folder / "job.ys").write_text(script + "\n")
    run_tool("Yosys", [tools.yosys().require(), "-q", "job.ys"], folder, limit_s=_TIME_LIMIT_S)
