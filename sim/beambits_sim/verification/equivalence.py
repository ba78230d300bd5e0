"""Proves that the Verilog, with its rewritten clocked logic, is the circuit that Amaranth gave."""

import re
from pathlib import Path

from beambits.base.errors import DeviceError
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.processes import last_words, run_tool

_TIME_LIMIT_S = 1200.0

# Wires of the same name are paired, and each pair is proved equal given that the others are.
_SCRIPT = """read_rtlil amaranth.il
{prepare}
design -stash gold
read_verilog -nomem2reg core.v
{prepare}
design -stash gate
design -copy-from gold -as gold {top}
design -copy-from gate -as gate {top}
equiv_make gold gate pairs
hierarchy -top pairs
opt_merge -share_all
opt_clean
equiv_simple -short
equiv_induct -seq 2
equiv_status
"""
# The proof needs no initial values, and Yosys refuses one on a wire whose register it has removed.
_PREPARE = """hierarchy -top {top}
proc -norom
flatten
memory_collect
memory_map
setattr -unset init
opt_expr
wreduce
opt_clean"""


def is_equivalent(folder: Path, rtlil: str, verilog: str, top: str) -> bool:
    """Whether, from equal states, both have equal outputs and states for all time."""
    folder.mkdir()
    (folder / "amaranth.il").write_text(rtlil)
    (folder / "core.v").write_text(verilog)
    (folder / "job.ys").write_text(_SCRIPT.format(prepare=_PREPARE.format(top=top), top=top))
    command: list[str | Path] = [tools.yosys().require(), "-s", "job.ys"]
    log = run_tool("Yosys", command, folder, limit_s=_TIME_LIMIT_S)
    counts = re.search(r"Of those cells (\d+) are proven and (\d+) are unproven", log)
    if not counts:
        raise DeviceError(f"Yosys compared nothing: {last_words(folder / 'tool.log')}")
    proven, unproven = map(int, counts.groups())
    return proven > 0 and unproven == 0
