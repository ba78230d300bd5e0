"""The C filter from packets to floats, and what it says of a stream that is not whole."""

import subprocess
from importlib import resources

import numpy as np
import pytest

from beambits.files.packed import Packer
from beambits_sim.toolchain import tools
from support import need

BITS, SCALES = np.array([2, 0]), np.array([16, 0])
SAMPLE = [2.5 - 3.5j, 0]  # Codes 3 and 0 at a step of 2: (c − 2 + ½) · 2 − ½.


@pytest.fixture(scope="module")
def unpack(tmp_path_factory):
    need(tools.compiler().path, "a compiler")
    program = tmp_path_factory.mktemp("unpack") / "unpack"
    source = resources.files("beambits_rtl") / "packer" / "beambits_unpack.c"
    flags = ["-x", "c", "-std=c99", "-Wall", "-Wextra", "-Werror", "-DBEAMBITS_UNPACK_MAIN"]
    subprocess.run([tools.compiler().path, *flags, source, "-lm", "-o", program], check=True)

    def run(data, *arguments):
        done = subprocess.run([program, *arguments], input=data, capture_output=True, timeout=60)
        return done.returncode, np.frombuffer(done.stdout, np.complex64).reshape(-1, 2).tolist()

    return run


def packet(number, *, damaged=False, samples=3, bits=BITS):
    codes = np.tile(np.array([[3, 0], [0, 0]], np.uint8), (3, 1, 1))
    words = bytearray(Packer(number, bits, SCALES, 8).add(codes, last=True))
    words[-9] |= damaged
    words[-8:-4] = samples.to_bytes(4, "little")
    return bytes(words)


def test_a_whole_stream_may_be_joined_late_and_its_numbers_may_wrap(unpack):
    assert unpack(packet(7)[9:] + packet(2**32 - 1) + packet(0)) == (0, [SAMPLE] * 6)


@pytest.mark.parametrize("data", [b"", bytes(range(256)) * 999, packet(0)[:-20]], ids=len)
def test_an_input_with_no_packets_is_reported(unpack, data):
    assert unpack(data) == (4, [])


def test_lost_and_damaged_blocks_are_reported_and_can_be_filled(unpack):
    data = packet(4, damaged=True) + packet(5) + packet(8) + packet(9, damaged=True)
    assert unpack(data) == (3, [SAMPLE] * 6)
    whole, gap = [SAMPLE] * 3, [[0, 0]] * 3
    assert unpack(data, "--fill") == (3, gap + whole + gap + gap + whole + gap)
    assert unpack(packet(0) + packet(1)[:-4]) == (3, whole)
    assert unpack(packet(9) + packet(0), "--fill") == (3, whole + whole)


def test_what_a_packet_or_a_gap_may_claim_is_bounded(unpack):
    all_off = packet(1, samples=2**32 - 1, bits=np.array([0, 0]))
    assert unpack(packet(0) + all_off + packet(2)) == (3, [SAMPLE] * 6)
    assert unpack(packet(0), "--most-values", "5") == (3, [])
    assert unpack(packet(0) + packet(2**30), "--fill") == (1, [SAMPLE] * 3)
    endless = packet(0)[:20] + bytes(2**20) + packet(1)
    assert unpack(endless, "--most-values", "6") == (3, [SAMPLE] * 3)
    assert unpack(b"", "--most-values", "many")[0] == 2
