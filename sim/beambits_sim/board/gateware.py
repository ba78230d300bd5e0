"""The choice of a board and a core, and the Verilog for the two."""

from dataclasses import replace
from pathlib import Path

from beambits.base.errors import InputError, suggestion
from beambits.base.extras import import_extra
from beambits.files.text import read_text
from beambits_rtl import Design
from beambits_rtl.board.description import KNOWN_BOARDS, Board, Network
from beambits_rtl.board.packets import MOST_CHAINS
from beambits_sim.toolchain.source import generated

DEFAULT_BOARD = "ecpix5"


def find_board(name: str | Path = DEFAULT_BOARD, **changes: float | None) -> Board:
    """A board that beambits knows, or one from a file, with the ``changes`` that are given."""
    path = KNOWN_BOARDS.get(str(name), Path(name))
    if not path.suffix and not path.exists():
        raise InputError(
            f"unknown board '{name}'; {suggestion(str(name), KNOWN_BOARDS)} (or a file)"
        )
    text = read_text(path)
    try:
        board = Board.parse(text)
    except ValueError as error:
        raise InputError(f"{path}: {error}; see {KNOWN_BOARDS[DEFAULT_BOARD]}") from None
    try:
        given = {key: value for key, value in changes.items() if value is not None}
        return replace(board, **given)  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"{error}; give one in that range") from None


def board_design(design: Design | None) -> Design:
    """``design`` with one lane, which already outruns Gigabit Ethernet."""
    design = design or Design()
    if design.external_comparators:
        raise InputError("a board's core takes voltages; leave out the external comparators")
    if design.closed_loop:
        raise InputError("a board's host chooses the gains; leave out the closed loop")
    if design.block_mark:
        raise InputError("a board's blocks end by tlast; leave out their mark")
    if not design.has_algorithm_1:
        raise InputError("a board has the built-in allocator; leave out the external one")
    if design.max_chains > MOST_CHAINS:
        raise InputError(
            f"a board cannot have {design.max_chains} chains; choose 1 to {MOST_CHAINS}"
        )
    return replace(design, lanes=1)


def board_verilog(design: Design, board: Board, network: Network, *, simulated: bool) -> str:
    top = import_extra("beambits_rtl.board.top", "LiteEth", "board")
    return generated(
        "board.v",
        [design, board, network, simulated],
        lambda: top.board_verilog(design, board, network, simulated=simulated),
        packages=("liteeth", "litex", "migen"),
    )


def simulated_verilog(design: Design, board: Board, network: Network) -> str:
    """The board's Verilog for simulation, with models of the ECP5's primitives."""
    models = Path(__file__).with_name("primitives.v").read_text()
    return board_verilog(design, board, network, simulated=True) + models
