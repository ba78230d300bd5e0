"""The channel of one block, as every model and file gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beambits.allocation.policy import KnownChannel
from beambits.base.arrays import Bools, Complexes, Floats, Ints, abs2
from beambits.channels.bursts import Gates
from beambits.channels.isi import LatePaths
from beambits.frontend.detector import matrix_power


@dataclass(frozen=True, kw_only=True)
class BlockChannel:
    """A block channel is the channel of one coherence block, on some beams or on all.

    The cell's own users are the first transmitters, and blockers are the last. One who is silent
    has no gain. :meth:`stack` joins narrowband blocks along a further first axis.

    Attributes
    ----------
    matrix : (beams, transmitters), ``√p H_b`` over the noise. With OFDM it has a first axis of
        subcarriers, and is the gain of a symbol on its own subcarrier.
    snr : (beams, transmitters), the power received, as a mean over the used subcarriers
    adjacent : as ``matrix``, for blockers in an adjacent channel. They are not among its
        transmitters, but they are among those of ``snr``.
    active : (users,), which of them send, unless all do
    is_blocked : whether any blocker sends, at any time in the block
    gain_error_db : (chains,), by how much gain control drives each ADC too hard, if it errs
    gates : with bursts, when each blocker sends. Its gains are then the root mean square over the
        data, and its SNRs are those while it sends.
    fixed_power : (beams,), the input over the noise that each gain is set for, if gains are fixed
    mean_snr : the mean of ``snr`` over the drop
    beams : which beams these are
    captured : the share of the users' power that they receive
    late_paths : the paths that end beyond the prefix, if there are any
    leak : (beams, sources) of their inter-symbol interference, each source of unit power
    beyond_prefix : the share of the users' power that lies on those
    """

    matrix: Complexes
    snr: Floats
    mean_snr: Floats
    beams: Ints
    adjacent: Complexes | None = None
    active: Bools | None = None
    is_blocked: bool = False
    gain_error_db: Floats | None = None
    gates: Gates | None = None
    fixed_power: Floats | None = None
    captured: float = 1.0
    late_paths: LatePaths | None = None
    leak: Complexes | None = None
    beyond_prefix: float = 0.0

    @classmethod
    def of(
        cls, matrix: Complexes, mean_snr: Floats | None = None, late_paths: LatePaths | None = None
    ) -> "BlockChannel":
        """Makes the channel on all beams. ``mean_snr`` is by default the block's own."""
        snr = matrix_power(matrix)
        if late_paths:
            snr = snr + late_paths.leaked_snr(snr.shape[1])
        if mean_snr is None:
            mean_snr = snr
        return cls(
            matrix=matrix,
            snr=snr,
            mean_snr=mean_snr,
            beams=np.arange(len(snr)),
            late_paths=late_paths,
            leak=late_paths.leak if late_paths else None,
            beyond_prefix=late_paths.share if late_paths else 0.0,
        )

    @classmethod
    def stack(cls, blocks: Sequence["BlockChannel"]) -> "BlockChannel":
        """Joins narrowband ``blocks``, with as much of each as the noise model needs."""
        snr = np.array([each.snr for each in blocks])
        errs = blocks[0].gain_error_db is not None
        return cls(
            matrix=np.array([each.matrix for each in blocks]),
            snr=snr,
            mean_snr=snr,
            beams=blocks[0].beams,
            gain_error_db=np.array([each.gain_error_db for each in blocks]) if errs else None,
        )

    def on(self, beams: Ints, users: int) -> "BlockChannel":
        """Returns the part on ``beams`` of a channel on all beams, whose cell has ``users``."""
        if np.array_equal(beams, self.beams):
            return self
        power = self.snr[:, :users].sum(axis=1)
        return replace(
            self,
            matrix=_on_beams(self.matrix, beams),
            adjacent=None if self.adjacent is None else _on_beams(self.adjacent, beams),
            snr=self.snr[beams],
            mean_snr=self.mean_snr[beams],
            beams=beams,
            fixed_power=None if self.fixed_power is None else self.fixed_power[beams],
            captured=float(power[beams].sum() / power.sum()) if power.any() else 1.0,
            late_paths=None if self.late_paths is None else self.late_paths.on(beams),
            leak=None if self.leak is None else self.leak[beams],
        )

    def as_known(self, users: int) -> KnownChannel:
        """Returns this channel as an allocator sees it, if the receiver is told the truth."""
        matrix = self.matrix if self.matrix.ndim == 3 else self.matrix[None]
        adjacent = matrix[..., :0]
        if self.adjacent is not None:
            adjacent = self.adjacent.reshape(*matrix.shape[:2], -1)
        leaked = np.zeros(len(self.beams)) if self.leak is None else abs2(self.leak).sum(axis=1)
        return KnownChannel(matrix[..., :users], matrix[..., users:], adjacent, leaked)

    def drive_db(self, power: Floats, errors_db: Floats | None) -> Floats | None:
        """Returns by how much too hard each ADC is driven at that input ``power``, if any is.

        ``errors_db`` are those of gain control. A chain with no power is off.
        """
        if self.fixed_power is None:
            return errors_db
        over_db = 10 * np.log10(np.where(power > 0, power / self.fixed_power, 1))
        return over_db if errors_db is None else over_db + errors_db

    def input_power(self, occupancy: float) -> Floats:
        """Returns the (beams,) power of the time samples over the noise: ``1 + occupancy · SNR``.

        ``occupancy`` is the share of the band that is used.
        """
        return 1 + occupancy * self.snr.sum(axis=-1)


def _on_beams(matrix: Complexes, beams: Ints) -> Complexes:
    """Beams stay the fastest axis in memory, which suits the arithmetic on subcarriers."""
    return matrix.swapaxes(-1, -2).take(beams, axis=-1).swapaxes(-1, -2)
