"""Runs the beambits model against its RTL. Each command of the command line is a function here."""

from typing import TYPE_CHECKING

from beambits.base.lazy import lazy_exports

if TYPE_CHECKING:
    from beambits.streaming.gnuradio import GnuRadio
    from beambits_sim.benchmark.soak import soak
    from beambits_sim.benchmark.suite import bench
    from beambits_sim.board.build import board_build
    from beambits_sim.board.checkup import board_test
    from beambits_sim.board.load import board_load
    from beambits_sim.board.simulation import board_simulate
    from beambits_sim.commands.allocate import allocate
    from beambits_sim.commands.generate import generate
    from beambits_sim.commands.run import replay, run
    from beambits_sim.commands.serve import keygen, serve
    from beambits_sim.commands.stream import stream
    from beambits_sim.commands.study import paper, study
    from beambits_sim.commands.sweep import sweep
    from beambits_sim.devices.device import Device
    from beambits_sim.embedding.front_end import FrontEnd
    from beambits_sim.embedding.sionna import SionnaFrontEnd as SionnaFrontEnd
    from beambits_sim.fpga.synthesis import synth
    from beambits_sim.toolchain.tools import doctor
    from beambits_sim.verification.mutation import mutate
    from beambits_sim.verification.proofs import prove
    from beambits_sim.verification.regression import verify

__all__ = [
    "Device",
    "FrontEnd",
    "GnuRadio",
    "allocate",
    "bench",
    "board_build",
    "board_load",
    "board_simulate",
    "board_test",
    "doctor",
    "generate",
    "keygen",
    "mutate",
    "paper",
    "prove",
    "replay",
    "run",
    "serve",
    "soak",
    "stream",
    "study",
    "sweep",
    "synth",
    "verify",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "benchmark.soak": ["soak"],
        "benchmark.suite": ["bench"],
        "board.build": ["board_build"],
        "board.checkup": ["board_test"],
        "board.load": ["board_load"],
        "board.simulation": ["board_simulate"],
        "commands.allocate": ["allocate"],
        "commands.generate": ["generate"],
        "commands.run": ["replay", "run"],
        "commands.serve": ["keygen", "serve"],
        "commands.stream": ["GnuRadio", "stream"],
        "commands.study": ["paper", "study"],
        "commands.sweep": ["sweep"],
        "devices.device": ["Device"],
        "embedding.front_end": ["FrontEnd"],
        "embedding.sionna": ["SionnaFrontEnd"],  # Not in __all__, since it needs an extra.
        "fpga.synthesis": ["synth"],
        "toolchain.tools": ["doctor"],
        "verification.mutation": ["mutate"],
        "verification.proofs": ["prove"],
        "verification.regression": ["verify"],
    },
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
