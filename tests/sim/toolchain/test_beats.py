"""Several samples a clock, against one; the adapter; and the files of a register clock."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, InputWarning, Scenario
from beambits.base.formats import MOST_METERED
from beambits.files.packed import read_packets
from beambits.transport.protocol import Hello
from beambits_rtl import Design
from beambits_sim import Device, generate, run, stream
from beambits_sim.devices.simulator import Simulator
from beambits_sim.toolchain.source import make_design
from support import ROOT, cli, need_device

pytestmark = [pytest.mark.usefixtures("in_process"), pytest.mark.no_processes]

ADAPTER_BENCH = """
module bench;
  reg aclk = 0, aresetn = 0, valid = 0, writes = 0;
  always #5 aclk = ~aclk;
  reg [255:0] beats [0:15];
  reg [255:0] data;
  reg [15:0] address;
  reg [31:0] value;
  wire [255:0] samples;
  wire [127:0] codes;
  wire sample_valid, misaligned, code_valid, last, written;
  beambits_controller_adapter #(.INTERLEAVED(`INTERLEAVED)) adapter (
      aclk, aresetn, data, {2{valid}}, samples, sample_valid, misaligned);
  beambits_controller core (
      .aclk(aclk), .aresetn(aresetn), .s_axis_gain_tvalid(1'b0), .m_axis_bits_tready(1'b1),
      .s_axis_sample_tdata(samples), .s_axis_sample_tvalid(sample_valid),
      .s_axis_sample_tlast(1'b0), .m_axis_code_tdata(codes), .m_axis_code_tvalid(code_valid),
      .m_axis_code_tlast(last), .m_axis_code_tready(1'b1), .s_axil_awaddr(address),
      .s_axil_awvalid(writes), .s_axil_wdata(value), .s_axil_wstrb(4'hF), .s_axil_wvalid(writes),
      .s_axil_bvalid(written), .s_axil_bready(1'b1), .s_axil_arvalid(1'b0), .s_axil_rready(1'b1));
  task write(input [15:0] where, input [31:0] what);
    begin
      {address, value, writes} <= {where, what, 1'b1};
      @(posedge aclk) writes <= 0;
      repeat (20) @(posedge aclk);
    end
  endtask
  integer n;
  initial begin
    $readmemh("beats.hex", beats);
    repeat (2) @(posedge aclk);
    aresetn <= 1;
    repeat (3) @(posedge aclk);
    write('h30, 32); write('h34, 1); write('h8000, 7); write('h8004, 3); write('h24, 2);
    for (n = 0; n < 16; n = n + 1) @(posedge aclk) {data, valid} <= {beats[n], 1'b1};
    @(posedge aclk) valid <= 0;
    repeat (20) @(posedge aclk);
    $finish;
  end
  always @(posedge aclk) if (code_valid) $display("BEAT %h %b %b", codes, last, misaligned);
endmodule
"""


def test_the_core_behind_the_adapter_converts_each_converter_s_own_stream(rng):
    need_device("icarus")
    generate("c", Design(max_chains=2, lanes=2, converter="binary", samples_per_clock=4))
    Path("bench.v").write_text(ADAPTER_BENCH)
    voltages = rng.integers(-(2**15), 2**15, (16, 2, 4, 2), dtype="<i2")  # Clock, chain, sample.
    expected = (voltages.astype(int) + 2**15) >> (16 - np.array([7, 3]))[:, None, None]
    for interleaved, sent in ((1, voltages), (0, voltages.swapaxes(2, 3))):
        Path("beats.hex").write_text("\n".join(each.tobytes()[::-1].hex() for each in sent))
        sources = ["bench.v", "c/beambits_controller.v", "c/beambits_controller_adapter.v"]
        build = ["iverilog", "-g2005", f"-DINTERLEAVED={interleaved}", "-o", "b.vvp", *sources]
        subprocess.run(build, check=True, timeout=120)
        printed = subprocess.check_output(["vvp", "-n", "b.vvp"], text=True, timeout=120)
        words, lasts, flags = zip(*re.findall(r"BEAT (\w+) (\w) (\w)", printed), strict=True)
        codes = np.array([list(bytes.fromhex(word)[::-1]) for word in words]).reshape(16, 4, 2, 2)
        np.testing.assert_array_equal(codes.swapaxes(1, 2), expected)
        assert "".join(lasts) == "00000001" * 2
        assert set(flags) == {"0"}


@pytest.mark.slow
def test_a_run_with_a_user_s_allocator_is_the_same_at_four_samples_a_clock():
    """Three users' pilots, and the rest of the block, fill no whole number of beats."""
    example = ROOT / "examples" / "allocator"
    link = Scenario(antennas=12, users=3, snr_db=10, csi="estimated", samples=101, blocks=3)
    link = link.replace(allocator=f"{example}/rule.py:six_db")
    own = {"allocator_rtl": example / "six_db.v"}
    fast = {"samples_per_clock": 4, "register_clock": True, "converter": "binary"}
    one, four = (run(link, Device(need_device("verilator"), **own, **each)) for each in ({}, fast))
    assert four.passed
    assert four.sum_rate_bps_hz == one.sum_rate_bps_hz
    assert four.counters == one.counters


@pytest.mark.parametrize("device", ["model", pytest.param("verilator", marks=pytest.mark.slow)])
def test_decoded_packets_are_those_of_one_sample_a_clock(device, rng):
    """Six chains take turns on two lanes."""
    np.save("x.npy", rng.normal(size=(643, 6, 2)).view(complex)[..., 0] * rng.exponential(size=6))
    np.save("whole.npy", np.load("x.npy")[:640])
    link = Scenario(chains=6, samples=256, budget_bits=4, axes="sample,antenna")
    loop = {"look_ahead": 256, "lanes": 2}
    stream("whole.npy", link, Device("model", **loop), out="one")
    fast = Device(need_device(device), **loop, samples_per_clock=4)
    with pytest.warns(InputWarning, match="the last 3 samples are left out"):
        assert stream("x.npy", link, fast, out="four").passed
    one, four = (list(read_packets(Path(at, "packed.bin").read_bytes())) for at in ("one", "four"))
    assert len(one) == 3
    for old, new in zip(one, four, strict=True):
        for name in ("bits", "scales", "codes"):
            np.testing.assert_array_equal(getattr(new, name), getattr(old, name))
    with pytest.raises(InputError, match="a block has 250 samples; give it a multiple of 4"):
        stream("x.npy", link.replace(samples=250), fast)


@pytest.mark.slow
def test_the_meter_stops_at_the_same_sample_whatever_a_beat_holds():
    """One loud sample sets the scale only if it is among the first ``MOST_METERED``."""
    design = make_design(max_chains=1, closed_loop=True, samples_per_clock=2)
    scales = []
    with Simulator(need_device("verilator")).at_size(design).built().open() as backend:
        for loud in (MOST_METERED - 1, MOST_METERED):
            backend.start(Hello(chains=1, budget_bits=1, closed_loop=True))
            block = np.ones((MOST_METERED + 9, 1, 2), np.int16)
            block[loud] = 2**15 - 1
            for each in (block, block[:2], block[:2]):
                words = backend.pack(each, last=True)
            scales.append(next(read_packets(words.tobytes())).scales[0])
    sigmas = np.sqrt([1 + 2**30 / MOST_METERED, 1])
    assert scales == pytest.approx(16 * np.log2(1.596 * sigmas), abs=1)


def test_constraints_come_with_a_register_clock_and_name_its_ports():
    flags = ["--max-chains", 1, "--max-bits", 1, "--register-clock"]
    cli("generate", "--out", "c", *flags)
    verilog = Path("c/beambits_controller.v").read_text()
    for kind in ("sdc", "xdc"):
        text = Path(f"c/beambits_controller.{kind}").read_text()
        ports = set(re.findall(r"get_ports (\w+)", text))
        assert ports == {"aclk", "s_axil_aclk"}
        assert "No vendor's tool has read" in text
        assert all(f"input {port};" in verilog for port in ports)
    assert re.search(r"module \S*crossing\S* ?\(.*?reg stage0", verilog, re.S)  # As the XDC has it.


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--samples-per-clock", 3], "choose 1, 2, 4 or 8"),
        (["--samples-per-clock", 0, "--look-ahead", 8], "choose 1, 2, 4 or 8"),
        (["--samples-per-clock", 4, "--look-ahead", 30], "choose a multiple of 4"),
        (["--output-fifo", 2], "or 0 for none"),
        (["--output-fifo", 64, "--converter", "flash"], "add --converter binary"),
        (["--external-comparators", "--adc-latency", 65536], "choose 0 to 65535"),
    ],
)
def test_options_that_cannot_be_built_are_refused(flags, remedy):
    assert remedy in cli("generate", "--out", "c", *flags, status=2).stderr
