"""Streams from and to GNU Radio."""

import socket
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zmq

from beambits import DeviceError, InputError, Scenario
from beambits_sim import GnuRadio, stream
from support import COMMAND, ROOT, need, need_device, process


@pytest.fixture
def signal(rng):
    """Two plane waves on beams 2 and 5 of 8, 30 dB and 12 dB above a noise floor of 100."""
    waves = np.exp(-2j * np.pi * np.outer([2, 5], np.arange(8)) / 8) / np.sqrt(8)
    sources = rng.normal(size=(5000, 4)).view(complex) * np.sqrt([1e5 / 2, 1600 / 2])
    return np.round(sources @ waves + rng.normal(scale=np.sqrt(50), size=(5000, 16)).view(complex))


def free_addresses():
    with socket.socket() as one, socket.socket() as other:
        for each in (one, other):
            each.bind(("127.0.0.1", 0))
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (one, other)]


@pytest.mark.parametrize(("pattern", "tags"), [("push", False), ("push", True), ("rep", True)])
def test_a_gnu_radio_flowgraph_gets_every_sample_back(pattern, tags):
    python = Path("/usr/bin/python3")
    found = (
        python.exists() and not subprocess.run([python, "-c", "import gnuradio.zeromq"]).returncode
    )
    need(found, "GNU Radio")
    sink, source = free_addresses()
    ours = [
        "stream",
        sink,
        "--to",
        source,
        "--antennas",
        8,
        "--pattern",
        pattern,
        "--budget-bits",
        3,
    ]
    theirs = [python, ROOT / "examples" / "flowgraph.py", "--sink", sink, "--source", source]
    with (
        process(
            [*COMMAND, *ours, "--device", need_device("verilator"), "--timeout-s", 60]
        ) as beambits,
        process([*theirs, "--pattern", pattern, *["--tags"] * tags]) as flowgraph,
    ):
        assert (beambits.wait(200), flowgraph.wait(60)) == (0, 0), flowgraph.log.read_text()
    output = flowgraph.log.read_text()
    assert float(output.partition("20500 samples came back, with an error of ")[2].split()[0]) < -15
    assert all((f"({offset}, " in output) == tags for offset in (0, 1500, 20499))
    assert "warning" not in beambits.log.read_text()


def test_a_publisher_that_drops_samples_is_warned_of(signal):
    sink, source = free_addresses()
    items = signal[:100].astype("<c8").tobytes()
    flags = ["--to", source, "--antennas", 8, "--pattern", "pub", "--device", "model"]
    with zmq.Context() as context, context.socket(zmq.XPUB) as out, context.socket(zmq.SUB) as back:
        out.linger = back.linger = 0
        out.rcvtimeo = back.rcvtimeo = 60_000
        out.bind(sink)
        back.subscribe(b"")
        back.connect(source)
        with process([*COMMAND, "stream", sink, *flags]) as beambits:
            out.recv()  # Its subscription.
            for offset in (0, 150):
                out.send_multipart([b"key", struct.pack("<HBQQ", 0x5FF0, 1, offset, 0) + items])
            assert len(back.recv()) == 19 + 2 * len(items)
            assert beambits.wait(60) == 0
    assert "dropped samples" in beambits.log.read_text()


def test_a_flowgraph_that_never_starts_or_is_not_local():
    with pytest.raises(DeviceError, match="no samples came"):
        stream(GnuRadio(free_addresses()[0], timeout_s=0.2), Scenario(antennas=2), "model")
    with pytest.raises(InputError, match="--open"):
        GnuRadio("tcp://127.0.0.1:1", to="tcp://*:5557")
