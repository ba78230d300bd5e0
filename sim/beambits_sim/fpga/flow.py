"""Yosys and nextpnr, from Verilog to a routed ECP5 design."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from beambits.base.progress import Progress
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.processes import run_tool

REPORTS = ("yosys.log", "nextpnr.log", "report.json")
TIME_LIMIT_S = 7200.0
_WHOLE = 6  # The work, in which Yosys's part is about 1.


@dataclass(frozen=True)
class Clock:
    """One clock's timing after routing."""

    needed_mhz: float
    achieved_mhz: float

    @property
    def met(self) -> bool:
        return self.achieved_mhz >= self.needed_mhz


@dataclass(frozen=True)
class Area:
    """The cells that a design uses.

    ``luts`` counts LUT4s used for logic, carries and distributed RAM.
    """

    luts: int
    flip_flops: int
    multipliers: int
    block_rams: int


def route(
    folder: Path,
    verilog: str,
    top: str,
    options: Sequence[str],
    *,
    seed: int,
    first: str = "",
    then: str = "",
    progress: Progress,
) -> tuple[Area, list[Clock]]:
    """Synthesises, places and routes Verilog, and returns its area and its clocks.

    It works in ``folder``, and leaves the ``REPORTS`` there. A clock that fails does not raise.

    ``options`` go to nextpnr. Yosys runs the commands ``first`` before it reads the Verilog, and
    ``then`` on the netlist.
    """
    yosys = tools.yosys().require()
    nextpnr = tools.nextpnr().require()
    (folder / "top.v").write_text(verilog, "utf-8")
    # Without -nowidelut, Yosys spends up to eight LUT4s on one function to save a level of logic.
    script = f"{first}\nread_verilog top.v\nsynth_ecp5 -nowidelut -top {top} -json top.json\n{then}"
    (folder / "synth.ys").write_text(script)
    progress(0, _WHOLE)
    run_tool("Yosys", [yosys, "-q", "-l", "yosys.log", "synth.ys"], folder, limit_s=TIME_LIMIT_S)
    progress(1, _WHOLE)
    place = [str(nextpnr), *options, "--json", "top.json", "--seed", f"{seed}"]
    place += ["--placer-heap-timingweight", "40"]  # At the usual 10, control logic is spread thin.
    place += ["--timing-allow-fail", "--report", "report.json", "-q", "-l", "nextpnr.log"]
    run_tool("nextpnr", place, folder, limit_s=TIME_LIMIT_S)
    progress(_WHOLE, _WHOLE)

    report = json.loads((folder / "report.json").read_text())
    cells = ("TRELLIS_COMB", "TRELLIS_FF", "MULT18X18D", "DP16KD")
    area = Area(*(report["utilization"][cell]["used"] for cell in cells))
    return area, [Clock(each["constraint"], each["achieved"]) for each in report["fmax"].values()]
