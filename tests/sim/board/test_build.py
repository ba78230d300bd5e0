"""The board's description, its build and loading, and a second opinion on its Ethernet."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from amaranth_boards.ecpix5 import ECPIX585Platform
from cocotb_tools.check_results import get_results

import beambits_sim as api
from beambits import DeviceError, InputError
from beambits_rtl import Design
from beambits_rtl.board.description import KNOWN_BOARDS, TOP, Network
from beambits_rtl.board.pll import dividers
from beambits_sim.board import build
from beambits_sim.board.gateware import board_verilog, find_board, simulated_verilog
from beambits_sim.fpga.flow import REPORTS, Area, Clock
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cocotb_sim import build_simulation
from beambits_sim.toolchain.processes import run_tool
from support import cli, cli_json, need, need_board, need_device

TINY = Design(max_chains=4, max_bits=2, lanes=1)
ECPIX5 = KNOWN_BOARDS["ecpix5"].read_text()


@pytest.mark.slow
def test_cocotbext_eth_gets_arp_ping_and_registers(tmp_path, monkeypatch):
    need_board(), need_device("icarus")
    monkeypatch.syspath_prepend(Path(__file__).parent)
    verilog = simulated_verilog(TINY, find_board(), Network("10.1.2.3", "02:00:00:00:12:34", 4321))
    simulation = build_simulation("icarus", verilog, top=TOP)
    env = simulation.environment(["ethernet_bench"], {})
    log = run_tool("Icarus", simulation.command, tmp_path, limit_s=500, env=env)
    assert get_results(tmp_path / "results.xml") == (1, 0), log[-3000:]


def test_the_pins_are_those_of_amaranth_boards():
    platform, board = ECPIX585Platform(), find_board()

    def sites(resource):
        return {each.name: each.ios[0].names for each in resource.ios}

    phy = sites(platform.lookup("eth_rgmii"))
    ours = {"clk": "clock", "ctrl": "control", "data": "data"}
    expected = {f"{way}_{ours[it]}": phy[f"{way}_{it}"] for way in ("rx", "tx") for it in ours}
    expected |= {"phy_reset_n": phy["rst"], "clock": platform.lookup("clk100").ios[0].names}
    expected["running_led_n"] = sites(platform.lookup("rgb_led", 0))["g"]
    expected["session_led_n"] = sites(platform.lookup("rgb_led", 2))["b"]
    assert board.pins == expected
    assert 'IOBUF PORT "rx_data[3]" IO_TYPE=LVCMOS33 PULLMODE=UP;' in build.constraints(board)


@pytest.mark.slow
@pytest.mark.parametrize("mhz", [25, 100])
def test_the_pll_is_set_as_ecppll_sets_it(mhz):
    need_board()
    ecppll = shutil.which("yowasp-ecppll", path=tools.scripts_path())
    subprocess.run([ecppll, "-i", str(mhz), "-o", "50", "-f", "pll.v"], check=True, timeout=500)
    verilog = board_verilog(TINY, replace(find_board(), clock_mhz=mhz), Network(), simulated=False)
    for name in ("CLKI_DIV", "CLKFB_DIV", "CLKOP_DIV", "CLKOP_CPHASE"):
        setting = re.compile(rf"\.{name}\((?:32's?d)?(\d+)\)")
        assert setting.search(verilog)[1] == setting.search(Path("pll.v").read_text())[1]


@pytest.mark.slow
@pytest.mark.timeout(1500)
@pytest.mark.longest
def test_a_bitstream_with_a_small_core_and_a_27_mhz_clock_meets_timing():
    need_board(), need(tools.nextpnr().path, "nextpnr")
    Path("b.toml").write_text(KNOWN_BOARDS["ecpix5"].read_text().replace("mhz = 100", "mhz = 27"))
    built = api.board_build("out", TINY, board="b.toml", ip="10.0.0.7")
    assert built.clocks["core"].needed_mhz == pytest.approx(50, rel=0.004)
    assert (built.address, built.mac) == ("udp://10.0.0.7:5560", "02:62:0a:00:00:07")
    assert [round(clock.needed_mhz) for clock in built.clocks.values() if clock.met] == [50, 125]
    assert b"LFE5UM5G-85F-8CABGA554" in built.bitstream.read_bytes()[:100]
    assert json.loads(Path("out/board.json").read_text())["area"]["block_rams"] >= 32


@pytest.mark.parametrize("mhz", [10, 12, 16, 19.2, 24.576, 27, 33.333, 48, 125, 156.25, 400])
def test_the_pll_keeps_within_the_limits_that_litex_has_for_it(mhz):
    need_board()
    from litex.soc.cores.clock.lattice_ecp5 import ECP5PLL

    pll = dividers(mhz)
    detector = 1e6 * mhz / pll.reference
    oscillator = detector * pll.feedback * pll.primary
    for value, (least, most) in (
        (detector, ECP5PLL.pfd_freq_range),
        (oscillator, ECP5PLL.vco_freq_range),
        (oscillator / pll.primary, ECP5PLL.clko_freq_range),
        *((divider, ECP5PLL.clko_div_range) for divider in pll),
    ):
        assert least <= value <= most
    assert oscillator / pll.output == pytest.approx(50e6, rel=0 if mhz in (12, 16, 48) else 0.004)


def test_load_names_the_version_that_the_third_revision_needs(monkeypatch, tmp_path):
    Path("beambits_board.bit").write_text("bits")
    Path("board.json").write_text('{"version": 1, "address": "udp://x", "loader": "ecpix5"}')
    monkeypatch.setenv("PATH", str(tmp_path))  # So that a real one, and a real board, are safe.
    for version, status in (("0.10.0", 1), ("0.12.1", 0), ("1.0.0", 0)):
        Path("openFPGALoader").write_text(f"#!/bin/sh\necho openFPGALoader v{version}\n")
        Path("openFPGALoader").chmod(0o755)
        done = cli("board", "load", ".", "--loader", "ecpix5_r03", status=status)
        assert ("0.12 or later" in done.stderr) == bool(status)


def test_a_clock_that_fails_leaves_the_logs_and_no_bitstream(monkeypatch):
    def route(folder, *_, **__):
        for name in ("top.v", *REPORTS):
            (folder / name).touch()
        return Area(1, 1, 1, 1), clocks

    monkeypatch.setattr(build, "route", route)
    monkeypatch.setattr(build, "board_verilog", lambda *_, **__: "")
    clocks = [Clock(125, 124.9), Clock(50, 80)]
    assert api.board_build("out").bitstream is None
    assert Path("out/nextpnr.log").exists()
    with pytest.raises(InputError, match="no bitstream"):
        api.board_load("out")
    clocks = [Clock(12, 124.9), Clock(50, 80)]
    with pytest.raises(DeviceError, match="clock pins"):
        api.board_build("out", force=True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("speed = 8", "sped = 8", "is (unknown|missing)"),
        ("speed = 8", 'speed = "8"', "speed is '8'"),
        ("speed = 8", "speed = ", "line 6"),
        ("version = 1", "version = 2", "only version 1"),
        ('"CABGA554"', "554", "package must be one word"),
        ("tx_delay_ns = 2.0", "tx_delay_ns = 2e-9\nrx_delay = 1", "rx_delay is unknown"),
        ("rx_delay_ns = 0.0", "rx_delay_ns = nan", "0 to 3.175"),
        ("clock_mhz = 100", "clock_mhz = 9", "PLL cannot.*10 to 400 MHz"),
        ('"B11", ', "", "rx_data needs 4 pins"),
        ('tx_clock = "A12"', "", "tx_clock needs 1 pin"),
        ('"A12"', '"E11"', "E11 is used twice"),
        ('["rx_data"]', '["rxd"]', "no port rxd"),
    ],
)
def test_a_mistake_in_a_board_file_is_named(old, new, cause):
    Path("mine.toml").write_text(ECPIX5.replace(old, new))
    with pytest.raises(InputError, match=f"mine.toml: .*{cause}"):
        api.board_build("out", board="mine.toml")
    assert not Path("out").exists()


def test_a_board_file_may_come_from_windows_and_leave_out_the_leds():
    text = re.sub(r"\w+_led_n.*", "", ECPIX5).replace("\n", "\r\n")
    Path("mine.toml").write_bytes(text.encode("utf-8-sig"))
    assert len(find_board("mine.toml").pins) == len(find_board().pins) - 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"ip": "192.168.1"}, "no IPv4 address"),
        ({"ip": "127.0.0.1"}, "cannot have the address"),
        ({"mac": "01:00:5e:00:00:01"}, "no unicast MAC"),
        ({"port": 0}, "1 to 65535"),
        ({"tx_delay_ns": 4.0}, "0 to 3.175"),
        ({"board": "ecpix"}, "did you mean 'ecpix5'"),
        ({"design": Design(max_chains=512)}, "1 to 256"),
        ({"design": Design(converter="binary", closed_loop=True)}, "leave out the closed loop"),
    ],
)
def test_bad_settings_are_refused_before_any_work(arguments, cause):
    with pytest.raises(InputError, match=cause):
        api.board_build("out", **arguments)


@pytest.mark.slow
def test_load_runs_openfpgaloader_or_says_how_to_get_it(monkeypatch, tmp_path):
    Path("out").mkdir()
    Path("out/beambits_board.bit").write_text("bits")
    Path("out/board.json").write_text('{"version": 1, "address": "udp://x", "loader": "ecpix5"}')
    monkeypatch.setenv("PATH", str(tmp_path))  # So that a real one, and a real board, are safe.
    assert "openfpgaloader" in cli("board", "load", "out", status=1).stderr

    script = (
        f'[ "$2" = unplugged ] && echo "Error: no device" && exit 1\necho "$@" >{tmp_path}/args'
    )
    Path("openFPGALoader").write_text(f"#!/bin/sh\n{script}\n")
    Path("openFPGALoader").chmod(0o755)
    assert "board test udp://x" in cli("board", "load", "out", "--flash").stdout
    assert Path("args").read_text() == "--board ecpix5 --write-flash beambits_board.bit\n"
    failure = cli("board", "load", "out", "--loader", "unplugged", status=1).stderr
    assert "no device" in failure
    assert "USB cable" in failure
    assert "openFPGALoader" in [
        tool["name"] for tool in cli_json("doctor")["tools"] if tool["path"]
    ]
