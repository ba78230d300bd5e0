"""The bitstream."""

import shutil
from dataclasses import asdict, dataclass
from pathlib import Path

from beambits.base.calls import public
from beambits.base.errors import DeviceError, InputError
from beambits.base.progress import Progress, no_progress
from beambits.files.output import check_folder, claim_folder, to_json, write_whole
from beambits_rtl import Design
from beambits_rtl.board.description import TOP, Board, Network
from beambits_rtl.board.packets import CLOCK_HZ
from beambits_sim.board.gateware import DEFAULT_BOARD, board_design, board_verilog, find_board
from beambits_sim.devices.board_connection import SCHEME
from beambits_sim.fpga.flow import REPORTS, TIME_LIMIT_S, Area, Clock, route
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.processes import run_tool
from beambits_sim.toolchain.scratch import scratch_folder

VERSION = 1
BITSTREAM, SUMMARY = f"{TOP}.bit", "board.json"

_CLOCKS_MHZ = {"core": CLOCK_HZ / 1e6, "ethernet": 125.0}
_SOURCES = {"top.v": f"{TOP}.v", "top.lpf": f"{TOP}.lpf"}
_FILE_NAMES = (BITSTREAM, SUMMARY, *_SOURCES.values(), *REPORTS)


@dataclass(frozen=True)
class BoardBuild:
    """A board's build is the contents of ``board.json``.

    There is a ``bitstream`` only if every clock is met.
    """

    bitstream: Path | None
    address: str
    mac: str
    loader: str
    design: Design
    area: Area
    clocks: dict[str, Clock]
    version: int = VERSION


@public
def board_build(
    out: str | Path,
    design: Design | None = None,
    *,
    board: str | Path = DEFAULT_BOARD,
    ip: str = Network.ip,
    mac: str | None = None,
    port: int = Network.port,
    tx_delay_ns: float | None = None,
    rx_delay_ns: float | None = None,
    seed: int = 1,
    force: bool = False,
    progress: Progress = no_progress,
) -> BoardBuild:
    """Places and routes the core, its bridge and LiteEth on a board's pins.

    Parameters
    ----------
    design : its ``lanes`` do not count, since a board's core has one
    board : the name of a known board, or a TOML file of pins and delays
    mac : by default a locally administered address that ends in ``ip``
    tx_delay_ns, rx_delay_ns : the RGMII delays, in place of the board's own
    """
    design = board_design(design)
    folder = Path(out)
    target = find_board(board, tx_delay_ns=tx_delay_ns, rx_delay_ns=rx_delay_ns)
    try:
        network = Network(ip, mac, port)
    except ValueError as error:
        raise InputError(str(error)) from None
    check_folder(folder, _FILE_NAMES, force=force)
    verilog = board_verilog(design, target, network, simulated=False)

    with scratch_folder("board") as work:
        (work / "top.lpf").write_text(constraints(target))
        options = [f"--{target.device}", "--package", target.package, "--speed", f"{target.speed}"]
        options += ["--lpf", "top.lpf", "--textcfg", "top.config"]
        area, found = route(work, verilog, TOP, options, seed=seed, progress=progress)
        clocks = _named(found)
        met = all(clock.met for clock in clocks.values())
        if met:
            pack: list[str | Path] = [
                tools.ecppack().require(),
                "--compress",
                "top.config",
                BITSTREAM,
            ]
            run_tool("ecppack", pack, work, limit_s=TIME_LIMIT_S)
        claim_folder(folder, _FILE_NAMES, force=force)
        kept = [*_SOURCES, *REPORTS]
        if met:
            kept.append(BITSTREAM)
        for name in kept:
            shutil.copy(work / name, folder / _SOURCES.get(name, name))
    build = BoardBuild(
        bitstream=folder / BITSTREAM if met else None,
        address=f"{SCHEME}{network.ip}:{network.port}",
        mac=network.mac_number.to_bytes(6).hex(":"),
        loader=target.loader,
        design=design,
        area=area,
        clocks=clocks,
    )
    write_whole(folder / SUMMARY, to_json(asdict(build), indent=2))
    return build


def constraints(board: Board) -> str:
    """The pins and the input clocks, in Lattice's preference format."""
    lines = []
    for port, sites in board.pins.items():
        pull = " PULLMODE=UP" if port in board.pulled_up else ""
        for bit, site in enumerate(sites):
            name = port if len(sites) == 1 else f"{port}[{bit}]"
            lines += [f'LOCATE COMP "{name}" SITE "{site}";']
            lines += [f'IOBUF PORT "{name}" IO_TYPE={board.io_standard}{pull};']
    for port, mhz in (("clock", board.clock_mhz), ("rx_clock", _CLOCKS_MHZ["ethernet"])):
        lines += [f'FREQUENCY PORT "{port}" {mhz:g} MHz;']
    return "\n".join(lines) + "\n"


def _named(found: list[Clock]) -> dict[str, Clock]:
    """The clocks that nextpnr timed, by name.

    A clock that lost its constraint would pass at nextpnr's default, so each is looked for.
    """
    found = sorted(found, key=lambda clock: clock.needed_mhz)
    needed = [round(clock.needed_mhz) for clock in found]
    if needed != sorted(_CLOCKS_MHZ.values()):
        raise DeviceError(f"nextpnr timed clocks of {needed} MHz; check the board's clock pins")
    return dict(zip(sorted(_CLOCKS_MHZ, key=_CLOCKS_MHZ.__getitem__), found, strict=True))
