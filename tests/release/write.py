"""Writes the files that pin a release: ``write.py FOLDER``, with that release on the path.

It calls only public names. The tests call its functions again, and compare what comes back.
"""

import dataclasses
import gzip
import json
import sys
import tempfile
import warnings
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np

from beambits import Scenario, example_channel, predict
from beambits_sim import Device, FrontEnd, run, stream, study, sweep

LINK = {"antennas": 16, "users": 2, "blocks": 6, "blocks_per_drop": 3, "tx_power_dbm": 45}
NARROW = LINK | {"seed": 4, "samples": 64}
GEOMETRIC = NARROW | {"channel_model": "geometric"}
PANEL = NARROW | {"array": "4x4"}
ESTIMATED = GEOMETRIC | {"csi": "estimated", "samples": 200, "pilots": 16}
OFDM = LINK | {"seed": 4, "blocks": 4, "blocks_per_drop": 2, "array": "4x4"}
OFDM |= {"waveform": "ofdm", "resource_blocks": 2}
ARRAY = {"channel": "channel.npy", "axes": "block,antenna,user", "snr_db": 3, "samples": 64}
RAYS = {"channel": "square.csv", "phase_includes_delay": True, "array": "4x4", "users": 3}
FLAWED = {"comparator_offset_lsb": 0.7, "comparator_noise_lsb": 0.4}
BLOCKER = {"blockers": 1, "blocker_duty": 0.5, "combiner": "lmmse"}
BLOCKED = GEOMETRIC | BLOCKER

SCENARIOS = {
    "the paper's": {"blocks": 3, "samples": 32},
    "fixed": NARROW | {"allocator": "fixed", "budget_bits": 3},
    "mmsqe, cells": NARROW | {"allocator": "mmsqe", "interfering_cells": 2},
    "rev-mmsqe, cells": GEOMETRIC | {"interfering_cells": 6, "combiner": "lmmse"},
    "mixed": GEOMETRIC | {"allocator": "mixed", "budget_bits": 5, "max_bits": 8},
    "optimal": GEOMETRIC | {"allocator": "optimal", "quantizer": "lloyd-max", "combiner": "zf"},
    "energy": GEOMETRIC | {"allocator": "energy", "rate_loss": 0.15, "budget_bits": 4},
    "fair": NARROW | {"allocator": "energy", "fair": True, "power_control": 0.5},
    "slow": NARROW | {"switching": "slow", "insertion_loss_db": 2},
    "slow, energy": GEOMETRIC | {"switching": "slow", "allocator": "energy", "fair": True},
    "period": GEOMETRIC | {"period": 2, "doppler_hz": 900},
    "hysteresis": GEOMETRIC | {"hysteresis_db": 4, "doppler_hz": 400, "allocator": "energy"},
    "qpsk": NARROW | {"modulation": "qpsk", "snr_db": -8},
    "16qam": GEOMETRIC | {"modulation": "16qam", "combiner": "zf", "sent_symbols": 40},
    "64qam": GEOMETRIC | {"modulation": "64qam", "combiner": "lmmse", "snr_db": 10},
    "flawed": NARROW | FLAWED | {"settling_samples": 3},
    "flawed, bubbles": NARROW | FLAWED | {"bubble_correction": False, "budget_bits": 4},
    "parts": NARROW | {"baseband_pj_per_bit": 10, "adc_fj_per_step": 65, "bandwidth_hz": 2e8},
    "long blocks": NARROW | {"blocks": 2, "samples": 20000, "modulation": "qpsk"},
    "lens": PANEL | {"architecture": "lens", "allocator": "energy", "chains": 6},
    "subarray": PANEL | {"architecture": "subarray", "subarray": "2x1", "period": 2},
    "digital": GEOMETRIC | {"architecture": "digital", "allocator": "energy", "combiner": "lmmse"},
    "rule": GEOMETRIC | {"allocator": "strongest_half", "period": 2},
    "array": ARRAY | {"combiner": "lmmse"},
    "array, slow": ARRAY | {"architecture": "digital", "switching": "slow"},
    "rays": RAYS | {"waveform": "ofdm", "resource_blocks": 2, "blocks": 2, "combiner": "lmmse"},
    "ofdm": OFDM | {"delay_spread_ns": 400, "combiner": "lmmse"},
    "ofdm, 16qam": OFDM | {"modulation": "16qam", "allocator": "energy", "sent_symbols": 5},
    "ofdm, polarised": OFDM | {"array": "2x4", "polarisations": 2, "switching": "slow"},
    "ofdm, lens": OFDM | {"architecture": "lens", "interfering_cells": 1, "combiner": "zf"},
    "ofdm, subarray": OFDM | {"architecture": "subarray", "period": 2, "doppler_hz": 500},
    "ofdm, digital, flawed": OFDM | FLAWED | {"architecture": "digital", "budget_bits": 3},
    "estimated": ESTIMATED | {"chains": 6, "period": 3, "hysteresis_db": 3, "allocator": "energy"},
    "estimated, least squares": ESTIMATED | {"estimator": "least-squares", "modulation": "qpsk"},
    "estimated, slow": ESTIMATED | {"switching": "slow", "interfering_cells": 1},
    "estimated, rule": ESTIMATED | {"allocator": "strongest_half", "architecture": "lens"},
    "estimated, subarray": ESTIMATED | {"architecture": "subarray", "sent_symbols": 50},
    "estimated, flawed": ESTIMATED | FLAWED | {"architecture": "digital", "settling_samples": 2},
    "estimated ofdm": OFDM | {"csi": "estimated", "combiner": "lmmse", "period": 2},
    "estimated ofdm, qpsk": OFDM
    | {"csi": "estimated", "architecture": "digital", "modulation": "qpsk", "allocator": "energy"},
    "blocker": BLOCKED | {"activity": 0.6, "allocator": "mmsqe"},
    "blocker, adjacent": BLOCKED | {"blocker_band": "adjacent", "gain_error_db": 2},
    "blocker, ofdm": OFDM | BLOCKER | {"blocker_band": "adjacent", "architecture": "digital"},
    "blocker, estimated": ESTIMATED | BLOCKER | {"architecture": "subarray", "period": 2},
    "blocker, in a file": ARRAY | {"blockers": 1, "blocker_db": 20, "combiner": "lmmse"},
    "greedy": BLOCKED | {"allocator": "greedy", "price": 1e9, "switch_duration_s": 1e-9},
    "greedy, width": GEOMETRIC | {"allocator": "greedy", "adapt": "width", "fair": True},
    "beams by rate": GEOMETRIC | {"beam_choice": "rate", "chains": 4, "allocator": "fixed"},
    "fewer antennas": PANEL | {"architecture": "digital", "antennas_used": 10},
    "loss behind an LNA": GEOMETRIC | {"insertion_loss_db": 6, "lna_gain_db": 12},
    "users of a file": ARRAY | {"pick_users": "random", "users": 2, "blocks_per_drop": 2},
}

RECEIVER = {"antennas": 8, "budget_bits": 3}
FRONT_ENDS = {
    "samples": {"scenario": RECEIVER | {"period": 2}},
    "gains": {"scenario": RECEIVER | {"hysteresis_db": 3}, "given": "gains", "noise_power": 1},
    "users' gains": {
        "scenario": RECEIVER | {"allocator": "energy", "fair": True, "architecture": "lens"},
        "given": "users",
        "noise_power": 1,
    },
    "bits": {"scenario": RECEIVER | {"architecture": "subarray"}, "given": "bits"},
    "flawed": {"scenario": RECEIVER | FLAWED | {"architecture": "digital"}, "noise_power": 1},
    "rule": {"scenario": RECEIVER | {"allocator": "strongest_half"}},
    "closed loop": {"scenario": RECEIVER, "closed_loop": True, "noise_power": 1},
    "look-ahead": {"scenario": RECEIVER, "look_ahead": 64, "noise_power": 1},
    "fixed rate": {"scenario": RECEIVER, "look_ahead": 64, "link_bits": 6.5, "noise_power": 1},
}
_LENGTHS = 40, 24, 64, 9, 33

PAYOFF = {"antennas": 8, "users": 2, "channel_model": "geometric", "snr_db": 0, "combiner": "lmmse"}
LEFT_UNFINISHED = 3  # Designs that the interrupted study had yet to confirm.
RULE_FOLDER = "/RULE_FOLDER"
_RULE_OF_A_FILE = """from pathlib import Path


def from_a_file(snr, budget_bits, max_bits):
    return [int(Path(__file__).with_name("bits.txt").read_text())] * len(snr)
"""


def strongest_half(snr, budget_bits, max_bits):
    total = snr.sum(axis=1)
    return np.where(total > np.median(total), min(budget_bits + 1, max_bits), 0)


def scenario_of(settings):
    """With the rule and the files that ``settings`` name. Files are put in the working folder."""
    if settings.get("allocator") == "strongest_half":
        return Scenario(**settings | {"allocator": strongest_half})
    if settings.get("channel") == "channel.npy":
        np.save("channel.npy", _noise(np.random.default_rng(1), 4, 12, 3) * [1, 0.5, 2])
    if settings.get("channel") == "square.csv":
        Path("square.csv").write_bytes(example_channel().read_bytes())
    return Scenario(**settings)


def seeded(settings):
    """A run and a prediction of one scenario."""
    scenario = scenario_of(settings)
    return plain({"run": run(scenario, "model").to_dict(), "predict": predict(scenario).to_dict()})


def front_end_results(scenario, given=None, noise_power=None, **core):
    """What a front end returns for each of five blocks, and its result after them."""
    rng, blocks = np.random.default_rng(2), []
    with FrontEnd(
        scenario_of(scenario), Device("model", **core), noise_power=noise_power
    ) as front_end:
        for samples in np.split(antenna_samples(sum(_LENGTHS)), np.cumsum(_LENGTHS[:-1])):
            arguments = {
                None: {},
                "gains": {"gains": rng.exponential(size=8) ** 3},
                "users": {"gains": rng.exponential(size=(8, 2)) ** 3},
                "bits": {"bits": rng.integers(6, size=2)},
            }
            block = dataclasses.asdict(front_end(samples, **arguments[given]))
            # A weighted sum for each chain stands for its samples, and moves with any of them.
            sums = rng.uniform(1, 2, len(samples)) @ block["signal"]
            blocks.append(block | {"signal": [sums.real, sums.imag]})
    return plain({"blocks": blocks, "result": dataclasses.asdict(front_end.result())})


def payoff(out, progress=False):
    link = Scenario(**PAYOFF)
    return study("payoff", out, "model", scenario=link, drops=2, workers=1, progress=progress)


def antenna_samples(count):
    """Two users between the beams of 8 antennas, who grow stronger, over noise of power 1."""
    rng = np.random.default_rng(3)
    steering = np.exp(1j * np.pi * np.outer([0.3, -0.6], range(8)))
    users = _noise(rng, count, 2) * [3, 1] * np.geomspace(1, 3, count)[:, None]
    return (users @ steering + _noise(rng, count, 8)).astype(np.complex64)


def plain(value):
    """As JSON holds it, with bytes in hex."""

    def convert(each):
        return each.hex() if isinstance(each, bytes) else each.tolist()

    return json.loads(json.dumps(value, default=convert))


def _noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def _write_lines(path, lines):
    Path(path).write_text("".join(json.dumps(line) + "\n" for line in lines))


def _write_cases(folder):
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        _write_lines(
            folder / "seeded.jsonl",
            ({"name": name, "scenario": each} | seeded(each) for name, each in SCENARIOS.items()),
        )
    _write_lines(
        folder / "front-end.jsonl",
        (
            {"name": name, "arguments": each} | front_end_results(**each)
            for name, each in FRONT_ENDS.items()
        ),
    )


def _write_run_and_sweep():
    link = Scenario(**ESTIMATED | FLAWED).replace(
        antennas=8, chains=4, blocks=3, samples=48, pilots=8, period=2, modulation="qpsk", **BLOCKER
    )
    Path("scenario.toml").write_text(link.to_toml())
    result = run(link.replace(max_bits=4), "model", out="run", record=True)
    grid = {"architecture": ["hybrid", "digital"], "allocator": ["fixed", "energy"]}
    points = sweep(Scenario(**GEOMETRIC, modulation="16qam"), grid, "sweep", "model", workers=1)
    _write_lines("rows.json", [plain({"run": result.rows, "sweep": points.rows})])


def sweep_of_a_rule(out):
    """A sweep whose rule, in ``rule.py``, reads ``bits.txt``. Both are in the working folder."""
    link = Scenario(**GEOMETRIC, allocator="rule.py:from_a_file")
    return sweep(link, {"users": [1, 2, 3]}, out, workers=1)


def _write_sweep_of_a_rule():
    Path("rule-sweep").mkdir()
    with chdir("rule-sweep"):
        Path("bits.txt").write_text("3\n")
        Path("rule.py").write_text(_RULE_OF_A_FILE)
        sweep_of_a_rule(".")
        journal = Path("points.jsonl")  # It names the rule's file by its absolute path.
        journal.write_text(journal.read_text().replace(str(Path.cwd()), RULE_FOLDER))


def _write_streams():
    for name, closed_loop in (("stream", False), ("closed-loop", True)):
        Path(name).mkdir()
        np.save(f"{name}/source.npy", antenna_samples(200))
        link = Scenario(chains=6, budget_bits=3, samples=32, period=2, axes="sample,antenna")
        device = Device("model", closed_loop=closed_loop)
        with chdir(name):
            stream("source.npy", link, device, out=".")


def _write_studies():
    """One study to its end, and the same again until it has all but confirmed its designs."""
    counts = []
    payoff("payoff", lambda done, _total: counts.append(done))

    def stop(done, _total):
        if done == counts[-1] - LEFT_UNFINISHED:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        payoff("unfinished", stop)
    for path in map(
        Path, ("unfinished/unfinished.jsonl", "payoff/payoff.csv", "payoff/rivals.csv")
    ):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()


def write(folder):
    folder.mkdir()
    with chdir(folder), warnings.catch_warnings(action="ignore"):
        _write_cases(folder)
        _write_run_and_sweep()
        _write_sweep_of_a_rule()
        _write_streams()
        _write_studies()
    for pattern in ("*/*.png", "*/*.html"):
        for picture in folder.glob(pattern):
            picture.unlink()


if __name__ == "__main__":
    write(Path(sys.argv[1]).absolute())
