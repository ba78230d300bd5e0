"""No stale result, and rules that are ordinary Python."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from beambits import InputError, Scenario
from beambits_sim import study
from support import cli, cli_json, slow

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = "--antennas", 16, "--users", 2, "--snr-db", 0, "--blocks", 2, "--device", "model"
SWEEP = "sweep", "--vary", "budget_bits=2", "--workers", 1, "--out", "s"
READS = "int(Path('rules/extra.txt').read_text()[-2:])"
RULE = """
from pathlib import Path
import numpy as np
{top}

def rule(snr, budget_bits, max_bits):
    return np.full(len(snr), budget_bits + {extra})
"""


@pytest.fixture(autouse=True)
def _own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def check_that_a_change_is_refused(flags, change, name):
    first = cli_json(*SWEEP, *flags)
    assert "1 of 1 points were reused" in cli(*SWEEP, *flags).stderr
    change()
    said = cli(*SWEEP, *flags, status=2).stderr
    assert "--force" in said
    assert name in said
    forced = cli_json(*SWEEP, *flags, "--force")
    assert (first["reused"], forced["reused"]) == (0, 0)
    assert forced["points"] != first["points"]


def test_a_sweep_rests_on_its_delays(rng):
    np.save("a.npy", rng.normal(size=(8, 2, 3)) + 1j * rng.normal(size=(8, 2, 3)))
    np.save("tau.npy", rng.random((2, 3)) * 1e-7)
    flags = "--channel a.npy --delays tau.npy --axes antenna,user,path --waveform ofdm"
    flags += " --resource-blocks 2 --snr-db 0 --blocks 1 --device model"
    check_that_a_change_is_refused(
        flags.split(), lambda: np.save("tau.npy", rng.random((2, 3)) * 3e-7), "tau.npy"
    )


@pytest.mark.parametrize(
    ("top", "extra", "file"),
    [
        slow("from tuned.values import EXTRA", "EXTRA", "rules/tuned/values.py"),
        slow(f"EXTRA = {READS}", "EXTRA", "rules/extra.txt"),
        slow("", READS, "rules/extra.txt"),
    ],
    ids=["a package", "data read on import", "data read in the call"],
)
def test_a_sweep_rests_on_what_its_rule_reads(top, extra, file):
    write("rules/mine.py", RULE.format(top=top, extra=extra))
    write(file, "EXTRA = +0")
    flags = [*SMALL, "--allocator", "rules/mine.py:rule"]
    check_that_a_change_is_refused(flags, lambda: write(file, "EXTRA = -1"), "")


def test_a_rule_in_a_package_may_import_relatively():
    write("lab/__init__.py", "")
    write("lab/values.py", "EXTRA = -1")
    write("lab/mine.py", RULE.format(top="from .values import EXTRA", extra="EXTRA"))
    expected = cli_json("run", *SMALL, "--allocator", "fixed", "--budget-bits", 1)
    for name in ("lab/mine.py:rule", "lab.mine:rule"):
        result = cli_json("run", *SMALL, "--allocator", name)
        assert result["sum_rate_bps_hz"]["measured"] == expected["sum_rate_bps_hz"]["measured"]


@pytest.mark.processes
def test_what_a_rule_s_own_process_prints_stays_out_of_the_json():
    write("loud.py", RULE.format(top="import os", extra="os.system('echo hi')"))
    done = cli("run", *SMALL, "--allocator", "loud.py:rule", "--json")
    assert json.loads(done.stdout)["blocks"] == 2
    assert "hi" in done.stderr


NOTEBOOK = """
import functools
import numpy as np
from beambits import Scenario
from beambits_sim import sweep

@functools.lru_cache
def one_less(bits):
    return bits - 1

def rule(snr, budget_bits, max_bits):
    return np.full(len(snr), one_less(budget_bits), np.dtype(int))

if __name__ == "__main__":
    link = Scenario(antennas=16, users=2, blocks=2, allocator=rule)
    alone, shared = (
        list(sweep(link, {"budget_bits": [2, 3]}, f"s{workers}", "model", workers=workers))
        for workers in (1, 2)
    )
    assert alone == shared
"""


@pytest.mark.slow
def test_a_notebook_s_rule_with_a_cache_runs_on_workers_wherever_numpy_lies():
    Path("elsewhere").mkdir()
    installed = Path(np.__file__).parents[1]
    for each in installed.glob("numpy*"):
        Path("elsewhere", each.name).symlink_to(each)
    write("notebook.py", NOTEBOOK)
    path = os.pathsep.join([str(Path("elsewhere").absolute()), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path}
    subprocess.run([sys.executable, "notebook.py"], check=True, timeout=200, env=environment)


class Stop(Exception):
    pass


def test_a_study_resumes_unless_forced_or_its_channel_has_changed(rng):
    def save():
        np.save("h.npy", rng.normal(size=(4, 2)) + 1j * rng.normal(size=(4, 2)))

    def journal_after(reports, **options):
        left = iter(range(reports))

        def stop(done, total):
            if next(left, None) is None:
                raise Stop

        link = Scenario(channel="h.npy", snr_db=0, seed=5)
        with pytest.raises(Stop):
            study("payoff", "p", "model", scenario=link, workers=1, progress=stop, **options)
        return Path("p/unfinished.jsonl").read_text().splitlines()

    save()
    longer = journal_after(6)
    assert journal_after(1)[: len(longer)] == longer
    save()
    with pytest.raises(InputError, match=r"h\.npy has changed"):
        journal_after(1)
    assert len(journal_after(1, force=True)) < len(longer)
    with pytest.raises(InputError, match="a different study"):
        journal_after(1, seed=0)
