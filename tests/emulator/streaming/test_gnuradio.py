"""Streams from and to GNU Radio."""

import json
import socket
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq

from beambits import DeviceError, InputError, InputWarning, Scenario
from beambits_sim import GnuRadio, stream
from support import COMMAND, ROOT, need, need_device, process, wait_for


@pytest.fixture
def signal(rng):
    """Two plane waves on beams 2 and 5 of 8, 30 dB and 12 dB above a noise floor of 100."""
    waves = np.exp(-2j * np.pi * np.outer([2, 5], np.arange(8)) / 8) / np.sqrt(8)
    sources = rng.normal(size=(5000, 4)).view(complex) * np.sqrt([1e5 / 2, 1600 / 2])
    return np.round(sources @ waves + rng.normal(scale=np.sqrt(50), size=(5000, 16)).view(complex))


@pytest.fixture(scope="module")
def python():
    """The one that has GNU Radio."""
    path = Path("/usr/bin/python3")
    probe = [path, "-c", "import gnuradio.zeromq"]
    need(path.exists() and not subprocess.run(probe, timeout=120).returncode, "GNU Radio")
    return path


def free_addresses():
    with socket.socket() as one, socket.socket() as other:
        for each in (one, other):
            each.bind(("127.0.0.1", 0))
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (one, other)]


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "tags"), [("push", False), ("push", True), ("rep", True)])
def test_a_gnu_radio_flowgraph_gets_every_sample_back(python, pattern, tags):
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


@pytest.mark.slow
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


def test_each_block_comes_back_before_the_next_is_sent(signal):
    sink, source = free_addresses()
    flags = ["--to", source, "--antennas", 8, "--samples", 100, "--device", "model"]
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as out,
        context.socket(zmq.PULL) as back,
    ):
        out.linger = back.linger = 0
        out.sndtimeo = back.rcvtimeo = 60_000
        out.bind(sink)
        back.connect(source)
        with process([*COMMAND, "stream", sink, *flags, "--blocks", 20, "--idle-s", 300]) as ours:
            for block in signal[:2000].astype("<c8").reshape(20, -1):
                out.send(block.tobytes())
                assert len(back.recv()) == block.nbytes
            assert ours.wait(60) == 0


def test_a_flowgraph_that_never_starts_or_is_not_local():
    with pytest.raises(DeviceError, match="no samples came"):
        stream(GnuRadio(free_addresses()[0], timeout_s=0.2), Scenario(antennas=2), "model")
    with pytest.raises(InputError, match="--open"):
        GnuRadio("tcp://127.0.0.1:1", to="tcp://*:5557")


@contextmanager
def relay(python, pattern, *flags):
    """beambits in blocks of 100 samples. ``run`` takes a flowgraph through it, start to end."""
    sink, source = free_addresses()
    ours = ["stream", sink, "--to", source, "--pattern", pattern, "--antennas", 8, "--chains", 8]
    ours += ["--samples", 100, "--budget-bits", 6, "--allocator", "fixed", "--device", "model"]

    def run(samples, awaited, **job):
        np.save("sent.npy", samples)
        job |= {"samples": "sent.npy", "back": "back.npz", "awaited": awaited}
        job |= {"pattern": pattern, "sink": sink, "source": source}
        script = Path(__file__).with_name("flowgraph_run.py")
        with process([python, script, json.dumps(job)], stdin=subprocess.PIPE) as flowgraph:
            wait_for(lambda: pattern != "pub" or connected(beambits, sink))
            flowgraph.stdin.close()
            assert flowgraph.wait(120) == 0, flowgraph.log.read_text()
        with np.load("back.npz") as back:
            return back["samples"], back["tags"].tolist()

    with process([*COMMAND, *ours, "--timeout-s", 60, "--out", "s", *flags]) as beambits:
        beambits.run = run
        yield beambits


def connected(child, address):
    links = psutil.Process(child.pid).net_connections("tcp")
    ports = [each.raddr.port for each in links if each.status == psutil.CONN_ESTABLISHED]
    return int(address.rpartition(":")[2]) in ports


def quantized():
    return np.fromfile("s/quantized.sigmf-data", "<c8").reshape(-1, 8)


@pytest.mark.slow
@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize("pattern", ["rep", "push", "pub"])
def test_a_stream_goes_on_when_the_flowgraph_restarts(python, signal, pattern, tags):
    """The first run waits for all of its samples, since those in transit would be lost with it."""
    keys = {"sink_key": "iq", "source_key": "iq"} if pattern == "pub" else {}
    with relay(python, pattern, "--idle-s", 60, "--blocks", 30) as beambits:
        first, first_tags = beambits.run(signal[:1000], 1000, tags=tags, **keys)
        second, second_tags = beambits.run(signal[1000:3000], 2000, tags=tags, **keys)
        assert beambits.wait(60) == 0, beambits.log.read_text()
    error = np.mean(np.abs(quantized() - signal[:3000]) ** 2) / np.mean(np.abs(signal) ** 2)
    assert error < 0.01
    np.testing.assert_array_equal(np.concatenate([first, second]), quantized())
    assert (first_tags, second_tags) == (([0], [0]) if tags else ([], []))
    assert beambits.log.read_text().count("restarted; the stream goes on") == 1


@pytest.mark.slow
@pytest.mark.parametrize("source_key", ["iq", "i", None])
def test_a_pub_key_reaches_a_source_that_has_one(python, signal, source_key):
    with relay(python, "pub", "--blocks", 10) as beambits:
        back, _ = beambits.run(signal[:1000], 1000, tags=True, sink_key="iq", source_key=source_key)
        assert beambits.wait(60) == 0
    np.testing.assert_array_equal(back, quantized())
    assert len(back) == 1000
    assert "warning" not in beambits.log.read_text()


@contextmanager
def sockets(pattern, *kinds):
    """Our open flowgraph of 1 antenna, with a bound sink and sources that the test drives."""
    sink, source = free_addresses()
    with zmq.Context() as context, ExitStack() as stack:
        theirs = [stack.enter_context(context.socket(kind)) for kind in kinds]
        for each in theirs:
            each.linger, each.rcvtimeo, each.sndtimeo = 0, 30_000, 30_000
        theirs[0].bind(sink)
        with GnuRadio(sink, source, pattern, idle_s=0.5).connect(1) as flowgraph:
            for each in theirs[1:]:
                each.connect(source)
            yield flowgraph, *theirs


def test_a_subscriber_with_another_key_is_warned_of():
    with sockets("pub", zmq.XPUB, zmq.SUB) as (flowgraph, sink, source):
        source.subscribe(b"other")
        sink.recv()  # Our subscription.
        sink.send_multipart([b"iq", bytes(8)])
        with pytest.warns(InputWarning, match="nothing subscribes.* the key 'iq'"):
            flowgraph.write(flowgraph.read(1))


def test_samples_are_not_spent_on_the_request_of_a_source_that_has_gone():
    with sockets("rep", zmq.REP, zmq.REQ, zmq.REQ) as (flowgraph, _, gone, source):
        gone.send(struct.pack("<I", 4))
        wait_for(lambda: flowgraph._outlet._socket.poll(0))
        gone.close()
        wait_for(lambda: flowgraph._outlet._departures.new())
        # ZeroMQ reports a departure a moment before it closes that peer's pipe.
        flowgraph._outlet._socket.poll(200, zmq.POLLERR)
        source.send(struct.pack("<I", 4))
        flowgraph.write(np.arange(4.0).reshape(4, 1))
        assert np.frombuffer(source.recv(), "<c8").tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("order", "words"), [(1, "started passing"), (-1, "stopped passing")])
def test_tags_that_start_or_stop_are_refused(order, words):
    with sockets("push", zmq.PUSH) as (flowgraph, sink):
        for message in [bytes(64), struct.pack("<HBQQ", 0x5FF0, 1, 0, 0) + bytes(64)][::order]:
            sink.send(message)
        with pytest.raises(InputError, match=words):
            flowgraph.read(16)
