"""The verdict on a device, from its comparison with the reference."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from beambits.base.arrays import Floats, Ints
from beambits.base.errors import DeviceError

_CHAINS_A_LINE = 8
_MOST_CHAINS_SHOWN = 128


@dataclass(frozen=True)
class RtlIdentity:
    """A user's allocator RTL as results name it: its top module or component, and its hash."""

    name: str
    sha256: str


@dataclass(frozen=True)
class Answers:
    """The gains of one allocation, with the reference's bits and the device's.

    Of an allocator that remembers, ``previous`` are its last answers. ``remark`` says what else is
    known of the cause.
    """

    gains: list[float]
    expected: list[int]
    got: list[int]
    previous: list[int] | None = None
    remark: str = ""

    @property
    def history(self) -> Sequence[tuple[Floats, Ints]]:
        """The gains and bits since that allocator's reset. A result's JSON leaves them out."""
        return vars(self).get("_history", ())

    def after(self, history: Sequence[tuple[Floats, Ints]]) -> Self:
        answers = replace(self)
        vars(answers)["_history"] = history
        return answers

    def table(self) -> str:
        """All three by chain, with a star on each difference. Of many, those near the first."""
        pairs = list(zip(self.expected, self.got, strict=True))
        first = next((at for at, (due, got) in enumerate(pairs) if due != got), 0)
        start = first - first % _MOST_CHAINS_SHOWN
        shown = range(len(pairs))[start : start + _MOST_CHAINS_SHOWN]
        lines = []
        for at in range(0, len(shown), _CHAINS_A_LINE):
            chains = shown[at : at + _CHAINS_A_LINE]
            rows = {
                "chain": [str(chain) for chain in chains],
                "gain": [f"{self.gains[chain]:.9g}" for chain in chains],
                "previous": [str(self.previous[chain]) for chain in chains if self.previous],
                "expected": [str(self.expected[chain]) for chain in chains],
                "device": [_starred(*pairs[chain]) for chain in chains],
            }
            width = 2 + max(map(len, rows["gain"] + rows["chain"] + rows["device"]))
            for label in filter(rows.get, rows):
                lines.append(f"{label:8}" + "".join(cell.rjust(width) for cell in rows[label]))
        return "\n".join(filter(None, [*lines, self.remark]))


def _starred(expected: int, got: int) -> str:
    return str(got) if got == expected else f"*{got}"


@dataclass(frozen=True)
class Mismatch:
    """One value on which the device and the reference differ.

    ``kind`` is ``allocations``, ``codes`` or ``counters``; ``what`` names the value in words.
    One in an allocation has the ``answers`` for all its chains.
    """

    kind: str
    what: str
    block: int
    chain: int | None
    sample: int | None
    expected: int
    got: int
    answers: Answers | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        places = {"block": self.block, "chain": self.chain, "sample": self.sample}
        where = ", ".join(f"{name} {at}" for name, at in places.items() if at is not None)
        return f"{where}: {self.what} is {self.got} on the device, and {self.expected} expected"


@dataclass
class Mismatches:
    """The mismatches are the numbers of resolutions, codes and toggle counts that differed."""

    allocations: int = 0
    codes: int = 0
    counters: int = 0


@dataclass(kw_only=True)
class Verdict:
    """The verdict on a device, from its comparison with the reference.

    Attributes
    ----------
    mismatches : the numbers of resolutions, codes and toggle counts that differ from the reference
    first_mismatch : the first mismatch, or None. One in an allocation has the ``answers`` of all
        chains: their ``gains``, ``expected`` and ``got`` bits, any ``previous`` ones, and a
        ``remark``.
    borderline_allocations : the number of allocations that differ only within the tolerance
    resends : the requests that a board was sent again; None for other devices
    """

    mismatches: Mismatches = field(default_factory=Mismatches)
    first_mismatch: Mismatch | None = None
    borderline_allocations: int = 0
    resends: int | None = field(default=None, compare=False)

    @property
    def passed(self) -> bool:
        return self.first_mismatch is None

    def note(self, mismatch: Mismatch, count: int = 1) -> None:
        """Counts ``count`` values that differed, of which ``mismatch`` is the first."""
        setattr(self.mismatches, mismatch.kind, getattr(self.mismatches, mismatch.kind) + count)
        self.first_mismatch = self.first_mismatch or mismatch

    def add(self, later: "Verdict") -> None:
        """Takes in the verdict on the blocks that came next."""
        for kind, count in vars(later.mismatches).items():
            setattr(self.mismatches, kind, getattr(self.mismatches, kind) + count)
        self.first_mismatch = self.first_mismatch or later.first_mismatch
        self.borderline_allocations += later.borderline_allocations

    def copy(self) -> "Verdict":
        return replace(self, mismatches=replace(self.mismatches))

    def require(self) -> None:
        """Raises on a mismatch, for work whose figures would mean nothing after one."""
        if self.first_mismatch:
            raise DeviceError(f"mismatch at {self.first_mismatch}; run beambits verify")

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        return asdict(self)
