"""The ports of an allocator, which are the same for the built-in one and for a user's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from amaranth import Shape
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from beambits.base.formats import SHED_BITS
from beambits_rtl.design import Design
from beambits_rtl.pipeline import axi_stream

CLOCKING = ("aclk", "aresetn")
"""The ports that a module has in Verilog, and a component needs only if it has no ``sync``."""

OPTIONAL = "shed"
"""The one port that an allocator may leave out. It carries the SHED register."""

INPUT = "input_"
"""The prefix of a further input's name, so that no name can be another port's."""


def allocator_ports(gain_width: int = 32, *, shed: bool = False) -> wiring.Signature:
    """The signature of an allocator, which answers a frame of gains with a frame of resolutions.

    An allocator sees only whole frames, and may take any number of clocks. The next frame begins
    no sooner than the clock after its last result.

    Members
    -------
    chains : In(16)
        The gains in a frame. It is steady from the first gain to the last result.
    budget_bits : In(4)
        The power budget, as bits of a fixed ADC. It is as steady.
    s_axis_gain : In(axi_stream(32))
        One float32 gain a beat, with ``tlast`` on the last chain. Each is 0, or else positive,
        normal and finite. The proofs use a narrower format.
    m_axis_bits : Out(axi_stream(8))
        One resolution a beat, from 0 to ``max_bits``, with ``tlast`` on the last chain.
    shed : In(16)
        With ``shed``, the share of gain to switch off, in 65536ths. It is as steady as ``chains``.
    """
    members = {
        "chains": In(16),
        "budget_bits": In(4),
        "s_axis_gain": In(axi_stream(gain_width)),
        "m_axis_bits": Out(axi_stream(8)),
    }
    if shed:
        members[OPTIONAL] = In(SHED_BITS)
    return wiring.Signature(members)


def core_ports(design: Design, gain_width: int = 32) -> wiring.Signature:
    """The signature through which the core of ``design`` reaches its allocator."""
    further = {INPUT + each.name: In(each.width) for each in design.allocator_inputs}
    return wiring.Signature({**allocator_ports(gain_width, shed=True).members, **further})


class Pin(NamedTuple):
    """A port as Verilog has it. ``direction`` is ``input``, ``output`` or another."""

    direction: str
    width: int
    is_signed: bool = False

    def __str__(self) -> str:
        bits = "1 bit" if self.width == 1 else f"{self.width} bits"
        return f"an {self.direction} of {bits}"


def signals_of(interface: Any) -> dict[str, Any]:
    """An interface's signals by their flat names, such as ``s_axis_gain_tdata``."""
    return {_flat(path): signal for path, _, signal in interface.signature.flatten(interface)}


def pins_of(interface: Any) -> dict[str, Pin]:
    """An interface's ports by their flat names."""
    pins = {}
    for path, member, _ in interface.signature.flatten(interface):
        direction, shape = "input" if member.flow == In else "output", Shape.cast(member.shape)
        pins[_flat(path)] = Pin(direction, shape.width, shape.signed)
    return pins


def _flat(path: tuple[str | int, ...]) -> str:
    return "_".join(map(str, path)).lower()


PINS = dict.fromkeys(CLOCKING, Pin("input", 1)) | pins_of(allocator_ports(shed=True).create())
"""The ports that every core connects."""


def core_pins(design: Design) -> dict[str, Pin]:
    """Returns the ports of the module ``design.allocator_module``."""
    return PINS | pins_of(core_ports(design).create())


def further_inputs(found: Mapping[str, Pin]) -> dict[str, Pin]:
    """Returns the inputs among an allocator's ports that only a register of their own can drive."""
    inputs = {name: pin for name, pin in found.items() if pin.direction == "input"}
    return {name: pin for name, pin in inputs.items() if name not in PINS}


def check_pins(found: Mapping[str, Pin], owner: str) -> None:
    """Raises ``ValueError`` unless ``found`` has an allocator's ports, beside any others."""
    faults = []
    for name, pin in PINS.items():
        if name not in found and name != OPTIONAL:
            faults.append(f"it lacks {name}, {pin}")
        elif name in found and found[name][:2] != pin[:2]:
            faults.append(f"{name} is {found[name]}, and must be {pin}")
    for name, pin in found.items():
        if name not in PINS and pin.direction not in ("input", "output"):
            faults.append(f"nothing would drive {name}, an {pin.direction}")
    if faults:
        raise ValueError(
            f"{owner} does not have an allocator's ports: {', and '.join(faults[:4])}; correct that"
        )
