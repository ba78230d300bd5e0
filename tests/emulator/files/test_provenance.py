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
from support import cli, cli_json, need_sionna

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = "--antennas", 16, "--users", 2, "--snr-db", 0, "--blocks", 2, "--device", "model"
SWEEP = "sweep", "--vary", "budget_bits=2", "--workers", 1, "--out", "s"
READS = "int(Path('rules/{}.txt').read_text()[-2:])"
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


def test_a_sweep_rests_on_every_file_that_was_read_for_it(rng):
    np.save("a.npy", rng.normal(size=(8, 2, 3)) + 1j * rng.normal(size=(8, 2, 3)))
    np.save("tau.npy", rng.random((2, 3)) * 1e-7)
    top = f"from tuned.values import EXTRA\nEARLY = {READS.format('early')}"
    write("rules/mine.py", RULE.format(top=top, extra=f"EXTRA + EARLY + {READS.format('late')}"))
    of_the_rule = "rules/tuned/values.py", "rules/early.txt", "rules/late.txt"
    for name in of_the_rule:
        write(name, "EXTRA = +0")
    flags = "--channel a.npy --delays tau.npy --axes antenna,user,path --waveform ofdm --snr-db 0"
    flags += " --resource-blocks 2 --blocks 1 --device model --allocator rules/mine.py:rule"
    sweep = *SWEEP, *flags.split()
    first = cli_json(*sweep)
    for name in ("tau.npy", *of_the_rule):
        before = Path(name).read_bytes()
        if name == "tau.npy":
            np.save(name, 2 * np.load(name))
        else:
            write(name, "EXTRA = -1")
        assert "--force" in cli(*sweep, status=2).stderr, name
        Path(name).write_bytes(before)
    assert "1 of 1 points were reused" in cli(*sweep).stderr
    write("rules/late.txt", "-1")
    forced = cli_json(*sweep, "--force")
    assert (first["reused"], forced["reused"]) == (0, 0)
    assert (
        forced["points"][0]["throughput_bps_predicted"]
        < first["points"][0]["throughput_bps_predicted"]
    )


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


HIDDEN_READS = {
    "a memory map": ("T = np.memmap('rules/t.txt', 'u1')", "int(T[0]) - 49"),
    "a name that is computed": ("", "int(Path('rules/t' + '.txt').read_text()) - 1"),
    "a thread": (
        "from concurrent.futures import ThreadPoolExecutor as Pool",
        "int(Pool(1).submit(Path('rules/t.txt').read_text).result()) - 1",
    ),
    "another program": (
        "import subprocess",
        "int(subprocess.check_output(['cat', 'rules/t.txt'])) - 1",
    ),
    "an optional file": ("", "Path('rules/optional').exists()"),
}


@pytest.mark.parametrize("way", HIDDEN_READS)
def test_a_point_is_not_reused_once_its_rule_answers_otherwise(way):
    top, extra = HIDDEN_READS[way]
    write("rules/mine.py", RULE.format(top=top, extra=extra)), write("rules/t.txt", "1")
    sweep = *SWEEP, *SMALL, "--allocator", "rules/mine.py:rule"
    assert [cli_json(*sweep)["reused"] for _ in range(2)] == [0, 1]
    write("rules/t.txt", "2"), write("rules/optional", "")
    assert "has changed" in cli(*sweep, status=2).stderr


NETWORK = """
import torch

weight = torch.nn.Parameter(torch.ones(()))

def with_gradient(snr, budget_bits, max_bits):
    return torch.round(weight * budget_bits * torch.ones(len(snr)))

class Ramp(torch.nn.Module):
    def forward(self, snr, budget_bits, max_bits, previous_bits=None):
        return (torch.as_tensor(previous_bits) + 1).clamp(max=budget_bits).long()

ramp = Ramp()
"""


@pytest.mark.slow
def test_a_pytorch_module_gets_the_arguments_that_its_forward_names():
    need_sionna()
    write("policy.py", NETWORK), write("snr.csv", "2,3,4,5\n" * 3)
    flags = "snr.csv", "--axes", "row,chain", "--budget-bits", 3, "--device", "model"
    for name, bits in (("ramp", [1, 2, 3]), ("with_gradient", [3, 3, 3])):
        answer = cli_json("allocate", *flags, "--allocator", f"policy.py:{name}")
        assert answer["bits"] == [[each] * 4 for each in bits]
