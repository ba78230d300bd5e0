"""The commands ``serve`` and ``keygen``: a device for other programs, and its keys."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.plan.device import DeviceChoice
from beambits.transport.security import Keys, is_address, make_keys
from beambits.transport.server import serve_backend
from beambits_rtl import Design
from beambits_sim.board.gateware import board_design
from beambits_sim.devices.board import BoardChoice
from beambits_sim.devices.device import Device
from beambits_sim.devices.hosting import HostedDevice
from beambits_sim.devices.options import changed_options, warn_unless_built_with
from beambits_sim.devices.simulator import ONLY_STREAMS, Simulator
from beambits_sim.toolchain.source import make_design


@public
def serve(
    bind: str = "tcp://127.0.0.1:5555",
    device: Device | str = "auto",
    design: Design | None = None,
    *,
    key: str | Path | None = None,
    allow: Sequence[str | Path] = (),
    open_link: bool = False,
    on_ready: Callable[[str], None] = lambda address: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Runs a device for clients to connect to, until ``should_stop`` or an interrupt.

    Parameters
    ----------
    key, allow : the server's secret key file, and the public key files of the clients it admits
    open_link : admit anyone on an address that is not loopback
    on_ready : called with the address once it is bound
    """
    device = Device.of(device)
    if is_address(device.name):
        raise InputError(
            f"serve runs a device itself; give the address to {setting('bind')}, and "
            f"{setting('device')} a name"
        )
    if device.closed_loop or (design and design.closed_loop):
        raise InputError(ONLY_STREAMS)
    if allow and not key:
        raise InputError(f"{setting('allow')} needs the server's own key; add {setting('key')}")
    local = _served(device.choice(), design)
    serve_backend(
        local.info,
        local.open,
        bind,
        keys=Keys(Path(key), [Path(peer) for peer in allow]) if key else None,
        open_link=open_link,
        timeout_s=device.timeout_s,
        on_ready=on_ready,
        should_stop=should_stop,
    )


def _served(device: DeviceChoice, design: Design | None) -> HostedDevice:
    """Returns the board, or the simulator at the size of ``design``. Nothing is built yet."""
    if isinstance(device, BoardChoice):
        board = device.found
        if design and board_design(design) != board.design:
            raise InputError(f"the board holds {board.design}; leave out the flags for a size")
        return board
    assert isinstance(device, Simulator)
    asked = dict(device.options) | (changed_options(design) if design else {})
    local = device.at_size(replace(design, **asked) if design else make_design(**asked))
    if device.verilog:
        warn_unless_built_with(asked, local.source.design, device.verilog.name)
    return local.available()


@public
def keygen(stem: str | Path) -> tuple[Path, Path]:
    """Writes ``STEM.key`` to hand out and ``STEM.key_secret`` to keep, and returns both paths."""
    return make_keys(Path(stem))
