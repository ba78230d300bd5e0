"""Programming a board."""

import json
import re
import shutil
from pathlib import Path

from beambits.base.calls import public
from beambits.base.errors import DeviceError, InputError, message_of
from beambits.base.messages import setting
from beambits.files.text import read_text
from beambits_sim.board.build import BITSTREAM, SUMMARY, VERSION
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.processes import ToolFailed, run_tool
from beambits_sim.toolchain.scratch import scratch_folder

_TIME_LIMIT_S = 600.0


@public
def board_load(folder: str | Path, *, loader: str | None = None, flash: bool = False) -> str:
    """Programs the board on USB with what :func:`board_build` made, and returns its address.

    Parameters
    ----------
    folder : the build's, or the bitstream in it
    loader : openFPGALoader's name for the board, in place of the one that the build names
    flash : write the flash, so that the design outlasts a power cycle
    """
    folder = Path(folder).parent if Path(folder).name == BITSTREAM else Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} has no {SUMMARY}; give the folder that board build wrote")
    try:
        build = json.loads(read_text(folder / SUMMARY))
        if build["version"] > VERSION:
            raise InputError(f"{folder} was built by a newer beambits; upgrade this one")
        address = str(build["address"])
        loader = loader or str(build["loader"])
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{folder / SUMMARY} is damaged; run board build again") from None
    if not (folder / BITSTREAM).is_file():
        raise InputError(f"{folder} has no bitstream, as when a clock fails; run board build again")

    program = tools.openfpgaloader()
    version = tuple(map(int, re.findall(r"\d+", program.version or "")[:2]))
    if loader == "ecpix5_r03" and version and version < (0, 12):
        raise DeviceError(
            f"openFPGALoader {program.version} does not know {loader}; install 0.12 or later"
        )
    command = [str(program.require()), "--board", loader]
    if flash:
        command.append("--write-flash")
    with scratch_folder("load") as work:
        shutil.copy(folder / BITSTREAM, work)
        try:
            run_tool("openFPGALoader", [*command, BITSTREAM], work, limit_s=_TIME_LIMIT_S)
        except ToolFailed as error:
            raise DeviceError(
                f"{message_of(error)}; check the USB cable, that you may open the device "
                f"(openFPGALoader's udev rules), and {setting('loader')}, which for the ECPIX-5's "
                "third revision is ecpix5_r03, in openFPGALoader 0.12 or later"
            ) from None
    return address
