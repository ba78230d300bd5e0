"""The packed format, against bits laid down one at a time as its page says."""

import struct

import numpy as np
import pytest

from beambits import InputError
from beambits.files.packed import Packer, read_packets


def by_the_page(number, bits, scales, codes, word, flags=2):
    def padded(data):
        return data + bytes(-len(data) % word)

    text = "".join(
        f"{code:08b}"[::-1][:width]
        for sample in codes.tolist()
        for pair, width in zip(sample, bits, strict=True)
        for code in pair
    )
    body = bytes(int(text[at : at + 8][::-1], 2) for at in range(0, len(text), 8)) or b"\0"
    fixed = struct.pack("<BBHI", 1, word.bit_length() - 1, len(bits), number)
    parts = (
        bytes.fromhex("89 42 42 50 41 43 4B 0A") + fixed,
        bytes(each for pair in zip(bits, scales, strict=True) for each in pair),
        body,
        bytes.fromhex("89 42 42 45 4E 44 0A") + struct.pack("<BII", flags, len(codes), number),
    )
    return b"".join(map(padded, parts))


def drawn(rng, most=8):
    chains, samples = rng.integers(1, 12), rng.integers(1, 30)
    bits, scales = rng.integers(most + 1, size=chains), rng.integers(256, size=chains)
    return bits, scales, rng.integers(2 ** bits[:, None], size=(samples, chains, 2), dtype=np.uint8)


def test_the_example_of_the_page():
    codes = np.array([[[5, 1], [0, 0], [2, 3]]], np.uint8)
    words = Packer(0, np.array([3, 0, 2]), np.zeros(3), 2).add(codes, last=True)
    assert words[22:24] == bytes.fromhex("8D 03")


@pytest.mark.parametrize("word", [2, 8, 64])
def test_packets_are_written_in_any_pieces_and_read_back(word):
    rng = np.random.default_rng(word)
    for number in range(60):
        bits, scales, codes = drawn(rng, most=number % 9)
        expected, packer = (
            by_the_page(number, bits, scales, codes, word),
            Packer(number, bits, scales, word),
        )
        *first, last = np.array_split(codes, min(len(codes), 3))
        pieces = [packer.add(each, last=False) for each in first] + [packer.add(last, last=True)]
        assert b"".join(pieces) == expected
        assert not any(len(each) % word for each in pieces)
        (packet,) = read_packets(expected)
        assert packet.number == number
        assert np.array_equal(packet.codes, codes)
        assert np.array_equal([packet.bits, packet.scales], [bits, scales])


def test_a_reader_joins_at_any_byte_and_any_loss_costs_only_the_packets_that_it_touches():
    rng = np.random.default_rng(0)
    blocks = [drawn(rng) for _ in range(4)]
    packets = [by_the_page(number, *block, 4) for number, block in enumerate(blocks)]
    data, ends = b"".join(packets), np.cumsum([len(each) for each in packets])
    losses = [(0, end) for end in range(len(data))] + [(at, len(data)) for at in range(len(data))]
    for start, end in losses + np.sort(rng.integers(len(data), size=(500, 2))).tolist():
        whole = [
            n
            for n in range(4)
            if start == end or ends[n] <= start or ends[n] - len(packets[n]) >= end
        ]
        found = {each.number: each.codes for each in read_packets(data[:start] + data[end:])}
        assert set(whole) <= found.keys()
        assert all(np.array_equal(found[n], blocks[n][2]) for n in found)


def test_a_damaged_packet_has_no_samples_and_a_newer_version_is_refused():
    block = drawn(np.random.default_rng(1))
    (packet,) = read_packets(data := by_the_page(7, *block, 8, flags=3))
    assert (packet.number, packet.damaged, len(packet.codes)) == (7, True, 0)
    with pytest.raises(InputError, match="version 2; upgrade"):
        list(read_packets(data[:8] + b"\2" + by_the_page(7, *block, 8, flags=4)[9:]))
