"""The Verilog module that fits a user's allocator to the core's ports."""

import re
from collections.abc import Mapping

from beambits_rtl import Design
from beambits_rtl.allocator.ports import INPUT, Pin, core_pins
from beambits_rtl.verilog import waived
from beambits_sim.toolchain.hdl.snapshot import TIMESCALE

SIZES = {"MAX_CHAINS": "max_chains", "MAX_BITS": "max_bits"}
"""The parameters that the core sets, with the design's options that they get."""

_HLS_NAMES = {"ap_clk": "aclk", "ap_rst_n": "aresetn", "ap_rst": "aresetn"}
_ACTIVE_HIGH = "ap_rst"
_TIED_HIGH = ("s_axis_gain_tkeep", "s_axis_gain_tstrb", "ap_start", "ap_continue", "ap_ce")
_TIED_LOW = ("s_axis_gain_tuser", "s_axis_gain_tid", "s_axis_gain_tdest")


def role_of(port: str) -> str:
    """Returns the core's name for a module's port.

    >>> role_of("s_axis_gain_TDATA"), role_of("ap_rst_n")
    ('s_axis_gain_tdata', 'aresetn')
    """
    return _HLS_NAMES.get(port.lower(), port.lower())


def roles_of(pins: Mapping[str, Pin]) -> dict[str, str]:
    """Returns the port that plays each role. One of just that name is preferred."""
    roles = {role_of(port): port for port in pins}
    roles |= {port: port for port in pins if port == role_of(port)}
    roles |= {port: port for port in pins if port not in roles.values()}
    return {role: port for role, port in roles.items() if not _is_tied(role, pins[port])}


def _is_tied(role: str, pin: Pin) -> bool:
    return pin.direction == "input" and role in (*_TIED_HIGH, *_TIED_LOW)


def connections(pins: Mapping[str, Pin], design: Design) -> dict[str, str]:
    """Returns the expression that each of a module's ports is connected to, in the wrapper."""
    roles, connected = roles_of(pins), {}
    for name in core_pins(design):
        if port := roles.get(name.removeprefix(INPUT)):
            connected[port] = f"~{name}" if port.lower() == _ACTIVE_HIGH else name
    for port, pin in pins.items():
        if _is_tied(role := role_of(port), pin):
            connected[port] = f"{pin.width}'d{(2**pin.width - 1) * (role in _TIED_HIGH)}"
    return connected


def port_list(design: Design) -> str:
    """The declarations of an allocator's ports, for a module's header."""
    return ",\n".join(
        f"    {pin.direction} wire [{pin.width - 1}:0] {name}".replace(" [0:0]", "")
        for name, pin in core_pins(design).items()
    )


def wrapper(
    design: Design,
    name: str,
    inner: str,
    pins: Mapping[str, str],
    parameters: Mapping[str, int] | None = None,
) -> str:
    """A module with an allocator's ports around ``inner``, whose ``pins`` get those expressions."""
    inner = _escaped(inner)
    overrides = ", ".join(f".{key}({value})" for key, value in (parameters or {}).items())
    if overrides:
        inner += f" #({overrides})"
    wires = ",\n".join(f"      .{_escaped(pin)}({value})" for pin, value in pins.items())
    return f"{TIMESCALE}\n" + waived(
        f"module {name} (\n{port_list(design)}\n);\n  {inner} inner (\n{wires}\n  );\nendmodule\n"
    )


def _escaped(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][\w$]*", name, flags=re.A) else f"\\{name} "
