"""The decoder, fuzzed: whatever arrives, it gives a request or a refusal."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beambits.streaming import tags
from beambits.transport.protocol import Command, Hello, Message, Refusal
from beambits.transport.security import is_local

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=4,
)
HEADERS = st.fixed_dictionaries(
    {"op": st.sampled_from(["hello", "convert", "bye"]) | VALUES, "seq": st.just(0) | VALUES},
    optional={key: st.just(1) | VALUES for key in [*Hello.model_fields.keys() - {"op"}, "last"]},
)


@settings(max_examples=400)
@given(st.lists(st.binary(max_size=40) | HEADERS.map(lambda h: json.dumps(h).encode()), max_size=3))
def test_the_decoder_survives_anything(frames):
    try:
        request = Message.from_frames(frames).request()
    except Refusal as refusal:
        assert refusal.code in ("malformed", "version")
        assert len(json.dumps(refusal.message)) < 2000
    else:
        assert isinstance(request, Hello | Command)


@given(
    st.lists(st.binary(max_size=12) | st.sampled_from([bytes([2, *[0] * 7]), b"{}"]), max_size=6)
)
def test_a_batch_of_anything_is_read_or_refused(parts):
    payload = b"".join(parts)
    try:
        messages = Message({"op": "batch"}, payload).unbatched()
    except Refusal as refusal:
        assert refusal.code == "malformed"
    else:
        assert Message.batch(messages).payload == payload


def test_deep_nesting_is_refused():
    with pytest.raises(Refusal, match="not a JSON object"):
        Message.from_frames([b"[" * 4000])


def test_an_array_survives_the_trip():
    array = np.arange(12, dtype="<i2").reshape(2, 3, 2)
    frames = [bytes(frame) for frame in Message({"op": "convert", "seq": 4}, array).frames()]
    message = Message.from_frames(frames)
    assert (message.seq, message.request().op) == (4, "convert")
    assert (message.array("<i2", (3, 2)) == array).all()


@given(st.binary(max_size=60))
def test_garbled_tags_raise_only_value_errors(body):
    with suppress(ValueError):
        first, found, _ = tags.split(tags.header(7, [(8, b"")]) + body)
        assert (first, found[0][0]) == (7, 8)


@pytest.mark.parametrize(
    ("host", "local"),
    [
        *((host, True) for host in ("127.0.0.1", "127.3.2.1", "localhost", "[::1]")),
        *((host, False) for host in ("*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example")),
    ],
)
def test_only_loopback_counts_as_local(host, local):
    assert is_local(f"tcp://{host}:5555") is local
