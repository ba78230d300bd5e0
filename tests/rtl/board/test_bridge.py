"""The board's side of its protocol, a frame at a time. Requests follow the specification."""

import struct
import zlib
from contextlib import closing

import numpy as np
import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import Ether

from beambits_rtl import Design
from beambits_sim.board.frames import PREAMBLE, Neighbour
from beambits_sim.board.pins import NETWORK, Pins
from support import need_board

IDENTIFY, OPEN, CLOSE, ACCESS, GAINS, SAMPLES, KEEP_ALIVE = range(7)
DONE, STALLED, IDENTITY, WAITING, BUSY, NO_SESSION = range(6)
LAST, WRITE = 0x80, 1 << 31
CHAINS, COMMAND, BLOCKS = 0x10, 0x24, 0xA8
ONE, OTHER = 0x1111, 0x2222


def packet(kind, session, number, words=(), *, count=None, version=1):
    count = len(words) if count is None else count
    body = struct.pack(f"<BBHII{len(words)}I", version, kind, count, session, number, *words)
    return body + struct.pack("<I", zlib.crc32(body))


class Host:
    def __init__(self, pins):
        self.pins, self.neighbour, self.number = pins, Neighbour(NETWORK), 0

    def send(self, *packets, port=4000, cut=None):
        """Returns the replies as (status, number, words)."""
        for each in packets:
            self.pins.give(self.neighbour.frame(each, port)[:cut])
        replies = []
        while self.pins.busy:
            if not (frame := self.pins.run()):
                continue
            if answer := self.neighbour.arp_reply(frame):
                self.pins.give(answer)
                continue
            payload, to = self.neighbour.datagram(frame)
            first, _, number, *words, crc = struct.unpack(f"<{len(payload) // 4}I", payload)
            assert (to, crc, first & 0xFF) == (port, zlib.crc32(payload[:-4]), 1)
            assert first >> 16 == len(words)
            replies.append((first >> 8 & 0x7F, number, words))
        return replies

    def statuses(self, *packets, **options):
        return [status for status, _, _ in self.send(*packets, **options)]

    def call(self, kind, words=(), session=ONE):
        ((status, number, answer),) = self.send(packet(kind, session, self.number, words))
        assert (status, number) == (DONE, self.number)
        self.number += 1
        return answer

    def block(self, ahead=0):
        """A request that ends a block, and so leaves a mark each time that it runs."""
        return packet(SAMPLES | LAST, ONE, self.number + ahead, [0] * 128)

    def blocks(self, session=ONE):
        return self.call(ACCESS, [COMMAND | WRITE, 1, BLOCKS, 0], session)[3]

    def identity(self):
        ((status, _, words),) = self.send(packet(IDENTIFY, 0, 0))
        assert status == IDENTITY
        return dict(zip(("next", "core", "bad_frames", "bad_requests"), words, strict=False))


@pytest.fixture
def host():
    need_board()
    with closing(Pins(Design(lanes=1))) as pins:
        host = Host(pins)
        host.call(OPEN)
        yield host


def test_it_describes_itself(host):
    simulated, held = 1 << 25, 1 << 26
    core = 128 | 7 << 16 | simulated | held
    assert host.identity() == {"next": 1, "core": core, "bad_frames": 0, "bad_requests": 0}


def test_registers_answer_with_their_axi_responses(host):
    accesses = [0, 0, CHAINS | WRITE, 5, CHAINS | WRITE, 0, CHAINS, 0, 0x4000, 0]
    letters = int.from_bytes(b"BBIT")
    assert host.call(ACCESS, accesses) == [0, letters, 0, 0, 2, 0, 0, 5, 3, 0]


def test_a_repeat_gets_the_same_reply_and_does_not_run(host):
    request = host.block()
    first = host.send(request)
    assert host.send(request, request) == first * 2
    host.number += 1
    assert host.blocks() == 1


def test_the_last_16_replies_are_kept_and_older_requests_ignored(host):
    requests = [packet(ACCESS, ONE, 1 + n, [CHAINS | WRITE, 1 + n, CHAINS, 0]) for n in range(20)]
    replies = [host.send(request) for request in requests]
    assert [host.send(request) for request in requests] == [[]] * 4 + replies[4:]
    host.number += 20
    assert host.call(ACCESS, [CHAINS, 0]) == [0, 20]


def test_requests_run_in_the_order_of_their_numbers(host):
    requests = [packet(ACCESS, ONE, n, [CHAINS, 0, CHAINS | WRITE, n]) for n in range(1, 18)]
    assert host.send(requests[16]) == []  # Past the window.
    assert host.statuses(*reversed(requests[1:16])) == [WAITING] * 15
    found = [(number, words[1]) for _, number, words in host.send(requests[0])]
    assert found == [(1, 128)] + [(n, n - 1) for n in range(2, 17)]


def test_a_corrupt_copy_cannot_change_a_request_that_waits(host):
    host.send(packet(ACCESS, ONE, 2, [CHAINS | WRITE, 7]))
    host.send(packet(ACCESS, ONE, 2, [CHAINS | WRITE, 9])[:-4] + bytes(4))
    assert host.statuses(packet(ACCESS, ONE, 1)) == [DONE, DONE]
    host.number = 3
    assert host.call(ACCESS, [CHAINS, 0]) == [0, 7]


def test_no_flipped_bit_gets_through(host):
    request = packet(ACCESS, ONE, 1, [CHAINS | WRITE, 7])
    for bit in range(8 * len(request)):
        assert host.send((int.from_bytes(request) ^ 1 << bit).to_bytes(len(request))) == []
    assert host.identity()["bad_requests"] == 8 * len(request)
    assert host.call(ACCESS, [CHAINS, 0]) == [0, 128]


@pytest.mark.parametrize(
    "bad",
    [
        packet(SAMPLES | LAST, ONE, 1, [0] * 127, count=128),
        packet(SAMPLES | LAST, ONE, 1, [0] * 129, count=128),
        packet(SAMPLES | LAST, ONE, 1, [0] * 365),
        packet(SAMPLES | LAST, ONE, 1, [0] * 640, count=128),
        packet(SAMPLES | LAST, ONE, 1, [0] * 2048),
        packet(SAMPLES | LAST, ONE, 1, [0] * 128)[:-8],
        packet(ACCESS, ONE, 1, [CHAINS | WRITE, 7, CHAINS | WRITE]),
        packet(7, ONE, 1),
        bytes(4),
    ],
    ids=["short", "long", "oversized", "wraps", "jumbo", "cut", "odd", "unknown", "empty"],
)
def test_a_malformed_request_changes_nothing(host, bad):
    assert host.send(bad) == []
    assert (host.identity()["next"], host.identity()["bad_requests"]) == (1, 1)
    assert (host.blocks(), host.call(ACCESS, [CHAINS, 0])) == (0, [0, 128])


def test_the_board_recovers_from_a_frame_that_is_cut_off_anywhere(host):
    for cut in [*range(1, 80), 300, -5]:
        assert host.send(host.block(), cut=cut) == [], cut
        # LiteEth may take the next frame for the rest of the one that was cut.
        assert IDENTITY in host.statuses(*[packet(IDENTIFY, 0, 0)] * 3), cut
    assert host.identity()["bad_frames"] > 0
    assert host.blocks() == 0


def test_a_ping_that_runs_into_the_next_frame_does_not_block_the_board(host):
    ours = Ether(host.neighbour.frame(b"", 4000)[len(PREAMBLE) :])
    ping = Ether(src=ours.src, dst=ours.dst) / IP(src=ours[IP].src, dst=ours[IP].dst) / ICMP()
    host.pins.give(PREAMBLE + bytes(ping / bytes(56)) + host.neighbour.frame(host.block(), 4000))
    while host.pins.busy:
        host.pins.run()
    assert host.blocks() == 0


@pytest.mark.parametrize("length", range(1, 9))
def test_a_preamble_may_have_any_length(host, length):
    frame = host.neighbour.frame(packet(IDENTIFY, 0, 0), 4000)
    for _ in range(5):
        host.pins.give(b"\x55" * length + frame[len(PREAMBLE) - 1 :])
    host.pins.give(b"\x55" * 70)  # With no delimiter.
    assert host.statuses() == [IDENTITY] * 5
    assert host.identity()["bad_frames"] == 1


@pytest.mark.parametrize("count", [1, 3, 12])
def test_pings_ahead_of_arp_do_not_deafen_the_board(count):
    need_board()
    with closing(Pins(Design(lanes=1))) as pins:
        host, late_paths = Host(pins), []
        ours = Ether(host.neighbour.frame(b"", 4000)[len(PREAMBLE) :])
        head = Ether(src=ours.src, dst=ours.dst) / IP(src=ours[IP].src, dst=ours[IP].dst)
        for numbers in (range(count), [99]):
            for number in numbers:
                ping = bytes(head / ICMP(seq=number) / bytes(56))
                pins.give(PREAMBLE + ping + zlib.crc32(ping).to_bytes(4, "little"))
            while pins.busy:
                if (frame := pins.run()) and (answer := host.neighbour.arp_reply(frame)):
                    pins.give(answer)
                elif frame:
                    late_paths.append(Ether(frame[len(PREAMBLE) : -4])[ICMP].seq)
        assert (late_paths[0], late_paths[-1]) == (0, 99)
        assert host.identity()["bad_frames"] == 0


def test_a_bad_frame_check_sequence_is_counted(host):
    frame = host.neighbour.frame(packet(KEEP_ALIVE, ONE, 0), 4000)
    for _ in range(3):
        host.pins.give(frame[:-1] + bytes([frame[-1] ^ 1]))
    assert host.identity()["bad_frames"] == 3


def test_another_version_is_told_of_this_one(host):
    assert host.statuses(packet(SAMPLES | LAST, ONE, 1, [0] * 128, version=2)) == [IDENTITY]
    assert host.blocks() == 0


def test_a_second_host_is_refused_and_disturbs_nothing(host):
    assert host.statuses(packet(OPEN, OTHER, 1), port=4001) == [BUSY]
    assert host.statuses(packet(SAMPLES | LAST, OTHER, 1, [0] * 128), port=4001) == [NO_SESSION]
    assert host.statuses(packet(CLOSE, OTHER, 1), port=4001) == [NO_SESSION]
    assert host.blocks() == 0


def test_late_requests_of_a_closed_session_do_not_open_it_again(host):
    late = [packet(OPEN, ONE, 0), host.block()]
    host.send(late[1])
    host.number += 1
    host.call(CLOSE)
    assert host.statuses(*late, packet(CLOSE, ONE, 2)) == [DONE] * 3  # The kept replies.
    assert not host.identity()["core"] >> 26
    host.call(OPEN, session=OTHER)
    assert host.statuses(*late) == [BUSY, NO_SESSION]
    assert host.blocks(OTHER) == 0


def test_a_session_lasts_five_seconds_from_the_last_word_of_its_host(host):
    host.pins.skip_milliseconds(4900)
    assert host.send(packet(KEEP_ALIVE, ONE, 0)) == []
    host.pins.skip_milliseconds(4900)
    assert host.statuses(packet(OPEN, OTHER, 1), packet(KEEP_ALIVE, OTHER, 0)) == [BUSY]
    host.pins.skip_milliseconds(200)
    assert host.statuses(host.block()) == [NO_SESSION]
    host.call(OPEN, session=OTHER)


def test_what_a_dead_host_left_waiting_never_runs(host):
    assert host.statuses(host.block(ahead=1)) == [WAITING]
    host.pins.skip_milliseconds(5100)
    host.call(OPEN, session=OTHER)
    assert host.blocks(OTHER) == 0


def test_a_request_that_cannot_finish_ends_its_session(host):
    replies = host.send(packet(GAINS, ONE, 1, [0] * 4))  # A frame with no end.
    for _ in range(5):
        replies += host.send(packet(KEEP_ALIVE, ONE, 0))
    assert replies == [(STALLED, 1, [])]
    host.number = 2
    host.call(OPEN)
    equal_gains = np.ones(128, "<f4").view("<u4").tolist()
    assert host.call(GAINS | LAST, equal_gains) == [2] * 128
