"""Mutation testing: Yosys puts faults into the design, and the regression must find them."""

import json
import os
import re
import tempfile
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from beambits.errors import DeviceError, InputError
from beambits.session.engine import Progress, no_progress
from beambits_rtl import Design
from beambits_rtl.verilog import TOP
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cocotb_sim import Simulation, build_simulation
from beambits_sim.toolchain.processes import run_tool, worker_pool
from beambits_sim.toolchain.source import Source
from beambits_sim.verification.regression import BENCHES, SMALL, cases_in, fault_of, run_benches

_TIME_LIMIT_S = 1200.0
_SELECT_BITS = 16
_BANK_SHARE = 20  # One mutant in so many goes to the comparator bank.

# Constants are propagated and unused logic removed first, so that faults land on real logic.
_PREPARE = f"""
read_verilog top.v
prep -flatten -top {TOP}
opt -nodffe -nosdff -purge
wreduce
opt_clean
"""


@dataclass(frozen=True)
class Mutant:
    """One bit of one cell's port, inverted, stuck, or made to depend on another bit.

    ``feeds`` names the nearest signals downstream. ``killed_by`` is the first test that failed.
    """

    number: int
    fault: str
    feeds: str
    killed_by: str | None = None


def mutate(count: int = 200, *, seed: int = 1, progress: Progress = no_progress) -> list[Mutant]:
    """Runs the regression on each of ``count`` mutants of the small design, on Verilator.

    All mutants of a design share one build, in which an input selects the active one.
    """
    if not 1 <= count < 2**_SELECT_BITS:
        raise InputError(f"count cannot be {count}; choose 1 to {2**_SELECT_BITS - 1}")
    in_bank = count // _BANK_SHARE
    groups = [
        (SMALL, count - in_bank, "c:*"),
        (replace(SMALL, external_comparators=False), in_bank, "c:*converter.bank_*"),
    ]
    mutants: list[Mutant] = []
    with (
        tempfile.TemporaryDirectory(prefix="beambits-mutate-") as root,
        worker_pool(os.cpu_count() or 1) as pool,
    ):
        for design, wanted, cells in (group for group in groups if group[1]):
            folder = Path(tempfile.mkdtemp(dir=root))
            faults = _insert_faults(folder, design, wanted, cells, seed)
            simulation = build_simulation("verilator", (folder / "mutants.v").read_text())
            jobs = [
                pool.submit(_first_failure, simulation, design, folder, n, seed)
                for n in range(len(faults) + 1)
            ]
            if failure := jobs[0].result():
                raise DeviceError(f"{failure} fails with no fault active; run beambits verify")
            for (fault, feeds), job in zip(faults, jobs[1:], strict=True):
                mutants.append(Mutant(len(mutants) + 1, fault, feeds, job.result()))
                progress(len(mutants), count)
    return mutants


def _insert_faults(
    folder: Path, design: Design, count: int, cells: str, seed: int
) -> list[tuple[str, str]]:
    """Writes ``mutants.v``, and returns what each of its faults is and what it feeds."""

    def yosys(script: str) -> None:
        (folder / "job.ys").write_text(script)
        run_tool("Yosys", [tools.yosys().require(), "-q", "job.ys"], folder, limit_s=_TIME_LIMIT_S)

    (folder / "top.v").write_text(Source(design).text())
    listing = f"mutate -list {2 * count + 8} -seed {seed} -o list.ys {cells}"
    yosys(f"{_PREPARE}write_rtlil top.il\nwrite_json top.json\n{listing}\n")
    # A fault in a clock pin would make a second clock, which is not a fault of the logic.
    faults = [line for line in (folder / "list.ys").read_text().splitlines() if "CLK " not in line][
        :count
    ]
    selected = (f"{fault} -ctrl mutant {_SELECT_BITS} {n}" for n, fault in enumerate(faults, 1))
    yosys(
        "\n".join(["read_rtlil top.il", *selected, "opt_clean", "write_verilog -noattr mutants.v"])
    )
    netlist = _Netlist(json.loads((folder / "top.json").read_text())["modules"][TOP])
    return [netlist.describe(dict(re.findall(r"-(\w+) (\S+)", fault))) for fault in faults]


def _first_failure(
    simulation: Simulation, design: Design, parent: Path, number: int, seed: int
) -> str | None:
    folder = parent / str(number)
    folder.mkdir()
    settings = {
        "BEAMBITS_MUTANT": str(number),
        "COCOTB_RANDOM_SEED": str(seed),
        "COCOTB_MAX_FAILURES": "1",
    }
    run_benches(simulation, design, folder, BENCHES, settings)
    return next((case.get("name") for case in cases_in(folder) if fault_of(case)), None)


class _Netlist:
    """Yosys's cells have numbers for names; this finds the signals near one."""

    def __init__(self, module: dict[str, Any]) -> None:
        self._cells = module["cells"]
        self._names: dict[int, str] = {}
        for name, net in sorted(module["netnames"].items(), key=lambda item: -len(item[0])):
            if not re.search(r"\$|_\d+_$", name):
                self._names |= {bit: f"{name}[{at}]" for at, bit in enumerate(net["bits"])}
        self._readers: dict[int, list[str]] = {}
        for name, cell in self._cells.items():
            for bit in self._bits(cell, "input"):
                self._readers.setdefault(bit, []).append(name)

    def describe(self, fault: dict[str, str]) -> tuple[str, str]:
        cell = self._cells[fault["cell"]]
        mode = fault["mode"] + (f" by bit {fault['ctrlbit']}" if "ctrlbit" in fault else "")
        bit = cell["connections"][fault["port"]][int(fault["portbit"])]
        net = self._names.get(bit, f"constant {bit}" if isinstance(bit, str) else "")
        what = f"{mode} on {fault['port']}[{fault['portbit']}] of {cell['type'].lstrip('$')}"
        return what + (f" ({net})" if net else ""), self._feeds(fault["cell"])

    def _feeds(self, start: str) -> str:
        queue, seen = deque([start]), {start}
        while queue:
            outputs = self._bits(self._cells[queue.popleft()], "output")
            if named := [
                self._names[bit].partition("[")[0] for bit in outputs if bit in self._names
            ]:
                return named[0]
            readers = sorted(
                {reader for bit in outputs for reader in self._readers.get(bit, [])} - seen
            )
            seen.update(readers)
            queue.extend(readers)
        return "nothing"

    @staticmethod
    def _bits(cell: dict[str, Any], direction: str) -> list[int]:
        ports = (port for port, way in cell["port_directions"].items() if way == direction)
        return [bit for port in ports for bit in cell["connections"][port] if isinstance(bit, int)]
