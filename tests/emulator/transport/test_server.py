"""Batches and expected bits, asked for as the protocol's page describes them."""

import json
import struct
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from support import need_device, served

GAINS = np.array([1, 1, 8, 64], "<f4").tobytes()
BITS = bytes([1, 1, 2, 3])  # Proposition 3, at a budget of 2 bits.
HIGHEST = np.full((1, 4, 2), 32767, "<i2").tobytes()
CODES = bytes([1, 1, 1, 1, 3, 3, 7, 7])


def packed(*requests):
    messages = [(json.dumps(header).encode(), payload) for header, payload in requests]
    return b"".join(struct.pack("<II", len(h), len(p)) + h + p for h, p in messages)


def unpacked(payload):
    while payload:
        header, body = struct.unpack_from("<II", payload)
        yield json.loads(payload[8 : 8 + header]), payload[8 + header :][:body]
        payload = payload[8 + header + body :]


@pytest.fixture(scope="module", params=["model", "verilator"])
def address(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("served"))
        with served("--device", need_device(request.param)) as device:
            yield device.address


@contextmanager
def session(address, **settings):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo, seq = 0, 30_000, 0
        dealer.connect(address)

        def ask(op, payload=b"", **fields):
            nonlocal seq
            dealer.send_multipart([json.dumps({"op": op, "seq": seq, **fields}).encode(), payload])
            while (header := json.loads((frames := dealer.recv_multipart())[0]))["op"] == "alive":
                pass
            seq += header["op"] != "error"
            return header, b"".join(frames[1:])

        hello, _ = ask("hello", version=1, chains=4, budget_bits=2, **settings)
        assert hello["features"] == ["batch", "expect"]
        yield ask
        assert ask("bye")[0]["op"] == "bye"


def test_a_batch_is_answered_request_by_request(address):
    requests = [
        ({"op": "allocate"}, GAINS),
        ({"op": "convert"}, HIGHEST),
        ({"op": "counters"}, b""),
    ]
    with session(address) as ask:
        header, payload = ask("batch", packed(*requests))
    assert header == {"op": "batch", "seq": 1}
    allocated, converted, (counters, _) = unpacked(payload)
    assert (allocated, converted) == (({"op": "allocate"}, BITS), ({"op": "convert"}, CODES))
    assert (counters["blocks"], counters["switched_on"]) == (1, 2 * (1 + 1 + 3 + 7))


def test_other_bits_than_expected_halt_the_session_until_it_is_resumed(address):
    with session(address) as ask:
        assert ask("allocate", GAINS + BITS, expect=True)[1] == BITS
        assert ask("convert", HIGHEST)[1] == CODES
        wrong = {"op": "allocate", "expect": True}, GAINS + bytes([2, 2, 2, 2])
        later = [({"op": "convert"}, HIGHEST), ({"op": "allocate"}, GAINS[::-1])]
        allocated, *rest = unpacked(ask("batch", packed(wrong, *later))[1])
        assert allocated[1] == BITS
        assert rest == [({"op": op, "skipped": True}, b"") for op in ("convert", "allocate")]
        assert ask("set_bits", bytes(4))[0]["skipped"]
        assert ask("counters")[0]["skipped"]
        ask("resume")
        assert ask("counters")[0]["blocks"] == 1
        assert ask("convert", HIGHEST)[1] == CODES


def test_a_bad_batch_is_refused_whole(address):
    good = {"op": "convert"}, HIGHEST
    with session(address) as ask:
        for code, payload in [
            ("malformed", packed(good)[:-1]),
            ("malformed", packed(good) + bytes(3)),
            ("malformed", packed(good, ({"op": "convert"}, HIGHEST[1:]))),
            ("malformed", packed(good, ({"op": "allocate", "expect": True}, GAINS))),
            ("malformed", packed(good, ({"op": "allocate", "expect": True}, (GAINS + BITS) * 2))),
            *(("malformed", packed(good, ({"op": op}, b""))) for op in ("hello", "batch", "bye")),
            ("oversized", packed(*[good] * 257)),
        ]:
            assert ask("batch", payload)[0]["code"] == code
        assert ask("counters")[0]["blocks"] == 0
        assert len(list(unpacked(ask("batch", packed(*[good] * 256))[1]))) == 256


@pytest.mark.parametrize("period", [1, 3])
def test_a_batch_does_what_its_requests_do_one_by_one(address, period, rng):
    """In any order, with blocks that are shorter and longer than an allocation."""

    def request():
        match rng.choice(["allocate", "convert", "counters", "set_bits"], p=[0.4, 0.4, 0.15, 0.05]):
            case "allocate":
                gains = rng.exponential(size=(1 + (rng.random() < 0.1), 4)) ** 4
                return {"op": "allocate"}, gains.astype("<f4").tobytes()
            case "convert":
                header = {"op": "convert", "last": bool(rng.random() < 0.7), "tags": True}
                return header, rng.bytes(16 * rng.integers(1, 1200))
            case "set_bits":
                return {"op": "set_bits"}, bytes(rng.integers(8, size=4).tolist())
        return {"op": "counters"}, b""

    requests = [request() for _ in range(250)]
    with session(address, period=period) as ask:
        alone = [ask(payload=payload, **header) for header, payload in requests]
    with session(address, period=period) as ask:
        together = list(unpacked(ask("batch", packed(*requests))[1]))
    assert together == [({k: v for k, v in h.items() if k != "seq"}, p) for h, p in alone]
