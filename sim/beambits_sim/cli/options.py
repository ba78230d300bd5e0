"""Flags that several commands share, so that they agree in name and meaning."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beambits import InputError

if TYPE_CHECKING:
    from beambits import Scenario
    from beambits_rtl import Design
    from beambits_sim import Device


def option(kind: Any, text: str, *names: str, **more: Any) -> Any:
    return Annotated[kind, typer.Option(*names, help=text, show_default=False, **more)]


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
OptionalOut = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random draws.")]
Drops = Annotated[int | None, typer.Option(help="Independent drops of users.")]
WorkerCount = Annotated[int | None, typer.Option(help="Local processes.  [default: one a core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")]
Open = Annotated[
    bool, typer.Option("--open", help="Let anyone reach an address that is not loopback.")
]

# Flags of these groups default to None, which leaves the choice to the scenario or the library.
_SCENARIO_GROUPS: dict[str, dict[str, Any]] = {
    "The array and the users": {
        "antennas": option(int | None, "Antennas of the array.  [default: 256]"),
        "array": option(str | None, "A panel, in place of a line.", metavar="ROWSxCOLUMNS"),
        "polarisations": option(
            int | None,
            "1 or 2 at each element.  [default: 1]",
            "--polarisations",
            "--polarizations",
        ),
        "antenna_order": option(
            str | None,
            "Of your data, from the slowest to the fastest.  [default: polarisation,row,column]",
        ),
        "architecture": option(str | None, "hybrid, lens, subarray or digital.  [default: hybrid]"),
        "subarray": option(str | None, "Its tile.  [default: 4x1 or 1x4]", metavar="ROWSxCOLUMNS"),
        "chains": option(int | None, "RF chains.  [default: half the antennas, or one a tile]"),
        "users": option(int | None, "Users.  [default: 8, or all in a channel file]"),
        "tx_power_dbm": option(float | None, "Each user's transmit power.  [default: 20]"),
        "power_control": option(float | None, "The share of path loss that users make up for."),
    },
    "The link": {
        "carrier_ghz": option(float | None, "Carrier.  [default: 28, or that of a Q-D file]"),
        "waveform": option(str | None, "narrowband or ofdm.  [default: narrowband]"),
        "resource_blocks": option(int | None, "Of 12 subcarriers each.  [default: 66]"),
        "subcarrier_spacing_khz": option(float | None, "Any spacing.  [default: 120]"),
        "modulation": option(str | None, "gaussian, qpsk, 16qam or 64qam.  [default: gaussian]"),
        "channel_model": option(
            str | None,
            "sparse, geometric, umi, uma, or cdl-a to cdl-e.  [default: sparse; for a panel or "
            "OFDM, geometric]",
        ),
        "doppler_hz": option(float | None, "Correlate fading in time, with this Doppler shift."),
        "snr_db": option(
            float | None, "Rescale the channel to this SNR for each antenna and user."
        ),
    },
    "Your own file": {
        "channel": option(
            Path | None, "NumPy, MAT, HDF5, NIST Q-D, DeepMIMO, or text.", metavar="FILE"
        ),
        "variable": option(str | None, "Which array of the file, such as H, H{:} or H_re,H_im."),
        "axes": option(str | None, "The order of its axes, such as antenna,user,block."),
        "delays": option(
            str | None, "The paths' delays: a variable, FILE or FILE:VARIABLE.  [default: tau]"
        ),
        "delay_unit": option(str | None, "s, ms, us or ns.  [default: s]"),
        "delay_axes": option(str | None, "Its axes, if their lengths do not tell."),
        "subcarrier_order": option(str | None, "ascending, or fft from the carrier up."),
        "columns": option(str | None, "Of a table of rays, such as gain_db,phase_deg,-,azimuth."),
        "pick_users": option(str | None, "Of a file: a list from 0, such as 0,5,10-13; or random."),
        "phase_includes_delay": option(
            bool | None,
            "Whether a ray's phase holds its delay already.",
            "--phase-includes-delay/--no-phase-includes-delay",
        ),
        "traced_power_dbm": option(float | None, "The tracer's transmit power, for rays in dBm."),
    },
    "Allocation and the ADCs": {
        "allocator": option(
            str | None,
            "fixed, mmsqe, rev-mmsqe, mixed, optimal or energy; or your own function, as "
            "FILE.py:NAME or MODULE:NAME.  [default: rev-mmsqe]",
        ),
        "budget_bits": option(int | None, "ADC power budget, as bits of fixed ADCs.  [default: 2]"),
        "max_bits": option(int | None, "The finest resolution.  [default: 7]"),
        "rate_loss": option(
            float | None, "Share of rate that energy may give up.  [default: 0.02]"
        ),
        "fair": option(bool | None, "Make energy protect weak users.", "--fair/--no-fair"),
        "switching": option(str | None, "block or slow.  [default: block]"),
        "period": option(int | None, "Blocks from one allocation to the next.  [default: 1]"),
        "quantizer": option(str | None, "uniform or lloyd-max.  [default: uniform]"),
    },
    "The digital receiver": {
        "combiner": option(str | None, "mrc, zf or lmmse.  [default: mrc]"),
        "csi": option(str | None, "The channel is known, or estimated.  [default: known]"),
        "pilots": option(int | None, "Samples of a block, or OFDM symbols.  [default: 1/16; 2]"),
        "estimator": option(str | None, "sparse or least-squares.  [default: sparse]"),
    },
    "Length, seed and other settings": {
        "blocks": option(
            int | None, "Coherence blocks.  [default: 100; 10 slots; or a file's steps]"
        ),
        "blocks_per_drop": option(int | None, "Blocks for which users stay put.  [default: 100]"),
        "samples": option(
            int | None, "Samples for each chain and block.  [default: 1024; 16384 if estimated]"
        ),
        "seed": option(int | None, "Seed of the random draws.  [default: 0]"),
        "set": option(
            list[str] | None, "Any scenario key. Repeatable.", "--set", metavar="KEY=VALUE"
        ),
    },
}
FLAG_GROUPS: dict[str, dict[str, Any]] = {
    **_SCENARIO_GROUPS,
    "Your own signal": {
        "sample_type": option(str | None, "Of raw or packed samples, such as fc32, sc16 or cu8."),
    },
    "The device": {
        "device": option(
            str | None,
            "auto, verilator, cocotb-icarus, cocotb-verilator, amaranth, model, a server's tcp:// "
            "or ipc:// address, or a board's udp://HOST:PORT.  [default: auto]",
        ),
        "verilog": option(
            Path | None, "Simulate this file in place of the generated Verilog.", metavar="FILE"
        ),
        "waves": option(Path | None, "Write a VCD waveform.", metavar="FILE"),
        "lanes": option(
            int | None, "Chains converted each clock.  [default: 4; 16 to simulate long blocks]"
        ),
        "converter": option(
            str | None, "flash, or binary to shift binary words.  [default: flash]"
        ),
        "closed_loop": option(
            bool | None,
            "A binary core that measures, allocates, scales and packs by itself.",
            "--closed-loop",
        ),
        "key": option(Path | None, "One's own secret key, from keygen.", metavar="FILE"),
        "server_key": option(Path | None, "The device's public key.", metavar="FILE"),
        "timeout_s": option(float | None, "How long the other side may be silent.  [default: 15]"),
    },
    "The core": {
        "max_chains": option(int | None, "The most chains.  [default: 128]"),
        "external_comparators": option(
            bool | None, "Leave the comparator bank out.", "--external-comparators"
        ),
        "adc_latency": option(
            int | None, "Clocks from their enables to their codes.  [default: 0]"
        ),
        "name": option(
            str | None, "Of modules, files and C macros.  [default: beambits_controller]"
        ),
    },
}
_FLAGS = {name: flag for group in FLAG_GROUPS.values() for name, flag in group.items()}

ALLOCATOR = ("allocator", "budget_bits", "max_bits", "rate_loss")
SCENARIO = tuple(name for group in _SCENARIO_GROUPS.values() for name in group)
# What a study of designs leaves to the user.
LINK = tuple(
    name for name in SCENARIO if name not in (*ALLOCATOR, "switching", "period", "channel", "seed")
)
DEVICE = (
    "device",
    "verilog",
    "waves",
    "lanes",
    "converter",
    "closed_loop",
    "key",
    "server_key",
    "timeout_s",
)
DESIGN = (
    "max_chains",
    "max_bits",
    "lanes",
    "external_comparators",
    "adc_latency",
    "converter",
    "closed_loop",
    "name",
)


class Flags:
    """The shared flags that were given."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._given = {name: value for name, value in values.items() if value is not None}

    def among(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in self._given.items() if name in names}

    def take(self, name: str) -> Any:
        """Its value, if it was given. No later call sees it."""
        return self._given.pop(name, None)

    def scenario(self, file: Path | None = None, *, varies_allocator: bool = False) -> "Scenario":
        from beambits.scenario.loading import inert_scenario, load_scenario

        settings = self.among((*SCENARIO, "sample_type"))
        extra = dict(map(split_setting, settings.pop("set", [])))
        for key in extra.keys() & settings.keys():
            raise InputError(f"{key} is given both by its flag and by --set; keep one")
        return (inert_scenario if varies_allocator else load_scenario)(file, **extra | settings)

    def device(self) -> "Device":
        from beambits_sim import Device

        settings = self.among(DEVICE)
        return Device(settings.pop("device", "auto"), **settings)

    def design(self) -> "Design":
        from beambits_sim.toolchain.source import make_design

        return make_design(**self.among(DESIGN))


def split_setting(text: str) -> tuple[str, str]:
    from beambits.scenario.loading import field_name

    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{text!r} has no value; write KEY=VALUE")
    return field_name(key), value.strip()


def with_flags(
    *names: str, **reworded: Any
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds shared flags to a command, which receives them as its argument ``flags``.

    ``reworded`` adds some whose help must differ for this command.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_shared(**arguments: Any) -> None:
            flags = Flags({name: arguments.pop(name) for name in shared})
            command(flags, **arguments)

        shared = {name: _FLAGS[name] for name in names} | reworded
        keyword = inspect.Parameter.KEYWORD_ONLY
        own = [
            each.replace(kind=keyword) for each in inspect.signature(command).parameters.values()
        ][1:]
        added = [
            inspect.Parameter(name, keyword, default=None, annotation=shared[name])
            for name in shared
        ]
        with_shared.__signature__ = inspect.Signature([*added, *own])  # type: ignore[attr-defined]
        with_shared.__annotations__ = {each.name: each.annotation for each in (*added, *own)}
        return with_shared

    return decorate
