"""``Device``: the user's request for a simulator, a server or a board."""

from dataclasses import KW_ONLY, dataclass, field, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beambits.base.calls import check_types
from beambits.base.errors import InputError
from beambits.base.inputs import Inputs, input_values
from beambits.base.messages import setting
from beambits.plan.device import DeviceChoice
from beambits.transport import protocol
from beambits.transport.client import Endpoint
from beambits.transport.security import Keys, is_address
from beambits_rtl.design import OPTIONS, plain_kind, with_implied
from beambits_sim.devices.board import BoardChoice
from beambits_sim.devices.board_connection import is_board, split_address
from beambits_sim.devices.released import ReleasedMethods
from beambits_sim.devices.server import Server
from beambits_sim.devices.simulator import Simulator
from beambits_sim.toolchain.source import Verilog, checked_options, make_design
from beambits_sim.toolchain.user_allocator import (
    AllocatorRtl,
    Defines,
    Folders,
    listed,
    read_allocator,
)

_CORE = [name for name, declared in OPTIONS.items() if declared.in_sessions]
_OWN_RTL = (
    "allocator_rtl",
    "allocator_top",
    "allocator_include",
    "allocator_define",
    "allocator_input",
)
_POSITIONAL = ("lanes", "converter", "closed_loop", "look_ahead", "link_bits")

if TYPE_CHECKING:

    class _LaterOptions:
        """A type checker does not see the fields that follow from the declarations."""

else:
    _LaterOptions = make_dataclass(
        "_LaterOptions",
        [
            (name, plain_kind(name) | None, field(default=None, kw_only=True))
            for name in _CORE
            if name not in _POSITIONAL
        ],
        frozen=True,
    )


@dataclass(frozen=True)
class Device(_LaterOptions, ReleasedMethods):
    """A device is a simulator or a board, with its options.

    Where a ``Device`` is wanted, its name alone will do.

    Any further option of the core that ``run`` has a flag for is a keyword, as in ``Design``.

    Attributes
    ----------
    name : ``auto``, ``verilator``, ``cocotb-icarus``, ``cocotb-verilator``, ``amaranth``,
        ``model``, the ``tcp://`` or ``ipc://`` address of one that is served, or the ``udp://``
        address of a board
    verilog : a changed ``beambits_controller.v`` to simulate in place of the generated one
    waves : a VCD file to write; it must not exist
    lanes : chains converted each clock; by default 4, or on Verilator 16 where that is faster
    key, server_key : for a device that asks for keys, one's secret key file and its public one
    timeout_s : how long the device may be silent, and a user's allocator may take over a frame
    converter : ``flash``, the default, or ``binary``, which gives the same codes by shifting
    closed_loop : a binary core that measures, allocates, scales and packs by itself; for ``stream``
        and ``FrontEnd``, on ``verilator`` or ``model``
    allocator_rtl : an allocator of one's own, to take the place of the built-in one: Verilog or
        SystemVerilog files, ``FILE.py:COMPONENT``, or an Amaranth component's class. The scenario's
        ``allocator`` is its reference.
    allocator_top : its module, if the files leave that in doubt
    look_ahead : a closed loop that holds each block, of up to this many samples, until its own bits
        and scales are known
    link_bits : a closed loop that fills a fronthaul of N bits for each I and each Q, headers
        included, in place of the ADCs' budget
    allocator_include, allocator_define : folders of the files that the module includes, and macros,
        each as ``NAME`` or ``NAME=VALUE``
    allocator_input : a value for each further input of the module, unless the scenario gives one
    """

    name: str = "auto"
    verilog: str | Path | None = None
    waves: str | Path | None = None
    lanes: int | None = None
    key: str | Path | None = None
    server_key: str | Path | None = None
    timeout_s: float = protocol.TIMEOUT_S
    converter: str | None = None
    closed_loop: bool = False
    allocator_rtl: AllocatorRtl | None = None
    allocator_top: str | None = None
    look_ahead: int | None = None
    link_bits: float | None = None
    _: KW_ONLY
    allocator_include: Folders | None = None
    allocator_define: Defines | None = None
    allocator_input: Inputs | None = None

    def __post_init__(self) -> None:
        check_types(Device, vars(self))
        if not 1 <= self.timeout_s <= 86400:
            raise InputError(f"the time limit cannot be {self.timeout_s} s; choose 1 to 86400")
        for name in _OWN_RTL:  # So that the device can be hashed.
            if isinstance(given := getattr(self, name), list | dict):
                object.__setattr__(self, name, tuple(listed(given)))
        options = self._options()
        if options.get("closed_loop"):
            object.__setattr__(self, "closed_loop", True)
            make_design(max_chains=1, **options | {"lanes": 1})
            if self.name not in ("auto", "verilator", "model"):
                raise InputError(
                    f"{self.name} runs no closed loop; choose {setting('device', 'verilator')} or "
                    "model"
                )
        if is_address(self.name):
            self._check_server()
        elif is_board(self.name):
            self._check_board()
        if (self.key or self.server_key) and not (
            self.key and self.server_key and is_address(self.name)
        ):
            raise InputError(
                f"{setting('key')} and {setting('server_key')} go together, with a "
                f"{setting('device')} address"
            )

    @classmethod
    def of(cls, device: "Device | str") -> "Device":
        return cls(device) if isinstance(device, str) else device

    def choice(self) -> DeviceChoice:
        """Reads the device's files, and returns the simulator, the server or the board."""
        if carried := vars(self).get("_carried"):  # See ``portable``.
            return carried
        if is_address(self.name):
            keys = None
            if self.key and self.server_key:
                keys = Keys(Path(self.key), [Path(self.server_key)])
            return Server(self.name, Endpoint(self.name, self.timeout_s, keys))
        if is_board(self.name):
            return BoardChoice(self.name, self._options(), self.timeout_s)
        return Simulator(
            self.name,
            self._options(),
            Verilog.read(self.verilog) if self.verilog else None,
            read_allocator(*(getattr(self, name) for name in _OWN_RTL)),
            Path(self.waves) if self.waves else None,
            self.timeout_s,
            input_values(self.allocator_input),
        )

    def _options(self) -> dict[str, Any]:
        """The core's options that are asked for, or implied."""
        asked = {name: getattr(self, name) for name in _CORE}
        asked["closed_loop"] = self.closed_loop or None
        return with_implied(checked_options(asked))

    def _check_server(self) -> None:
        own = ("verilog", "waves", *_OWN_RTL)
        if given := list(filter(vars(self).get, (*own, *_CORE))):
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
            raise InputError(f"give {flags} to that device's serve command, and not to its client")

    def _check_board(self) -> None:
        if any(map(vars(self).get, _OWN_RTL)):
            raise InputError(
                f"a board has the built-in allocator; drop {setting('allocator_rtl')}, or choose "
                f"{setting('device', 'verilator')}"
            )
        split_address(self.name)
        if self.verilog or self.waves or self.lanes:
            raise InputError(
                f"a board runs its bitstream; drop {setting('verilog')}, {setting('waves')} "
                f"and {setting('lanes')}"
            )
        if self.key or self.server_key:
            raise InputError("a board has no keys; put beambits serve in front of it")


def choose(device: Device | str) -> DeviceChoice:
    """Returns the simulator, server or board that a command's ``device`` names."""
    return Device.of(device).choice()


def choose_built_in(device: Device | str, job: str) -> DeviceChoice:
    """As :func:`choose`, for a ``job`` that tries many allocators, or only the built-in one."""
    return Device.of(device).require_built_in_allocator(job).choice()
