"""A device's answers against the reference. What differs is noted in a verdict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beambits.allocation.chooser import Allocation
from beambits.allocation.referee import Exchange, Referee, Ruling
from beambits.allocation.rule_reference import RuleReference
from beambits.base.arrays import Array, Floats, Ints
from beambits.base.errors import DeviceError, warn
from beambits.results.verdict import Answers, Mismatch, Verdict
from beambits.sources.block import Piece
from beambits.transport.protocol import UNSTEADY_TAG, Message


class AllocationCheck:
    """Holds a device's allocations to their references, in the order in which it made them."""

    def __init__(self, verdict: Verdict) -> None:
        self._verdict = verdict
        self._referee: Referee | None = None

    def __call__(
        self, allocation: Allocation, bits: Ints, block: int, *, is_ahead: bool = False
    ) -> None:
        """Notes a device's ``bits`` as borderline or as a mismatch, unless they are right.

        An allocation that ``is_ahead`` of its samples has only its reference, and expects nothing.
        """
        reference = allocation.reference
        if not (isinstance(reference, RuleReference) and reference.rule.remembers):
            if reference and is_ahead:
                allocation = replace(allocation, expected=reference.bits(allocation.gains))
            judge(allocation, bits, block, self._verdict)
            return
        # The bits that were expected may follow from answers which the device did not give.
        self._referee = referee = self._referee or Referee(reference.policy)
        if allocation.afresh:
            referee.reset()
        previous = referee.previous_bits(len(bits))
        ruling = referee.judge(allocation.gains, bits)
        if not np.array_equal(bits, ruling.expected):
            is_first = self._verdict.passed and not ruling.is_permitted
            history = list(referee.history)[:-1] if is_first else []
            if is_first and referee.forgotten:
                warn("the allocator's history is too long to keep, so no recording will repeat it")
            _note(allocation.gains, bits, ruling, block, self._verdict, previous, history)


def judge(allocation: Allocation, bits: Ints, block: int, verdict: Verdict) -> None:
    """As :class:`AllocationCheck`, for one answer of an allocator that remembers nothing."""
    if not np.array_equal(bits, allocation.expected):
        reference = allocation.reference
        is_permitted = bool(reference and reference.permits(allocation.gains, bits))
        ruling = Ruling(allocation.expected, is_permitted, reference)
        _note(allocation.gains, bits, ruling, block, verdict)


def answers_of(gains: Floats, bits: Ints, ruling: Ruling, previous: Ints | None) -> Answers:
    """Returns the account of ``bits`` that were not permitted."""
    reference = ruling.reference
    remark = reference.remark(gains, bits) if isinstance(reference, RuleReference) else ""
    earlier = None if previous is None else previous.tolist()
    return Answers(gains.tolist(), ruling.expected.tolist(), bits.tolist(), earlier, remark)


def _note(
    gains: Floats,
    bits: Ints,
    ruling: Ruling,
    block: int,
    verdict: Verdict,
    previous: Ints | None = None,
    history: Sequence[Exchange] = (),
) -> None:
    if ruling.is_permitted:
        verdict.borderline_allocations += 1
        return
    wrong = np.flatnonzero(bits != ruling.expected)
    chain = int(wrong[0])
    answers = answers_of(gains, bits, ruling, previous).after(history) if verdict.passed else None
    values = int(ruling.expected[chain]), int(bits[chain])
    mismatch = Mismatch("allocations", "the resolution", block, chain, None, *values, answers)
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
