"""A device's answers against the reference. What differs is noted in a verdict."""

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.base.arrays import Array, Ints
from beambits.base.errors import DeviceError
from beambits.link.protocol import UNSTEADY_TAG, Message
from beambits.results.verdict import Answers, Mismatch, Verdict
from beambits.sources.block import Piece


def judge(allocation: Allocation, bits: Ints, block: int, verdict: Verdict) -> None:
    """Notes a device's ``bits`` as borderline or as a mismatch, unless they were expected."""
    wrong = np.flatnonzero(bits != allocation.expected)
    if not len(wrong):
        return
    if allocation.reference and allocation.reference.permits(allocation.gains, bits):
        verdict.borderline_allocations += 1
        return
    chain = int(wrong[0])
    expected, got = int(allocation.expected[chain]), int(bits[chain])
    answers = Answers(allocation.gains.tolist(), allocation.expected.tolist(), bits.tolist())
    mismatch = Mismatch("allocations", "the resolution", block, chain, None, expected, got, answers)
    verdict.note(mismatch, len(wrong))


def check_codes(piece: Piece, codes: Ints, block: int, verdict: Verdict) -> None:
    """Notes the device's (samples, chains, 2) ``codes`` that differ from those expected."""
    wrong = codes != piece.expected
    if wrong.any():
        at = sample, chain, part = np.unravel_index(wrong.argmax(), wrong.shape)
        where = block, int(chain), piece.start + int(sample)
        values = int(piece.expected[at]), int(codes[at])
        verdict.note(Mismatch("codes", f"the {'IQ'[part]} code", *where, *values), int(wrong.sum()))


def check_tags(piece: Piece, tags: Ints, bits: Ints, block: int, verdict: Verdict) -> None:
    """Notes the chains whose codes came tagged with another resolution than their ``bits``."""
    if len(tags) == len(bits) and len(wrong := np.flatnonzero(tags != bits)):
        chain = int(wrong[0])
        what = "the resolution's tag"
        if tags[chain] == UNSTEADY_TAG:
            what += " (not steady)"
        values = int(bits[chain]), int(tags[chain])
        verdict.note(Mismatch("codes", what, block, chain, piece.start, *values), len(wrong))


def payload_like(reply: Message, like: Array) -> Ints:
    """A reply's bytes, in the shape of ``like``."""
    if len(reply.payload) != like.size:
        raise DeviceError(
            f"the device answered {reply.header['op']} with {len(reply.payload)} bytes in place "
            f"of {like.size}; check that it follows the protocol"
        )
    return np.frombuffer(reply.payload, np.uint8).reshape(like.shape)
