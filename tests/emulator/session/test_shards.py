"""A run whose drops are shared out gives what one session gives."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from beambits import InputError, InputWarning, Scenario
from beambits.channels.source import Channels
from beambits.plan.plan import LinkPlan
from beambits.session.shards import cut
from beambits_sim import Device, run, study
from beambits_sim.toolchain.executors import Workers
from support import (
    changed_verilog,
    cluster,
    descendants,
    lines_in,
    need_device,
    process,
    slow,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = Scenario(antennas=32, users=3, blocks=14, blocks_per_drop=4, samples=96)


def timeless(result):
    return replace(result, samples_per_s=None)


@pytest.mark.parametrize(
    ("device", "settings"),
    [
        ("verilator", {}),
        slow(
            "verilator",
            {"csi": "estimated", "period": 2, "allocator": "energy", "hysteresis_db": 3},
        ),
        slow("model", {"blocks_per_drop": 1, "comparator_offset_lsb": 1, "settling_samples": 4}),
        slow("model", {"period": 3, "allocator": "optimal", "modulation": "qpsk"}),
        slow("model", {"switching": "slow", "blocks": 13, "doppler_hz": 100}),
    ],
)
def test_the_result_and_the_folder_equal_the_serial_ones(device, settings):
    scenario = SMALL.replace(**settings)
    serial = run(scenario, need_device(device), out="serial")
    shared = run(scenario, device, out="shared", workers=3)
    assert timeless(shared) == timeless(serial)
    assert Path("shared/blocks.jsonl").read_bytes() == Path("serial/blocks.jsonl").read_bytes()
    assert shared.passed
    assert shared.power_w.switching > 0
    assert shared.counters["blocks"] >= 13


@pytest.mark.slow
@pytest.mark.no_processes
def test_ofdm_slots_keep_their_place_in_the_cycle_of_prefixes():
    scenario = Scenario(antennas=8, users=2, waveform="ofdm", resource_blocks=1, blocks_per_drop=3)
    assert timeless(run(scenario, "model", workers=2)) == timeless(run(scenario, "model"))


@pytest.mark.parametrize("workers", [1, 2, 7, 32])
@pytest.mark.parametrize(("blocks", "per_drop"), [(2, 1), (101, 100), (102, 100), (50_000, 7)])
def test_stretches_count_every_block_once(workers, blocks, per_drop):
    shards = list(
        cut(LinkPlan.of(Channels(Scenario(blocks=blocks, blocks_per_drop=per_drop))), workers)
    )
    firsts = [each.plan.channels.first for each in shards]
    counted = [range(at + bool(at), each.stop) for at, each in zip(firsts, shards, strict=True)]
    assert [index for span in counted for index in span] == list(range(blocks))
    assert all(first % per_drop == 0 for first in firsts)
    assert all(0 < len(span) < 2200 for span in counted)


@pytest.mark.slow
def test_a_lost_worker_costs_only_time():
    scenario = SMALL.replace(blocks=120)
    Path("scenario.toml").write_text(scenario.to_toml())
    code = "from beambits.session import shards; shards._MOST_BLOCKS = 20; "
    code += "from beambits_sim import cli; cli.main()"
    flags = ["scenario.toml", "--device=model", "--workers=2", "--out=run"]
    with process([sys.executable, "-c", code, "run", *flags]) as child:
        wait_for(lambda: lines_in("run/blocks.jsonl"))
        next(each for each in descendants(child) if "LokyProcess" in str(each.cmdline())).kill()
        assert lines_in("run/blocks.jsonl") < 120
        assert child.wait(300) == 0, child.log.read_text()
    run(scenario, "model", out="serial")
    assert Path("run/blocks.jsonl").read_bytes() == Path("serial/blocks.jsonl").read_bytes()


@pytest.mark.slow
def test_a_cluster_gives_the_serial_result():
    with cluster(2) as scheduler:
        shared = run(SMALL, need_device("verilator"), scheduler=scheduler.address)
    assert timeless(shared) == timeless(run(SMALL, "verilator"))


@pytest.mark.slow
def test_a_mismatch_in_a_worker_is_reported_and_saved():
    need_device("icarus")
    broken = changed_verilog("converter.adc_0i", " >> ", " << ")
    device, scenario = Device("cocotb-icarus", verilog=broken), SMALL.replace(samples=4, blocks=6)
    serial, shared = run(scenario, device), run(scenario, device, workers=2)
    assert not shared.passed
    assert shared.reproducer.is_dir()
    assert (shared.first_mismatch, shared.mismatches) == (serial.first_mismatch, serial.mismatches)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"record": True, "out": "run"}, "--record needs one session"),
        ({"device": "tcp://127.0.0.1:9"}, "one session at a time"),
        ({"workers": 0}, "from 1 to"),
    ],
)
def test_what_cannot_be_shared_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(SMALL, **{"device": "model", "workers": 2} | arguments)


def test_a_run_of_one_drop_says_that_it_uses_no_workers():
    with pytest.warns(InputWarning, match="only one drop"):
        assert run(SMALL.replace(blocks_per_drop=20), "model", workers=2).blocks == 14


@pytest.mark.slow
@pytest.mark.parametrize("name", ["energy", "staleness", "comparators"])
def test_a_study_gives_the_same_tables_on_any_number_of_workers(name):
    one, two = (study(name, f"on-{n}", "model", drops=2, workers=n) for n in (1, 2))
    tables = [[path.read_text() for path in paths if path.suffix == ".csv"] for paths in (one, two)]
    assert tables[0] == tables[1]
    assert tables[0]


def test_workers_stay_from_one_call_to_the_next_and_no_longer():
    with Workers(2).sharing() as share:
        seen = {pid for _ in range(4) for pid in share(lambda _: os.getpid(), range(3))}
        with pytest.raises(ZeroDivisionError):
            list(share(lambda n: 1 / n, [0]))
        later = set(share(lambda _: os.getpid(), range(3)))
    assert len(seen) <= 2
    assert not any(map(psutil.pid_exists, seen | later))
