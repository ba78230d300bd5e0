"""Runs the beambits model against its RTL. Each command of the command line is a function here."""

from typing import TYPE_CHECKING

from beambits.base.lazy import lazy_exports

if TYPE_CHECKING:
    from beambits.streaming.gnuradio import GnuRadio
    from beambits_sim.benchmark.soak import soak
    from beambits_sim.benchmark.suite import bench
    from beambits_sim.devices.launch import Device
    from beambits_sim.sessions import allocate, keygen, replay, run, serve
    from beambits_sim.streams import stream
    from beambits_sim.studies import paper, study
    from beambits_sim.sweeps import sweep
    from beambits_sim.synthesis import generate, synth
    from beambits_sim.toolchain.tools import doctor
    from beambits_sim.verification.mutation import mutate
    from beambits_sim.verification.proofs import prove
    from beambits_sim.verification.regression import verify

__all__ = [
    "Device",
    "GnuRadio",
    "allocate",
    "bench",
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
        "devices.launch": ["Device"],
        "sessions": ["allocate", "keygen", "replay", "run", "serve"],
        "streams": ["GnuRadio", "stream"],
        "studies": ["paper", "study"],
        "sweeps": ["sweep"],
        "synthesis": ["generate", "synth"],
        "toolchain.tools": ["doctor"],
        "verification.mutation": ["mutate"],
        "verification.proofs": ["prove"],
        "verification.regression": ["verify"],
    },
)
