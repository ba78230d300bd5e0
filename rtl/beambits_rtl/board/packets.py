"""The datagrams between a host and a board. ``docs/protocol.md`` is the specification.

A datagram is little-endian 32-bit words: a header, ``count`` words of payload, and the CRC-32 of
those. The version in the first byte, and the CRC at the end, stay where they are in every version.
"""

from enum import IntEnum

from amaranth.lib import data

VERSION = 1
WINDOW = 16
"""Requests that may await their replies, and replies that the board keeps."""

LEASE_MS = 5000
"""A session ends when its host has been silent for this long."""

CLOCK_HZ = 50_000_000
HEADER_WORDS = 3
MOST_WORDS = 364
"""The most words of payload. With header and CRC they fill an Ethernet frame of 1,500 bytes."""

CRC_RESIDUE = 0x2144DF1C
"""The CRC-32 of any bytes that end in their own."""

MOST_CHAINS = 256
"""A frame of gains must fit one request."""

WRITES = 1 << 31
"""In the address of an access, makes it a write."""


class Operation(IntEnum):
    """The operation of a request."""

    IDENTIFY = 0
    OPEN = 1
    CLOSE = 2
    ACCESS = 3
    GAINS = 4
    SAMPLES = 5
    KEEP_ALIVE = 6


class Status(IntEnum):
    """The status of a reply. The first two answer a request that ran, and the rest are notices."""

    DONE = 0
    STALLED = 1
    IDENTITY = 2
    WAITING = 3
    BUSY = 4
    NO_SESSION = 5


SUMMARY = data.StructLayout({"kind": 7, "last": 1, "count": 16})
"""An operation or a status, the stream's ``tlast``, and the words of payload."""

HEADER = data.StructLayout({"version": 8, "summary": SUMMARY, "session": 32, "number": 32})

IDENTITY = data.StructLayout(
    {
        "next_number": 32,
        "max_chains": 16,
        "max_bits": 8,
        "binary_converter": 1,
        "simulated": 1,
        "held": 1,
        "reserved": 5,
        "bad_frames": 32,
        "bad_requests": 32,
        "clocks": 32,
    }
)
"""The payload of every notice. The last three count from power-up, and wrap."""
