"""The summary of a user's file, in a few words that expose a misreading."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beambits.base.arrays import Floats, dimensions

_MOST_LISTED = 8


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A reading is the summary of a user's file, which results give under the key ``channel``.

    Attributes
    ----------
    file, variable, delays, shape : the source of the numbers
    axes : the axes, or the columns of a table of rays, as they were understood
    antennas, users, blockers, chains, subcarriers, samples : the number of each that was taken
    null_subcarriers : the file's subcarriers that are null, which ``subcarriers`` leaves out
    blocks : the time steps of a channel, the blocks of a stream, or the rows of SNRs
    users_in_file, picked_users : the file's number of users, and the positions of those taken
    drops : the number of drops that draw their own users. Other keys then describe the first drop.
    users_without_path : the positions, among the users taken, of those that have no path
    snr_range_db : the least and the most of the users' mean SNRs at one antenna or, for ``stream``
        and ``allocate``, of the chains' SNRs
    """

    file: str | None = None
    variable: str | None = None
    shape: list[int] | None = None
    axes: str | None = None
    delays: str | None = None
    antennas: int | None = None
    subcarriers: int | None = None
    null_subcarriers: int | None = None
    chains: int | None = None
    users: int | None = None
    blockers: int | None = None
    blocks: int | None = None
    drops: int | None = None
    samples: int | None = None
    users_in_file: int | None = None
    picked_users: list[int] | None = None
    users_without_path: list[int] = field(default_factory=list)
    snr_range_db: list[float] | None = None

    def lines(self) -> list[str]:
        """Returns lines that name the numbers' source, and then their sizes and SNRs."""
        source = ", ".join(filter(None, [self.file or "an array", self.variable]))
        if self.shape:
            source += f" ({dimensions(tuple(self.shape))})"
        if self.axes:
            source += f" as {self.axes}"
        if self.delays:
            source += f", with delays {self.delays}"
        counts = {
            "antenna": self.antennas,
            "chain": self.chains,
            "user": self.users,
            "blocker": self.blockers,
            "subcarrier": self.subcarriers,
            "sample": self.samples,
            "block": self.blocks,
        }
        facts = [", ".join(_counted(n, noun) for noun, n in counts.items() if n is not None)]
        if nulls := self.null_subcarriers:
            facts.append(f"{_counted(nulls, 'null subcarrier')} left out")
        if self.drops:
            facts.append(f"drawn anew from {self.users_in_file:,} in each of {self.drops:,} drops")
        elif (
            self.picked_users
            and len(self.picked_users) + (self.blockers or 0) != self.users_in_file
        ):
            facts.append(f"took {_listed(self.picked_users)} of {self.users_in_file:,}")
        if dead := self.users_without_path:
            facts.append(f"{_counted(len(dead), 'user')} with no path: {_listed(dead)}")
        if self.snr_range_db:
            facts.append("SNR " + " to ".join(f"{db:z.1f}" for db in self.snr_range_db) + " dB")
        return [source, "; ".join(facts)]


def shown(path: Path | str) -> str:
    r"""Returns text that can be written anywhere, even for a file name that is not UTF-8.

    >>> shown(b"caf\xe9.npy".decode(errors="surrogateescape"))
    'caf\\xe9.npy'
    """
    return str(path).encode(errors="surrogateescape").decode(errors="backslashreplace")


def range_db(snrs: Floats) -> list[float] | None:
    """Returns the least and the most of those linear SNRs that are not zero."""
    positive = snrs[snrs > 0]
    return (10 * np.log10([positive.min(), positive.max()])).tolist() if positive.size else None


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _listed(numbers: list[int]) -> str:
    more = ", …" if len(numbers) > _MOST_LISTED else ""
    return ", ".join(map(str, numbers[:_MOST_LISTED])) + more
