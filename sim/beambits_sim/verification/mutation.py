"""Mutation testing: Yosys puts faults into the design, and the regression must find them."""

import json
import os
import re
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from beambits.base.calls import public
from beambits.base.errors import DeviceError, InputError, message_of, warn
from beambits.base.progress import Progress, no_progress
from beambits_rtl import Design
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cocotb_sim import build_simulation
from beambits_sim.toolchain.processes import run_tool, worker_pool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source
from beambits_sim.verification.netlist import Netlist
from beambits_sim.verification.regression import BENCHES, SMALL, cases_in, fault_of, run_benches

TOP = SMALL.name
_TIME_LIMIT_S = 1200.0
_SELECT_BITS = 16
_BANK_SHARE = 20  # One mutant in so many goes to the comparator bank.

# Constants are propagated and unused logic removed first, so that faults land on real logic.
_PREPARE = f"""
read_verilog top.v
prep -flatten -top {TOP}
opt -purge
wreduce
opt_clean
write_rtlil top.il
write_json top.json
"""

# Compares the two designs at every register and output, from any state of three clocks before.
# Logic that the fault does not reach is merged, which leaves the solver little to do.
# The proof needs no initial values, and Yosys refuses one on a register that is stuck.
_COMPARE = f"""
read_rtlil top.il
setattr -unset init
copy {TOP} gold
{{fault}}
rename {TOP} gate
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


@public
def mutate(count: int = 200, *, seed: int = 1, progress: Progress = no_progress) -> list[Mutant]:
    """Runs the regression on each of ``count`` mutants of the small design, on Verilator."""
    if not 1 <= count < 2**_SELECT_BITS:
        raise InputError(f"count cannot be {count}; choose 1 to {2**_SELECT_BITS - 1}")
    in_bank = count // _BANK_SHARE
    groups = [
        (SMALL, count - in_bank, "c:*"),
        (replace(SMALL, external_comparators=False), in_bank, "c:*bank_?i.* c:*bank_?q.*"),
    ]
    mutants: list[Mutant] = []
    with (
        scratch_folder("mutate") as root,
        worker_pool(os.cpu_count() or 1) as pool,
    ):
        building = [pool.submit(_Batch, root, *group, seed) for group in groups if group[1]]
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

    def __init__(self, root: Path, design: Design, count: int, cells: str, seed: int) -> None:
        self._folder = folder = Path(tempfile.mkdtemp(dir=root))
        self._design = design
        self._seed = seed
        (folder / "top.v").write_text(Source(design).text())
        _yosys(folder, f"{_PREPARE}mutate -list {2 * count + 8} -seed {seed} -o list.ys {cells}")
        self._netlist = Netlist(json.loads((folder / "top.json").read_text())["modules"][TOP])
        listed = (folder / "list.ys").read_text().splitlines()
        self.faults = [fault for fault in listed if self._is_in_logic(fault)][:count]

        selected = (f"{f} -ctrl mutant {_SELECT_BITS} {n}" for n, f in enumerate(self.faults, 1))
        script = ["read_rtlil top.il", *selected, "opt_clean", "write_verilog -noattr mutants.v"]
        _yosys(folder, "\n".join(script))
        self._simulation = build_simulation("verilator", (folder / "mutants.v").read_text())
        if failure := self._first_failure(0):
            raise DeviceError(f"{failure} fails with no fault active; run beambits verify")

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
        settings = {
            "BEAMBITS_MUTANT": str(number),
            "COCOTB_RANDOM_SEED": str(self._seed),
            "COCOTB_MAX_FAILURES": "1",
        }
        run_benches(self._simulation, self._design, folder, BENCHES, settings)
        return next((case.get("name") for case in cases_in(folder) if fault_of(case)), None)

    def _proved_equivalent(self, number: int, fault: str) -> bool:
        folder = self._folder / str(number)
        shutil.copy(self._folder / "top.il", folder)
        try:
            _yosys(folder, _COMPARE.format(fault=fault))
        except DeviceError as error:  # The other mutants' verdicts are worth keeping.
            warn(
                f"a mutant counts as a survivor, since its proof could not run: {message_of(error)}"
            )
            return False
        return "Equivalence successfully proven" in (folder / "status.txt").read_text()


def _yosys(folder: Path, script: str) -> None:
    (folder / "job.ys").write_text(script + "\n")
    run_tool("Yosys", [tools.yosys().require(), "-q", "job.ys"], folder, limit_s=_TIME_LIMIT_S)
