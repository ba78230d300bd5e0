"""Whether a user's Verilog can be simulated, found without building it."""

import re
from pathlib import Path

from beambits.base.errors import InputError
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cache import BUILD_LIMIT_S
from beambits_sim.toolchain.processes import ToolFailed, run_tool
from beambits_sim.toolchain.scratch import scratch_folder
from beambits_sim.toolchain.source import Source
from beambits_sim.toolchain.verilate import LANGUAGE_OPTIONS, link_verilator

_SOCKET = "beambits_socket"
_OPTIONAL = ("m_axis_code_tuser", "allocation_applied", "irq")  # Early cores lack them.


def lint(source: Source, *, icarus: bool) -> None:
    """Refuses a user's Verilog unless it elaborates and has every port of the core.

    Icarus judges if it is asked for and is here. Otherwise Verilator does, with no C++ compiler.
    """
    if source.verilog is None:
        return
    with scratch_folder("lint") as folder:
        (folder / "top.v").write_text(source.core_text(), "utf-8")
        (folder / "ports.v").write_text(_socket(source))
        command: list[str | Path]
        if icarus and (iverilog := tools.icarus().path):
            what = "Icarus Verilog"
            env = {}
            language = "-g2012" if source.design.external_allocator else "-g2005"
            command = [iverilog, language, "-t", "null", "-s", _SOCKET]
        else:
            what = "Verilator"
            env = link_verilator(folder)
            command = [tools.verilator().require(), "--lint-only", *LANGUAGE_OPTIONS]
            command += ["--top-module", _SOCKET, "-Werror-PINNOTFOUND"]
        try:
            run_tool(what, [*command, "top.v", "ports.v"], folder, limit_s=BUILD_LIMIT_S, env=env)
        except ToolFailed as error:
            cause = str(error).replace("top.v:", f"{source.verilog.name}:")
            raise InputError(
                f"{source.verilog.name} is not usable Verilog; correct it, or start from "
                f"beambits generate. {cause}"
            ) from None


def _socket(source: Source) -> str:
    """A module that names each port of the generated top level, less those that are optional."""
    top = source.design.name
    ports = re.search(
        rf"^module {top}\((.*?)\);", Source(source.design).core_text(), flags=re.M | re.S
    )
    assert ports
    pins = ",\n".join(
        f"    .{port.strip()}()" for port in ports[1].split(",") if port.strip() not in _OPTIONAL
    )
    return f"module {_SOCKET};\n  {top} core(\n{pins});\nendmodule\n"
