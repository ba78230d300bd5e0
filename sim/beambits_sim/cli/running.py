"""Commands that send something through a device."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import beambits_sim as api
from beambits import InputError
from beambits.base.progress import progress_bar
from beambits_sim.cli import options
from beambits_sim.cli.console import conclude, say
from beambits_sim.cli.options import Flags, Force, Json, Open, OptionalOut, option, with_flags

if TYPE_CHECKING:
    from beambits import Scenario
    from beambits.results.verdict import Verdict

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="SCENARIO", help="A TOML file of settings; flags override it."),
]


def _passed(verdict: "Verdict") -> bool:
    if mismatch := verdict.first_mismatch:
        say(f"mismatch at {mismatch}")
        if mismatch.answers:
            say(mismatch.answers.table())
    return verdict.passed


def _say_how_to_repeat(recording: Path, flags: Flags) -> None:
    again = ["beambits", "replay", str(recording), *flags.device_arguments()]
    say(f"to repeat it: {shlex.join(again)}")


def _save_allocation(verdict: "Verdict", flags: Flags, scenario: "Scenario", parent: Path) -> None:
    """Saves the first allocation on which a user's RTL and its reference differed, if any."""
    from beambits.plan.resolver import fit
    from beambits.session.reproducer import save_allocation

    mismatch = verdict.first_mismatch
    if not (mismatch and mismatch.answers and getattr(verdict, "allocator_rtl", None)):
        return
    try:
        scenario = fit(scenario, flags.device().choice())
        _say_how_to_repeat(save_allocation(scenario, mismatch.answers, parent), flags)
    except (OSError, InputError) as error:
        say(f"warning: the mismatch could not be saved: {error}")


@with_flags(*options.SCENARIO, *options.DEVICE, help_all=options.HELP_ALL)
def run(
    flags: Flags,
    file: ScenarioFile = None,
    out: OptionalOut = None,
    record: Annotated[
        bool, typer.Option("--record", help="Keep the signals too, for replay.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(help="Share the drops among local processes.  [default: 1]")
    ] = None,
    scheduler: options.Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Stream a scenario through the RTL, and check every code."""
    scenario = flags.scenario(file)
    with progress_bar("Streaming") as progress:
        result = api.run(
            scenario,
            flags.device(),
            out=out,
            record=record,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    passed = _passed(result)
    if result.reproducer:
        _say_how_to_repeat(result.reproducer, flags)
    if out:
        say(f"report: {out / 'report.html'}")
    conclude(result, lambda: str(result), as_json=as_json, ok=passed)


@with_flags(
    *options.DEVICE, "tolerance_db", "allocator_input",
    allocator=option(
        str | None, "A rule that --allocator-rtl must satisfy too.", metavar="FILE.py:NAME"
    ),
)  # fmt: skip
def replay(
    flags: Flags,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder from run --record.")],
    as_json: Json = False,
) -> None:
    """Send a recording to a device, and name the first difference."""
    with progress_bar("Replaying") as progress:
        result = api.replay(
            folder,
            flags.device("allocator_input"),
            **flags.among(("allocator", "tolerance_db")),
            progress=progress,
        )
    conclude(result, lambda: str(result), as_json=as_json, ok=_passed(result))


@with_flags(
    *options.ALLOCATOR, "quantizer", "variable", "axes", *options.DEVICE,
    axes=option(str | None, "row,chain or chain,row.  [default: row,chain]"),
)  # fmt: skip
def allocate(
    flags: Flags,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Rows of SNRs, as an array file or CSV.")
    ],
    unit: Annotated[str | None, typer.Option(help="linear or db.  [default: linear]")] = None,
    as_json: Json = False,
) -> None:
    """Print the bits for rows of per-chain SNRs."""
    scenario = flags.scenario()
    with progress_bar("Allocating") as progress:
        result = api.allocate(file, scenario, flags.device(), unit=unit, progress=progress)

    def text() -> str:
        say(f"device: {result.device}")
        if result.allocation and (lines := result.allocation.lines(len(result.bits))):
            say(f"bits chosen by {'; '.join(lines)}")
        if result.borderline_allocations:
            say(f"borderline: {result.borderline_allocations} allocations, within tolerance")
        if result.resends is not None:
            say(f"resends: {result.resends}")
        if result.channel:
            say(f"read {': '.join(result.channel.lines())}")
        return "\n".join(",".join(map(str, row)) for row in result.bits.tolist())

    passed = _passed(result)
    _save_allocation(result, flags, scenario, Path())
    conclude(result, text, as_json=as_json, ok=passed)


@with_flags(
    "antennas", "array", "polarisations", "architecture", "subarray", "antennas_used", "chains",
    "variable", "axes",
    "antenna_order", "sample_type", "columns",
    *options.ALLOCATOR, "period", "quantizer", "blocks", "samples", "set", *options.DEVICE,
    antennas=option(int | None, "The antennas of a GNU Radio stream, or of one raw file."),
    axes=option(str | None, "An array's axes, such as antenna,sample or sample,antenna,iq."),
    columns=option(str | None, "A text's columns of samples, such as 3-10 or 'adc*'."),
    blocks=option(int | None, "Stop after this many blocks.  [default: all]"),
    help_all=options.HELP_ALL,
)  # fmt: skip
def stream(
    flags: Flags,
    source: Annotated[
        list[str],
        typer.Argument(
            help="SigMF, WAV, .npy, .mat or raw samples; a file for each antenna, or their "
            "folder; or a GNU Radio sink's address."
        ),
    ],
    noise_floor_db: Annotated[
        float | None, typer.Option(help="Noise power on an antenna.  [default: estimated]")
    ] = None,
    full_scale: Annotated[
        float | None,
        typer.Option(help="A closed loop's largest I or Q.  [default: from the first block]"),
    ] = None,
    skip_bytes: Annotated[int, typer.Option(help="The length of a raw file's header.")] = 0,
    skip_samples: Annotated[
        int, typer.Option(help="Leave out this many samples at the start.")
    ] = 0,
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Q comes before I.")] = False,
    remove_dc: Annotated[
        bool, typer.Option("--remove-dc", help="Subtract each antenna's running mean.")
    ] = False,
    radix: Annotated[int | None, typer.Option(help="A text's radix: 2, 8 or 16.")] = None,
    word_bits: Annotated[
        int | None, typer.Option(help="The width of two's complement that is given as unsigned.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The address for a GNU Radio source.")
    ] = None,
    pattern: Annotated[str, typer.Option(help="GNU Radio's sink: push, pub or rep.")] = "push",
    idle_s: Annotated[
        float, typer.Option(help="The stream ends after this long without samples.")
    ] = 2.0,
    open_link: Open = False,
    out: OptionalOut = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Quantize antenna samples, with no channel knowledge."""
    from beambits.transport.security import is_address

    device = flags.device()
    is_live = len(source) == 1 and is_address(source[0])
    if to and not is_live:
        raise InputError("--to answers a GNU Radio flowgraph; for a file, use --out")
    radio = None
    if is_live:
        radio = api.GnuRadio(source[0], to, pattern, idle_s, device.timeout_s, open_link)
    scenario = flags.scenario()
    with progress_bar("Streaming") as progress:
        result = api.stream(
            radio or source,
            scenario,
            device,
            noise_floor_db=noise_floor_db,
            full_scale=full_scale,
            skip_bytes=skip_bytes,
            skip_samples=skip_samples,
            swap_iq=swap_iq,
            remove_dc=remove_dc,
            radix=radix,
            word_bits=word_bits,
            out=out,
            force=force,
            progress=progress,
        )
    passed = _passed(result)
    _save_allocation(result, flags, scenario, out or Path())
    conclude(result, lambda: str(result), as_json=as_json, ok=passed)


@with_flags(
    "device", *options.DESIGN, "verilog", *options.OWN_RTL, "waves", "timeout_s",
    device=option(str | None, "As for run, but no tcp:// or ipc://.  [default: auto]"),
    lanes=option(int | None, "Chains converted each clock.  [default: 4]"),
    **options.BUILT_IN,
    **options.hidden(options.LOOP),  # Taken only so that their refusal names the remedy.
)  # fmt: skip
def serve(
    flags: Flags,
    bind: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Port * picks a free one.")
    ] = "tcp://127.0.0.1:5555",
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The server's secret key.")
    ] = None,
    allow: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A client's public key. Repeatable.")
    ] = None,
    open_link: Open = False,
) -> None:
    """Run a device for others to connect to."""
    import logging

    logging.basicConfig(format="%(message)s")
    logging.getLogger("beambits").setLevel(logging.INFO)

    def announce(address: str) -> None:
        print(f"serving at {address}", flush=True)

    api.serve(
        bind,
        flags.device("allocator_input"),
        flags.design() if flags.among((*options.DESIGN, *options.BUILT_IN)) else None,
        key=key,
        allow=allow or (),
        open_link=open_link,
        on_ready=announce,
    )


def keygen(name: Annotated[Path, typer.Argument(help="The files' name, less its ending.")]) -> None:
    """Make a pair of CURVE keys, for a server or a client."""
    public, secret = api.keygen(name)
    print(f"hand out {public}; keep {secret}")


COMMANDS = (run, allocate, stream, replay, serve, keygen)
