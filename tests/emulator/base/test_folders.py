"""Folders, workers and memory are not taken beyond need, nor from another command."""

import contextlib
import errno
import resource
from pathlib import Path

import psutil
import pytest

from beambits import DeviceError, InputError, Scenario
from beambits.base.folders import holding
from beambits_sim import board_build, generate, paper, run, stream, study, sweep, synth
from beambits_sim.toolchain.cache import cached_text
from support import COMMAND, cli, cli_json, descendants, lines_in, process, wait_for, warned

SMALL = Scenario(antennas=8, users=2, blocks=2)
ESTIMATED = ["run", "--csi", "estimated", "--device", "model"]


@pytest.mark.parametrize(
    "write",
    [
        lambda **out: run(SMALL, "model", **out),
        lambda **out: stream([[1j, 1], [1, 2]], SMALL, "model", **out),
        lambda **out: sweep(SMALL, {"seed": [1]}, **out),
        lambda **out: study("energy", **out),
        paper,
        generate,
        synth,
        board_build,
    ],
)
def test_no_command_writes_to_a_folder_that_another_holds(write):
    with holding(Path("o")), pytest.raises(InputError, match="another command is writing to o"):
        write(out="o", force=True)
    assert not Path("o").exists()


@pytest.mark.slow
def test_a_holder_that_was_killed_blocks_no_one():
    flags = ["run", "--antennas", 8, "--device", "model", "--record", "--out", "o", "--force"]
    with process([*COMMAND, *flags, "--blocks", 10**6, "--samples", 8]):
        wait_for(lambda: lines_in("o/blocks.jsonl"))
        assert "another command" in cli(*flags, status=2).stderr
    assert cli_json(*flags, "--blocks", 2)["blocks"] == lines_in("o/blocks.jsonl") == 2


@pytest.mark.slow
def test_a_device_that_dies_under_a_worker_costs_one_more_try_and_no_worker_is_spare():
    def having(words):
        found = []
        for each in descendants(child):
            with contextlib.suppress(psutil.Error):
                found += [each] * (words in " ".join(each.cmdline()))
        return found

    flags = [
        "run",
        "--antennas",
        16,
        "--blocks",
        1200,
        "--blocks-per-drop",
        600,
        "--device",
        "model",
    ]
    with process([*COMMAND, *flags, "--workers", 10, "--out", "o"]) as child:
        device = wait_for(lambda: having("devices.child"))[0]
        assert len(having("LokyProcess")) == 2
        wait_for(lambda: device.num_threads() > 1)
        device.kill()
        assert child.wait(200) == 0
    assert "tried again" in child.log.read_text()
    assert lines_in("o/blocks.jsonl") == 1200


def test_a_run_that_cannot_be_shared_says_truly_why():
    with warned() as doubts:
        run(SMALL.replace(blocks=3, blocks_per_drop=2), "model", workers=2)
    assert "first 3 blocks must share a device" in doubts[0]


@pytest.mark.parametrize(
    ("flags", "setting"),
    [
        (["run", "--workers", 10**20], "--workers"),
        (["run", "--blocks", 10**12], "--blocks"),
        (["run", "--blocks", 10**9, "--samples", 10**6], "--samples"),
        (["study", "payoff", "--drops", 10**12], "--drops"),
        (["paper", "--out", "p", "--drops", 10**12], "--drops"),
        ([*ESTIMATED, "--samples", 16_000_000, "--pilots", 15_000_000], "--pilots"),
        ([*ESTIMATED, "--users", 256, "--samples", 2_000_000, "--pilots", 1_900_000], "--pilots"),
    ],
)
def test_what_is_too_large_is_refused_before_it_takes_memory(flags, setting):
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))

    assert setting in cli(*flags, status=2, preexec_fn=capped).stderr
    assert not list(Path().iterdir())


def test_a_cache_with_no_locks_is_refused_at_once(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setenv("BEAMBITS_CACHE", str(Path("cache").absolute()))
    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.raises(DeviceError, match=r"no locks.*BEAMBITS_CACHE"):
        cached_text("text", [], str)
