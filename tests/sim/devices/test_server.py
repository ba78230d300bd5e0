"""Faults, with real processes and sockets."""

import json
import os
import re
import resource
import signal
import socket
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq

from beambits import DeviceError, InputError, Recording, Scenario
from beambits.transport import protocol, server
from beambits.transport.client import Endpoint
from beambits.transport.protocol import Hello
from beambits_sim import Device, keygen, replay, run, serve
from support import (
    COMMAND,
    ROOT,
    cli,
    descendants,
    lines_in,
    need_device,
    process,
    running,
    served,
    slow,
    wait_for,
)

QUICK = Scenario(antennas=16, blocks=3, samples=16)
ENDLESS = ["run", "--antennas", 16, "--blocks", 10**9, "--samples", 64, "--out", "r"]
MODEL = ("--device", "model")
HELLO = {"op": "hello", "seq": 0, "version": 1, "chains": 2, "budget_bits": 2}


@contextmanager
def streaming(*flags):
    with process([*COMMAND, *ENDLESS, *flags]) as client:
        wait_for(lambda: lines_in("r/blocks.jsonl") >= 3)
        yield client


def failure_of(child):
    assert child.wait(60) == 1
    assert "Traceback" not in child.log.read_text()
    return child.log.read_text()


@contextmanager
def raw_client(address, **options):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, 30_000
        for name, value in options.items():
            setattr(dealer, name, value)
        dealer.connect(address)

        def ask(header, *payload):
            dealer.send_multipart(
                [header if isinstance(header, bytes) else json.dumps(header).encode(), *payload]
            )
            while (reply := json.loads(dealer.recv_multipart()[0]))["op"] == "alive":
                pass
            return reply

        yield ask


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "words"), [(signal.SIGKILL, "disconnected"), (signal.SIGSTOP, "stalled")]
)
def test_the_client_reports_a_device_that_dies_or_stalls(fault, words):
    with (
        served(*MODEL) as device,
        streaming("--device", device.address, "--timeout-s", 3) as client,
    ):
        device.send_signal(fault)
        assert words in failure_of(client)
    assert Recording.open("r").manifest["result"]["blocks"] == lines_in("r/blocks.jsonl")


@pytest.mark.slow
def test_the_client_reports_a_device_that_restarts():
    address = f"ipc://@beambits-test-{os.getpid()}" if sys.platform == "linux" else "ipc://device"
    with served(*MODEL, bind=address) as first:
        with Endpoint(address).connect(Hello(chains=2, budget_bits=1)) as connection:
            first.kill()
            first.wait(10)
            with served(*MODEL, bind=address), pytest.raises(DeviceError, match="restarted"):
                connection.call("counters")


@pytest.mark.slow
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_the_server_outlives_a_client_that_dies_or_stalls(fault):
    with (
        served(*MODEL, "--timeout-s", 2) as device,
        streaming("--device", device.address) as client,
    ):
        with pytest.raises(DeviceError, match="busy"):
            run(QUICK, device.address)
        client.send_signal(fault)
        wait_for(lambda: "gone or has stalled" in device.log.read_text(), 20)
        assert run(QUICK, device.address).counters["blocks"] == 3
        if fault == signal.SIGSTOP:
            client.send_signal(signal.SIGCONT)
            assert "error: " in failure_of(client)


def test_each_client_starts_from_reset_even_after_one_left_in_mid_block():
    with served("--device", need_device("verilator")) as device:
        first = run(QUICK, device.address)
        with raw_client(device.address) as ask:
            ask(HELLO)
            ask({"op": "convert", "seq": 1, "last": False}, bytes(8))
        wait_for(lambda: "gone" in device.log.read_text())
        again = run(QUICK, device.address)
        assert again.passed
        assert again.counters == first.counters


@pytest.mark.slow
def test_the_client_may_start_first():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with process(
        [*COMMAND, "run", "--blocks", 1, "--device", address, "--timeout-s", 60]
    ) as client:
        time.sleep(3)
        with served(*MODEL, bind=address):
            assert client.wait(60) == 0
    assert (
        "no device answered" in cli("run", "--device", address, "--timeout-s", 1, status=1).stderr
    )


@pytest.mark.slow
def test_a_device_that_is_building_or_slow_is_not_taken_for_dead():
    """With an empty cache its Verilog takes seconds to write, and each request takes seconds."""
    env = os.environ | {"BEAMBITS_CACHE": "empty"}
    with served("--device", need_device("cocotb-icarus"), env=env) as device:
        scenario = Scenario(blocks=1, samples=256)
        assert run(scenario, Device(device.address, timeout_s=2)).passed


@pytest.mark.slow
def test_a_slow_client_is_not_taken_for_dead():
    with served(*MODEL, "--timeout-s", 1) as device:
        assert run(QUICK, device.address, progress=lambda *_: time.sleep(1.5)).passed


def test_an_idle_session_is_ended(monkeypatch):
    from concurrent.futures import ThreadPoolExecutor

    monkeypatch.setattr(protocol, "IDLE_LIMIT_S", 0.5)
    bound, stop = [], []
    with ThreadPoolExecutor() as pool:
        pool.submit(
            serve,
            "tcp://127.0.0.1:*",
            "model",
            on_ready=bound.append,
            should_stop=lambda: bool(stop),
        )
        try:
            with Endpoint(wait_for(lambda: bound)[0]).connect(
                Hello(chains=1, budget_bits=1)
            ) as connection:
                with pytest.raises(DeviceError, match="idle"):
                    connection.receive()
        finally:
            stop.append(True)


def test_disagreements_are_refused_with_both_values():
    with served(*MODEL, "--max-chains", 16, "--max-bits", 6) as device:
        for settings, message in [
            ({"antennas": 64, "max_bits": 6}, "32 chains.* 16"),
            ({"antennas": 16}, "7 bits.* 6"),
            ({"antennas": 16, "max_bits": 6, "settling_samples": 1}, "thermometer.* voltage"),
        ]:
            with pytest.raises(DeviceError, match=message):
                run(Scenario(**settings), device.address)
        with raw_client(device.address) as ask:
            assert "version 2 and the device version 1" in ask(HELLO | {"version": 2})["message"]


def test_bad_messages_get_an_error_and_the_session_goes_on(rng):
    gains = np.ones(2, "<f4").tobytes()
    allocate = {"op": "allocate", "seq": 1}
    with served(*MODEL) as device, raw_client(device.address) as ask:
        assert ask(allocate, gains)["code"] == "session"
        assert ask(HELLO)["op"] == "hello"
        for code, *message in [
            ("malformed", b""),
            ("malformed", b"[1]"),
            ("malformed", {"op": "dance", "seq": 1}),
            ("malformed", {"op": "allocate", "seq": "1"}, gains),
            ("malformed", allocate),
            ("malformed", allocate, gains[:-1]),
            ("malformed", allocate, gains, gains),
            ("malformed", {"op": "set_bits", "seq": 1}, bytes([1, 8])),
            ("oversized", b" " * 5000),
            ("oversized", allocate, bytes(2**24 + 8)),
            ("sequence", HELLO),
            ("sequence", allocate | {"seq": 0}, gains),
            ("sequence", allocate | {"seq": 2}, gains),
            *(("malformed", rng.bytes(rng.integers(60)), rng.bytes(8)) for _ in range(200)),
        ]:
            assert ask(*message)["code"] == code, message[0]
        assert ask(allocate, gains) == allocate


def test_the_example_client():
    example = ROOT / "examples" / "client.py"
    assert lines_in(example) < 60
    assert "import beambits" not in example.read_text()
    with served("--device", need_device("verilator")) as device:
        with process([sys.executable, example, device.address]) as client:
            assert client.wait(120) == 0
    assert "bits: [0, 0, 0, 1, 1, 2, 3, 4]\ncodes match: True" in client.log.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_finishes_its_files(stop):
    with streaming(*MODEL, "--record") as client:
        client.send_signal(stop)
        assert client.wait(60) == 128 + stop
    manifest = Recording.open("r").manifest
    assert not manifest["complete"]
    assert "Incomplete" in Path("r/report.html").read_text()
    assert Path("r/codes.sigmf-data").stat().st_size == 2 * manifest["result"]["samples"]
    assert replay("r", "model").blocks == manifest["result"]["blocks"]


@pytest.mark.parametrize("device", ["verilator", slow("cocotb-icarus")])
def test_nothing_outlives_a_killed_run(device):
    with streaming("--device", need_device(device), "--record") as client:
        children = descendants(client)
        assert any(child.name() == "vvp" for child in children) == ("icarus" in device)
        client.kill()
        wait_for(lambda: not running(children), 10)
    again = replay("r", "model")
    assert again.passed
    assert again.blocks >= 3


@pytest.mark.slow
def test_a_run_reports_that_its_own_simulator_died():
    with streaming("--device", need_device("cocotb-icarus")) as client:
        next(child for child in descendants(client) if child.name() == "vvp").kill()
        assert "the simulator died" in failure_of(client)


@pytest.mark.slow
def test_a_killed_build_poisons_nothing_and_two_may_build_at_once():
    need_device("verilator")
    Path("rows.csv").write_text("1,8")
    command = [
        *COMMAND,
        "allocate",
        "rows.csv",
        "--device",
        "verilator",
        "--lanes",
        1,
        "--max-bits",
        2,
    ]
    env = os.environ | {
        "BEAMBITS_CACHE": str(Path("a cache").absolute()),
        "TMPDIR": str(Path.cwd()),
    }
    with process(command, env=env) as victim:
        wait_for(lambda: list(Path().glob("beambits-build-*/obj/*.d")))
        compilers = descendants(victim)
        victim.kill()
        wait_for(lambda: not running(compilers), 10)
    assert not list(Path("a cache").glob("*.so"))
    with process(command, env=env) as one, process(command, env=env) as other:
        assert (one.wait(300), other.wait(300)) == (0, 0)
    built = [file.suffix for file in Path("a cache").iterdir() if file.suffix != ".lock"]
    assert sorted(built) == [".so", ".v", ".zip"]  # The library, its Verilog and the runtime.


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_whole_blocks_survive():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    failure = cli(*ENDLESS, *MODEL, "--record", preexec_fn=limit, status=1).stderr
    assert "sigmf-data" in failure
    assert "the disk is full" in failure
    assert replay("r", "model").blocks == lines_in("r/blocks.jsonl") > 50


def test_other_addresses_are_refused_before_binding(monkeypatch):
    monkeypatch.setattr(server.zmq, "Context", None)  # No socket can be made.
    for address in ("tcp://*:5555", "tcp://0.0.0.0:5555"):
        with pytest.raises(InputError, match=r"--key and --allow.*--open"):
            serve(address, "model")


def test_a_path_that_is_in_use_is_not_taken_over():
    Path("notes").write_text("mine")
    with pytest.raises(InputError, match="in use"):
        serve("ipc://notes", "model")
    assert Path("notes").read_text() == "mine"


def test_keys_admit_only_listed_clients():
    keys = {name: keygen(name) for name in ("server", "friend", "stranger")}
    assert keys["server"][1].stat().st_mode & 0o077 == 0
    with served(*MODEL, "--key", keys["server"][1], "--allow", keys["friend"][0]) as device:

        def client(name):
            return Device(device.address, key=keys[name][1], server_key=keys["server"][0])

        with pytest.raises(DeviceError, match="does not admit"):
            run(QUICK, client("stranger"))
        with pytest.raises(DeviceError, match="keys"):
            run(QUICK, Device(device.address, timeout_s=1))
        assert run(QUICK, client("friend")).passed


def test_key_files_can_be_read_as_the_protocol_describes():
    def keys_in(path):
        return dict(re.findall(rb'^    (public|secret)-key = "(.{40})"$', path.read_bytes(), re.M))

    theirs, ours = keygen("server"), keygen("client")
    own = keys_in(ours[1])
    assert keys_in(ours[0]) == {b"public": own[b"public"]}
    options = {"curve_publickey": own[b"public"], "curve_secretkey": own[b"secret"]}
    options["curve_serverkey"] = keys_in(theirs[0])[b"public"]
    with served(*MODEL, "--key", theirs[1], "--allow", ours[0]) as device:
        with raw_client(device.address, **options) as ask:
            assert ask(HELLO)["op"] == "hello"


@pytest.mark.parametrize("name", ["model", slow("cocotb-icarus")])
def test_thermometer_codes_are_as_the_protocol_describes(name):
    page = (ROOT / "docs" / "protocol.md").read_text()
    rows = re.findall(r"\| `(\w\w \w\w)` \| (\d+) \| (\d+) \|", page)
    assert len(rows) == 3
    hello = Hello(chains=2, budget_bits=4, max_bits=4, input="thermometer")
    with Device(need_device(name), lanes=1).started(hello) as at, at.connect(hello) as connection:
        connection.call("set_bits", bytes([4, 2]))
        for text, fine, coarse in rows:
            # Q has only the bit that is ignored.
            reply = connection.call("convert", bytes.fromhex(f"{text} 01 00") * 2)
            assert list(bytes(reply.payload)) == [int(fine), 0, int(coarse), 0]


def test_a_client_whose_receive_queue_fills_loses_its_session():
    with served(*MODEL, "--timeout-s", 1) as device, raw_client(device.address, rcvhwm=1) as ask:
        ask(HELLO)
        wait_for(lambda: "gone or has stalled" in device.log.read_text(), 30)


def test_a_second_client_with_the_same_routing_id_is_not_heard():
    with served(*MODEL) as device, raw_client(device.address, routing_id=b"me") as ask:
        ask(HELLO)
        with raw_client(device.address, routing_id=b"me", rcvtimeo=1000) as second:
            with pytest.raises(zmq.Again):
                second(HELLO)
        assert ask({"op": "bye", "seq": 1})["op"] == "bye"
