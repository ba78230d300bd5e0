"""The antenna array, a line or a panel, and its DFT analog combiner."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats


@dataclass(frozen=True)
class AntennaArray:
    """Elements half a wavelength apart: ``rows`` along −z by ``columns`` along −y, facing +x.

    Antennas and beams are numbered by polarisation, then row, then column, which runs fastest.
    """

    rows: int
    columns: int
    polarisations: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.polarisations, self.rows, self.columns

    @property
    def size(self) -> int:
        return self.polarisations * self.rows * self.columns

    def lag_cycles(self, azimuth_rad: Floats, zenith_rad: Floats) -> Floats:
        """How many cycles of the carrier a wave reaches each antenna late: (waves, antennas).

        A wave's response is ``exp(−j 2π lag)``. Both polarisations of an element share a place.
        """
        _, row, column = np.indices(self.shape).reshape(3, -1)
        across, up = np.sin(zenith_rad) * np.sin(azimuth_rad), np.cos(zenith_rad)
        return (np.outer(across, column) + np.outer(up, row)) / 2

    def to_beams(self, signal: Complexes, axis: int = -1) -> Complexes:
        """``Aᴴ x`` along the antenna ``axis``: a unitary DFT along the rows and the columns.

        >>> AntennaArray(2, 2).to_beams(np.array([1, 1, -1, -1])).real
        array([0., 0., 2., 0.])
        """
        return self._transform(scipy.fft.ifftn, signal, axis)

    def to_antennas(self, beams: Complexes, axis: int = -1) -> Complexes:
        """``A x``, the inverse of :meth:`to_beams`."""
        return self._transform(scipy.fft.fftn, beams, axis)

    def _transform(self, dft: Callable[..., Complexes], values: Complexes, axis: int) -> Complexes:
        axis %= values.ndim
        panel = values.reshape(*values.shape[:axis], *self.shape, *values.shape[axis + 1 :])
        axes = (axis + 1, axis + 2) if self.rows > 1 else (axis + 2,)
        return dft(panel, axes=axes, norm="ortho").reshape(values.shape)
