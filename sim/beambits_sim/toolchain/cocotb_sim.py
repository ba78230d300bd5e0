"""Building and starting a simulator with cocotb in it.

cocotb's own runner is not used: it sets no time limit, leaves the simulator running if it is
killed, and compiles as SystemVerilog, under which Icarus starts combinational blocks at X.
"""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

import find_libpython
from cocotb_tools import config

from beambits.base.errors import DeviceError, InputError
from beambits_rtl.verilog import top_of
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cache import BUILD_LIMIT_S, cached
from beambits_sim.toolchain.processes import run_tool
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.verilate import verilate

SimulatorName = Literal["icarus", "verilator"]

WAVES = "dump.vcd"  # In the simulator's working folder.
COVERAGE = "coverage.dat"

_PORTS = (
    "aclk",
    "aresetn",
    "s_axi*",
    "m_axi*",
    "comparator_enable",
    "allocation_applied",
    "block_damaged",
    "flushing",
    "irq",
    "mutant",
    "cocotb_clock",
    "go",
    "done",
)
_ICARUS_WAVES = """module waves;
  initial begin $dumpfile("{file}"); $dumpvars(0, {top}); end
endmodule
"""


@dataclass(frozen=True)
class Simulation:
    """A built simulation: the command that starts it."""

    command: Sequence[str | Path]
    simulator: SimulatorName
    top: str

    def environment(self, modules: Sequence[str], settings: Mapping[str, str]) -> dict[str, str]:
        """The environment variables that make it run the cocotb tests in ``modules``."""
        libpython = find_libpython.find_libpython()
        if libpython is None:
            package = f"libpython{sys.version_info.major}.{sys.version_info.minor}"
            raise DeviceError(f"cocotb needs Python's shared library; install {package}")
        return {
            "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
            "PYGPI_PYTHON_BIN": sys.executable,
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "COCOTB_TOPLEVEL": self.top,
            "COCOTB_TEST_MODULES": ",".join(modules),
            "COCOTB_TRUST_INERTIAL_WRITES": str(int(self.simulator == "verilator")),
            "COCOTB_REWRITE_ASSERTION_FILES": "*/beambits_sim/benches/*.py",
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "OPENBLAS_NUM_THREADS": "1",
            **settings,
        }


def check_waves(waves: Path) -> None:
    """Refuses a name for a waveform that is taken, or cannot be written."""
    if waves.exists() or not os.access(waves.absolute().parent, os.W_OK):
        raise InputError(f"{waves} exists already or cannot be written; choose another name")


def simulation_of(simulator: SimulatorName, source: Source, *, waves: bool = False) -> Simulation:
    """The simulation of a whole core. A user's allocator may be in SystemVerilog."""
    systemverilog = source.design.external_allocator
    return build_simulation(simulator, source.text(), waves=waves, systemverilog=systemverilog)


def build_simulation(
    simulator: SimulatorName,
    verilog: str,
    *,
    waves: bool = False,
    coverage: bool = False,
    top: str | None = None,
    systemverilog: bool = False,
) -> Simulation:
    """Builds it, or finds it in the cache. Verilator always reads SystemVerilog."""
    top = top or top_of(verilog)
    if simulator == "icarus":
        vvp = tools.icarus().require().with_name("vvp")
        program = _icarus(verilog, top, waves, systemverilog)
        return Simulation(
            [vvp, "-n", "-m", config.lib_entry("vpi", "icarus"), program], simulator, top
        )

    # Showing cocotb only the ports leaves Verilator free to optimise the rest.
    ports = [f'public_flat_rw -module "{top}" -var "{port}"' for port in _PORTS]
    files = {
        "ports.vlt": "\n".join(["`verilator_config", *ports, ""]),
        "top.v": verilog,
        "main.cpp": (config.share_dir / "lib" / "verilator" / "verilator.cpp").read_text(),
    }
    # The program itself says where cocotb's libraries are, since macOS drops a loader's variables
    # on the way through a shell. The linker reads that path from a file, as make would split it.
    libraries = str(config.libs_dir).replace("\\", "\\\\").replace('"', '\\"')
    files["cocotb.rsp"] = f'-L"{libraries}" -Xlinker -rpath -Xlinker "{libraries}"\n'
    options = ["--vpi", "-LDFLAGS", "@../cocotb.rsp -lcocotbvpi_verilator"]
    if waves:
        options.append("--trace")
    if coverage:
        options += ["--coverage-line", "--coverage-toggle"]
    name = f"cocotb-{metadata.version('cocotb')}"
    program = verilate(name, files, options, optimise="-O1", top=top)
    command: list[str | Path] = [program, f"+verilator+error+limit+{2**31 - 1}"]
    if waves:
        command.append("--trace")
    return Simulation(command, simulator, top)


def _icarus(verilog: str, top: str, waves: bool, systemverilog: bool) -> Path:
    icarus = tools.icarus()
    language = "-g2012" if systemverilog else "-g2005"

    def build(folder: Path) -> Path:
        (folder / "top.v").write_text(
            "`timescale 1ns/1ps\n" + verilog + _ICARUS_WAVES.format(file=WAVES, top=top), "utf-8"
        )
        tops = ["-s", top]
        if waves:
            tops += ["-s", "waves"]
        command = [str(icarus.require()), language, *tops, "-o", "top.vvp", "top.v"]
        run_tool("Icarus Verilog", command, folder, limit_s=BUILD_LIMIT_S)
        return folder / "top.vvp"

    return cached("icarus.vvp", [verilog, top, language, waves, icarus.path, icarus.version], build)
