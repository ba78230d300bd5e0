"""``allocate``, as users call it."""

from pathlib import Path

import pytest

from beambits import Scenario
from beambits_sim import allocate
from support import cli, cli_json, need_device

pytestmark = pytest.mark.usefixtures("in_process")


def test_allocate_from_a_file():
    Path("rows.csv").write_text("1,1,8,64\n0,0,0,0\n5,5,5,5\n")
    result = cli_json("allocate", "rows.csv", "--device", need_device("verilator"))
    assert (result["device"], result["bits"]) == ("verilator", [[1, 1, 2, 3], [0] * 4, [2] * 4])
    assert cli_json("allocate", "rows.csv", "--allocator", "optimal")["device"] == "model"
    cli("allocate", "rows.csv", "--allocator", "optimal", "--device", "verilator", status=2)


def test_allocate_with_the_energy_rule():
    scenario = Scenario(allocator="energy", budget_bits=4)
    bits = allocate([1e-2, 1e-2, 1e-4, 1e-2], scenario, need_device("verilator")).bits
    assert (bits > 0).tolist() == [[True, True, False, True]]
