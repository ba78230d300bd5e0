"""The antenna array, a line or a panel, and its DFT analog combiner."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from beambits.base.arrays import Complexes, Floats


@dataclass(frozen=True)
class AntennaArray:
    """An antenna array is a panel of elements that are half a wavelength apart.

    It faces +x, with ``rows`` along −z and ``columns`` along −y.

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
        """Returns how many cycles of the carrier late each plane wave reaches each antenna.

        ``lag = (column · sin(zenith) sin(azimuth) + row · cos(zenith)) / 2``

        A wave's response is ``exp(−j 2π lag)``. For one row it is the array response of the paper's
        section "Channel Model", times ``√N_r``. Both polarisations of an element share a place.

        Parameters
        ----------
        azimuth_rad, zenith_rad : (waves,), the directions of arrival

        Returns
        -------
        (waves, antennas), in cycles
        """
        _, row, column = np.indices(self.shape).reshape(3, -1)
        across = np.sin(zenith_rad) * np.sin(azimuth_rad)
        up = np.cos(zenith_rad)
        return (np.outer(across, column) + np.outer(up, row)) / 2

    def to_beams(self, signal: Complexes, axis: int = -1) -> Complexes:
        """Computes ``Aᴴ x`` along the antenna ``axis``: a unitary DFT over rows and columns.

        >>> AntennaArray(2, 2).to_beams(np.array([1, 1, -1, -1])).real
        array([0., 0., 2., 0.])
        """
        return self._transform(scipy.fft.ifftn, signal, axis)

    def to_antennas(self, beams: Complexes, axis: int = -1) -> Complexes:
        """Computes ``A x`` along the beam ``axis``, which inverts :meth:`to_beams`."""
        return self._transform(scipy.fft.fftn, beams, axis)

    def _transform(self, dft: Callable[..., Complexes], values: Complexes, axis: int) -> Complexes:
        axis %= values.ndim
        panel = values.reshape(*values.shape[:axis], *self.shape, *values.shape[axis + 1 :])
        axes = (axis + 1, axis + 2) if self.rows > 1 else (axis + 2,)
        return dft(panel, axes=axes, norm="ortho").reshape(values.shape)
