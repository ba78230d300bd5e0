"""Sessions on each kind of converter, and the tags on their codes."""

from pathlib import Path

import pytest

from beambits_rtl import Design
from beambits_sim.toolchain.source import Source
from support import cli, cli_json, need_device, slow

pytestmark = pytest.mark.usefixtures("in_process")

SHORT = ["run", "--antennas", 16, "--blocks", 3, "--samples", 8, "--budget-bits", 4]


@pytest.mark.parametrize("device", [slow("verilator"), "cocotb-icarus"])
def test_a_binary_converter_gives_the_result_of_ideal_comparators(device):
    flash = cli_json(*SHORT, "--device", "model")
    binary = cli_json(*SHORT, "--device", need_device(device), "--converter", "binary")
    assert (flash["converter"], binary["converter"]) == ("flash", "binary")
    for key in ("sum_rate_bps_hz", "power_w", "bit_histogram", "mismatches"):
        assert binary[key] == flash[key]


def test_a_binary_converter_has_no_comparators_to_be_flawed():
    flags = ["--converter", "binary", "--set", "comparator_noise_lsb=0.2"]
    assert "use --converter flash" in cli(*SHORT, *flags, status=2).stderr


def test_a_wrong_tag_fails_the_session():
    port = "assign m_axis_code_tuser = "
    Path("broken.v").write_text(Source(Design()).text().replace(port, f"{port}1 ^ "))
    flags = ["--device", need_device("cocotb-icarus"), "--verilog", "broken.v"]
    assert "the resolution's tag" in cli(*SHORT, *flags, status=1).stderr
