"""The commands' output. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any

import typer

from beambits.base.messages import spell
from beambits.scenario.spelling import as_flag

if TYPE_CHECKING:
    from beambits_sim.fpga.flow import Area
    from beambits_sim.fpga.synthesis import Synthesis


def say(message: str) -> None:
    """Prints to standard error, with the settings that ``message`` names spelled as flags."""
    print(spell(message, as_flag), file=sys.stderr, flush=True)


def area_rows(area: "Area | Synthesis") -> list[tuple[str, object]]:
    return [
        ("LUT4s", area.luts),
        ("Flip-flops", area.flip_flops),
        ("Multipliers", area.multipliers),
        ("Block RAMs", area.block_rams),
    ]


def conclude(result: Any, text: Callable[[], str], *, as_json: bool, ok: bool = True) -> None:
    """Prints a result, as one JSON object or as text, and exits 1 unless it is ``ok``."""
    from beambits.files.output import to_json

    if as_json:
        sys.stdout.write(to_json(_as_plain(result)))
    else:
        print(text())
    if not ok:
        raise typer.Exit(1)


def _as_plain(result: Any) -> Any:
    if hasattr(result, "to_dict"):
        return result.to_dict()
    return asdict(result) if is_dataclass(result) and not isinstance(result, type) else result
