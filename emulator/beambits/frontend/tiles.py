"""An array cut into tiles, each with a DFT and a chain of its own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats, Ints, abs2
from beambits.frontend.architecture import Architecture
from beambits.frontend.beams import Selector, TileSelector


@dataclass(frozen=True, kw_only=True)
class Tiled(Architecture):
    """A tiled architecture gives each chain its own ``tile``: rows and columns of one polarisation.

    A tile's beams have the numbers of its antennas. Tiles, and so chains, are numbered as antennas
    are. Only the first ``antennas_used`` are built, or all.
    """

    tile: tuple[int, int]
    antennas_used: int | None = None

    @property
    def chains(self) -> int:
        return (self.antennas_used or self.array.size) // (self.tile[0] * self.tile[1])

    @property
    def _shape(self) -> tuple[int, int, int, int, int]:
        """The antennas' axes are polarisation, row of tiles, row in a tile, and so for columns."""
        polarisations, rows, columns = self.array.shape
        high, wide = self.tile
        return polarisations, rows // high, high, columns // wide, wide

    @property
    def tiles(self) -> Ints:
        """The beams' numbers are arranged as (tiles, beams of a tile)."""
        numbers = np.arange(self.array.size).reshape(self._shape)
        return numbers.swapaxes(2, 3).reshape(-1, self.tile[0] * self.tile[1])[: self.chains]

    def to_beams(self, signal: Complexes) -> Complexes:
        return self._transform(scipy.fft.ifftn, signal)

    def to_antennas(self, beams: Complexes) -> Complexes:
        return self._transform(scipy.fft.fftn, beams)

    def selector(self, chains: int) -> Selector:
        return TileSelector(self.tiles)

    def sweep(self, chains: int, beams: int) -> Ints:
        return self.tiles.T

    def power_to_dft(self, power: Floats) -> Floats:
        """Returns the power on the whole array's DFT beams, given that on the tiles' beams.

        Both are (..., beams). The tiles' beams are taken to be uncorrelated.
        """
        rows, columns = self._patterns()
        tiles = power.reshape(*power.shape[:-1], *self._shape).sum(axis=(-4, -2))
        return (rows.T @ tiles @ columns).reshape(power.shape)

    def power_from_dft(self, power: Floats) -> Floats:
        """Returns the power on the tiles' beams, given that on the whole array's DFT beams.

        Both are (..., beams). The DFT beams are taken to be uncorrelated.
        """
        rows, columns = self._patterns()
        first = power.shape[:-1]
        tile = rows @ power.reshape(*first, *self.array.shape) @ columns.T
        every = np.broadcast_to(tile[..., None, :, None, :], (*first, *self._shape))
        return every.reshape(power.shape)

    def _patterns(self) -> list[Floats]:
        """Returns, for rows and for columns, each tile beam's share on each beam of the array."""
        return [
            abs2(scipy.fft.ifft(scipy.linalg.dft(side, "sqrtn"), whole, norm="ortho"))
            for side, whole in zip(self.tile, self.array.shape[1:], strict=True)
        ]

    def _transform(self, dft: Callable[..., Complexes], values: Complexes) -> Complexes:
        axes = [axis for axis, side in zip((-3, -1), self.tile, strict=True) if side > 1]
        if not axes:
            return values.astype(np.result_type(values, np.complex64))
        tiles = values.reshape(*values.shape[:-1], *self._shape)
        return dft(tiles, axes=axes, norm="ortho").reshape(values.shape)
