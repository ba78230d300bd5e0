import csv
import json
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, predict
from beambits_sim import Device, sweep
from beambits_sim.toolchain import tools
from support import (
    COMMAND,
    changed_verilog,
    cli,
    descendants,
    lines_in,
    need,
    need_device,
    process,
    running,
    wait_for,
)

SWEEP = ["sweep", "--vary", "tx_power_dbm=0:50:10", "--vary", "allocator=fixed,rev-mmsqe,energy"]
SWEEP += ["--blocks", 600, "--blocks-per-drop", 2]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    cli(*SWEEP, "--out", folder, "--workers", 1)
    return folder / "sweep.csv"


def test_the_table_is_tidy_and_allocators_share_channels(reference):
    with reference.open() as table:
        rows = list(csv.DictReader(table))
    assert [(row["tx_power_dbm"], row["allocator"]) for row in rows[3:5]] == [
        ("10.0", "fixed"),
        ("10.0", "rev-mmsqe"),
    ]
    assert len(rows) == 18 and len({row["sum_rate_bps_hz_ideal"] for row in rows}) == 6
    alone = predict(Scenario(tx_power_dbm=10, blocks=600, blocks_per_drop=2))
    assert float(rows[4]["sum_rate_bps_hz_predicted"]) == alone.sum_rate_bps_hz.predicted
    assert reference.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_a_killed_sweep_resumes(reference):
    with process([*COMMAND, *SWEEP, "--out", "s", "--workers", 2]) as first:
        wait_for(lambda: lines_in("s/points.jsonl") >= 3)
        workers = descendants(first)
        first.kill()
        wait_for(lambda: not running(workers), 20)
    finished = Path("s/points.jsonl").read_bytes()
    assert lines_in("s/points.jsonl") < 18
    Path("s/points.jsonl").write_bytes(finished + b'{"point": 17, "ro')
    cli(*SWEEP, "--out", "s", "--workers", 3)
    assert (
        Path("s/points.jsonl").read_bytes().startswith(finished)
        and lines_in("s/points.jsonl") == 18
    )
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()
    assert "different sweep" in cli(*SWEEP, "--seed", 1, "--out", "s", status=2).stderr


def test_a_lost_local_worker_costs_only_time(reference):
    with process([*COMMAND, *SWEEP, "--out", "s", "--workers", 2]) as command:
        wait_for(lambda: lines_in("s/points.jsonl") >= 2)
        next(child for child in descendants(command) if "popen_loky" in str(child.cmdline())).kill()
        assert command.wait(200) == 0, command.log.read_text()
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()


def test_dask_gives_the_same_table_though_a_worker_is_lost(reference):
    need(tools.dask().path, "Dask")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    with ExitStack() as stack:
        stack.enter_context(
            process([*dask, "scheduler", *local, "--port", 0, "--scheduler-file", "f.json"])
        )
        wait_for(lambda: Path("f.json").exists() and Path("f.json").read_text().endswith("}"))
        address = json.loads(Path("f.json").read_text())["address"]
        worker = [*dask, "worker", address, *local, "--no-nanny", "--nthreads", 1]
        workers = [stack.enter_context(process(worker)) for _ in range(2)]
        wait_for(lambda: all("Registered to" in each.log.read_text() for each in workers))
        command = stack.enter_context(
            process([*COMMAND, *SWEEP, "--out", "s", "--scheduler", address])
        )
        wait_for(lambda: lines_in("s/points.jsonl") >= 2)
        workers[0].kill()
        assert command.wait(200) == 0, command.log.read_text()
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()


def test_a_sweep_through_a_device_keeps_names_as_text(rng):
    np.save("=a$^$.npy", rng.normal(size=(8, 2)))
    shutil.copy("=a$^$.npy", "b.npy")
    grid = {"channel": ["=a$^$.npy", "b.npy"]}
    rows = sweep(Scenario(channel="b.npy", snr_db=0, blocks=2), grid, "s", need_device("verilator"))
    assert rows[0]["device"] == "verilator"
    assert rows[0]["sum_rate_bps_hz_measured"] == rows[1]["sum_rate_bps_hz_measured"] > 0
    assert "\n'=a$^$.npy,verilator," in Path("s/sweep.csv").read_text()


def test_a_bad_point_is_refused_before_any_work():
    with pytest.raises(InputError, match="above the most bits"):
        sweep(Scenario(), {"budget_bits": [1, 9]}, "s")
    with pytest.raises(InputError, match="twice"):
        sweep(Scenario(), {"budget_bits": [1, "1"]}, "s")
    assert not Path("s").exists()


def test_a_sweep_is_not_resumed_with_other_verilog():
    scenario, grid = Scenario(antennas=4, blocks=1, samples=4), {"seed": [0]}
    sweep(scenario, grid, "s", need_device("cocotb-icarus"), workers=1)
    changed = Device("cocotb-icarus", verilog=changed_verilog("converter.adc_0i", " >> ", " << "))
    with pytest.raises(InputError, match="different sweep"):
        sweep(scenario, grid, "s", changed)
