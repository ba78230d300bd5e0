import csv
import hashlib
import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario, predict
from beambits.transport.protocol import Hello
from beambits_rtl import Design
from beambits_sim import Device, sweep
from beambits_sim.toolchain import executors, tools
from beambits_sim.toolchain.source import Source
from support import (
    COMMAND,
    changed_verilog,
    cli,
    cluster,
    descendants,
    lines_in,
    need_device,
    process,
    running,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("in_process")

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
    assert len(rows) == 18
    assert len({row["sum_rate_bps_hz_ideal"] for row in rows}) == 6
    alone = predict(Scenario(tx_power_dbm=10, blocks=600, blocks_per_drop=2))
    assert float(rows[4]["sum_rate_bps_hz_predicted"]) == alone.sum_rate_bps_hz.predicted
    assert reference.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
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
    assert Path("s/points.jsonl").read_bytes().startswith(finished)
    assert lines_in("s/points.jsonl") == 18
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()
    assert "different sweep" in cli(*SWEEP, "--seed", 1, "--out", "s", status=2).stderr


@pytest.mark.slow
def test_a_lost_local_worker_costs_only_time(reference):
    with process([*COMMAND, *SWEEP, "--out", "s", "--workers", 2]) as command:
        wait_for(lambda: lines_in("s/points.jsonl") >= 2)
        next(child for child in descendants(command) if "popen_loky" in str(child.cmdline())).kill()
        assert command.wait(200) == 0, command.log.read_text()
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()


@pytest.mark.slow
def test_dask_gives_the_same_table_though_a_worker_is_lost(reference):
    with (
        cluster(2) as scheduler,
        process([*COMMAND, *SWEEP, "--out", "s", "--scheduler", scheduler.address]) as command,
    ):
        wait_for(lambda: lines_in("s/points.jsonl") >= 2)
        scheduler.workers[0].kill()
        assert command.wait(200) == 0, command.log.read_text()
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "fault", "words"),
    [
        ("scheduler", signal.SIGKILL, "was lost: its connection closed"),
        ("scheduler", signal.SIGTERM, "was lost: its connection closed"),
        ("scheduler", signal.SIGSTOP, "was lost: it was silent for 3 s"),
        ("worker", signal.SIGKILL, "has had no worker for 3 s"),
    ],
)
def test_a_lost_cluster_is_named_and_the_sweep_resumes(reference, victim, fault, words):
    impatient = (
        "from beambits_sim import cli; from beambits_sim.toolchain import executors; "
        "executors.CLUSTER_LIMIT_S = 3; cli.main()"
    )
    ours = [sys.executable, "-c", impatient, *SWEEP, "--out", "s", "--scheduler"]
    with cluster() as scheduler, process([*ours, scheduler.address]) as command:
        wait_for(lambda: lines_in("s/points.jsonl") >= 1)
        (scheduler if victim == "scheduler" else scheduler.workers[0]).send_signal(fault)
        assert command.wait(100) == 1
    log = command.log.read_text()
    assert words in log
    assert log.endswith("run again to resume\n")
    assert "Traceback" not in log
    finished = Path("s/points.jsonl").read_bytes()
    cli(*SWEEP, "--out", "s", "--workers", 1)
    assert Path("s/points.jsonl").read_bytes().startswith(finished)
    assert Path("s/sweep.csv").read_bytes() == reference.read_bytes()


@pytest.mark.slow
def test_workers_simulate_the_text_that_the_client_read():
    scenario, grid = Scenario(antennas=4, blocks=1, samples=4), {"seed": [0, 1]}
    device = Device(need_device("cocotb-icarus"), verilog="changed.v")
    text = changed_verilog("converter.adc_0i", " >> ", " << ").read_text()
    with cluster() as scheduler:
        Path("far/changed.v").write_text(Source(Design()).text())
        rows = sweep(scenario, grid, "s", device, scheduler=scheduler.address)
    assert all(row["mismatches_codes"] for row in rows)
    digest = hashlib.sha256(text.encode()).hexdigest()
    assert json.loads(Path("s/sweep.json").read_text())["device"] == f"cocotb-icarus {digest}"


@pytest.mark.slow
def test_a_file_that_changes_during_a_sweep_is_not_read_again():
    scenario, grid = Scenario(antennas=4, blocks=1, samples=4), {"seed": [0, 1, 2]}
    path = changed_verilog("converter.adc_0i", " >> ", " << ")
    device = Device(need_device("cocotb-icarus"), verilog=path)
    rows = sweep(scenario, grid, "s", device, workers=1, progress=lambda *_: path.write_text("?"))
    assert all(row["mismatches_codes"] for row in rows)


@pytest.mark.parametrize("device", ["auto", "cocotb-icarus"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a shopping list", "has no module"),
        ("notes on beambits_controller", r"not usable Verilog.* mine\.v:1"),
        ("// beambits_controller\nmodule other; endmodule", "not usable Verilog"),
        ("module beambits_controller(input aclk); endmodule", "(?s)not usable Verilog.*port"),
        (
            '`include "beambits_controller.v"',
            "mine.v:1: the included file beambits_controller.v is not",
        ),
    ],
)
def test_what_is_not_usable_verilog_is_refused_on_the_client(monkeypatch, device, text, words):
    monkeypatch.setattr(executors, "_cluster", None)  # No scheduler can be reached.
    Path("mine.v").write_text(text + "\n")
    device = Device(need_device(device), verilog="mine.v")
    with pytest.raises(InputError, match=words):
        sweep(Scenario(), {"seed": [0]}, "s", device, scheduler="tcp://127.0.0.1:8786")
    assert not Path("s").exists()


def test_the_client_checks_every_size_and_needs_no_compiler(monkeypatch):
    monkeypatch.setattr(tools, "compiler", None)
    device = Device(verilog=changed_verilog("converter.adc_0i", " >> ", " << "))
    device.check([Hello(chains=128, budget_bits=2)], other_machines=True)
    with pytest.raises(InputError, match="does not fit"):
        sweep(Scenario(), {"antennas": [256, 512]}, "s", device)


@pytest.mark.slow
@pytest.mark.no_processes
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


@pytest.mark.slow
@pytest.mark.no_processes
def test_a_sweep_is_not_resumed_with_other_verilog():
    scenario, grid = Scenario(antennas=4, blocks=1, samples=4), {"seed": [0]}
    sweep(scenario, grid, "s", need_device("cocotb-icarus"), workers=1)
    changed = Device("cocotb-icarus", verilog=changed_verilog("converter.adc_0i", " >> ", " << "))
    with pytest.raises(InputError, match="different sweep"):
        sweep(scenario, grid, "s", changed)
