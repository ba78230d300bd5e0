"""A client written from docs/protocol.md alone. Usage: python client.py ADDRESS"""

import json
import sys

import numpy as np
import zmq

CHAINS = 8

socket = zmq.Context().socket(zmq.DEALER)
socket.linger = 0
socket.connect(sys.argv[1])
sequence = iter(range(2**31))


def call(op, payload=None, **fields):
    header = json.dumps({"op": op, "seq": next(sequence), **fields}).encode()
    socket.send_multipart([header] if payload is None else [header, payload.tobytes()])
    while socket.poll(15_000):
        first, *rest = socket.recv_multipart()
        reply = json.loads(first)
        if reply["op"] == "error":
            sys.exit(f"{reply['code']}: {reply['message']}")
        if reply["op"] != "alive":
            return reply, np.frombuffer(b"".join(rest), np.uint8)
    sys.exit("the device is silent")


hello, _ = call("hello", version=1, chains=CHAINS, budget_bits=2)
print("device:", hello["device"])

gains = np.array([0, 0.1, 0.5, 1, 2, 10, 100, 1000], dtype="<f4")
_, bits = call("allocate", gains)
print("bits:", bits.tolist())

voltages = np.random.default_rng(0).integers(-(2**15), 2**15, (100, CHAINS, 2)).astype("<i2")
_, codes = call("convert", voltages, last=True)
expected = (voltages.astype(int) + 2**15) >> (16 - bits.astype(int))[:, None]
print("codes match:", np.array_equal(codes.reshape(voltages.shape), expected))

counters, _ = call("counters")
print("comparators switched on:", counters["switched_on"])
call("bye")
