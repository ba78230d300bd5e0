"""The ``board`` commands."""

from pathlib import Path
from typing import Annotated

import typer

import beambits_sim as api
from beambits.base.tables import table
from beambits_sim.cli.console import area_rows, conclude, say
from beambits_sim.cli.options import Flags, Force, Json, Out, Seed, option, with_flags

_SIZE = ("max_chains", "max_bits", "converter")
_Delay = float | None


@with_flags(*_SIZE)
def build(
    flags: Flags,
    out: Out,
    board: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE", help="A board's name, or a TOML file of its pins and delays."
        ),
    ] = "ecpix5",
    ip: Annotated[str, typer.Option(help="The board's IPv4 address.")] = "192.168.1.50",
    mac: Annotated[
        str | None,
        typer.Option(help="The board's MAC address.  [default: made from the IP address]"),
    ] = None,
    port: Annotated[int, typer.Option(help="The board's UDP port.")] = 5560,
    tx_delay_ns: Annotated[
        _Delay, typer.Option(help="The transmit clock's delay.  [default: the board's]")
    ] = None,
    rx_delay_ns: Annotated[
        _Delay, typer.Option(help="The received data's delay.  [default: the board's]")
    ] = None,
    seed: Seed = 1,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make the bitstream, and report its area and timing."""
    design = flags.design()
    say("running Yosys and nextpnr, which takes some minutes")
    built = api.board_build(
        out,
        design,
        board=board,
        ip=ip,
        mac=mac,
        port=port,
        tx_delay_ns=tx_delay_ns,
        rx_delay_ns=rx_delay_ns,
        seed=seed,
        force=force,
    )
    rows: list[tuple[str, object]] = [("Bitstream", built.bitstream or "none")]
    rows += [("Address", f"{built.address}, MAC {built.mac}"), *area_rows(built.area)]
    for name, clock in built.clocks.items():
        timing = f"{clock.achieved_mhz:.1f} MHz, and {clock.needed_mhz:.0f} is needed"
        if not clock.met:
            timing += ": FAILED"
        rows.append((f"{name.capitalize()} clock", timing))
    if not built.bitstream:
        say("a clock failed, so there is no bitstream; try another --seed, or see the logs")
    conclude(built, lambda: table(rows), as_json=as_json, ok=built.bitstream is not None)


def load(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder from board build.")],
    loader: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="openFPGALoader's board.  [default: the build's]"),
    ] = None,
    flash: Annotated[bool, typer.Option("--flash", help="Survive a power cycle.")] = False,
) -> None:
    """Program the board over USB, through openFPGALoader."""
    address = api.board_load(folder, loader=loader, flash=flash)
    print(f"loaded; once Ethernet is up, run: beambits board test {address}")


@with_flags(timeout_s=option(float | None, "How long the board may be silent.  [default: 15]"))
def test(
    flags: Flags,
    address: Annotated[str, typer.Argument(help="udp://HOST:PORT")],
    as_json: Json = False,
) -> None:
    """Check a board's identity, round-trip time, throughput and bad frames."""
    found = api.board_test(address, **flags.among(("timeout_s",)))
    design = found.design
    rate = f"{found.samples_per_s / 1e6:.3g} million samples a second"
    if found.simulated:
        rate += f"; {found.samples_per_board_s / 1e6:.3g} million in simulated time"
    rows = [
        ("Board", "simulated" if found.simulated else "physical"),
        ("Core", f"{design.max_chains} chains, {design.max_bits} bits, {design.converter}"),
        ("Round trip", f"{found.round_trip_s * 1e3:.3g} ms"),
        ("Throughput", rate),
        ("Wrong codes", f"{found.wrong_codes} in {found.samples:,} samples"),
        ("Bad frames", f"{found.bad_frames}, and {found.bad_frames_since_power_up} since power-up"),
        ("Failed the CRC", f"{found.bad_requests} requests, {found.bad_replies} replies"),
        ("Resends", found.resends),
    ]
    if found.bad_frames and not found.simulated:
        say("the board got bad frames; try another cable, and then another --rx-delay-ns")
    elif found.resends and not found.simulated:
        say("frames were lost; if this machine counts bad ones, try another --tx-delay-ns")
    conclude(found, lambda: table(rows), as_json=as_json, ok=not found.wrong_codes)


@with_flags(*_SIZE)
def simulate(
    flags: Flags,
    bind: Annotated[
        str, typer.Option(metavar="ADDRESS", help="A loopback address. Port * picks a free one.")
    ] = "udp://127.0.0.1:5560",
    faults: Annotated[
        float,
        typer.Option(
            metavar="P",
            help="The chance each that a frame is lost, corrupted, repeated, reordered.",
        ),
    ] = 0.0,
    seed: Seed = 0,
) -> None:
    """Run the board's design in Verilator, driven at its Ethernet pins."""
    say("preparing the board; a first build takes about a minute")
    api.board_simulate(
        bind,
        flags.design(),
        faults=faults,
        seed=seed,
        on_ready=lambda address: print(f"serving at {address}", flush=True),
    )


COMMANDS = (build, load, test, simulate)
