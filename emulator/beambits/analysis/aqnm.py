"""Rates under the AQNM: ``y_q = D_α y + n_q``.

Channels here are in beamspace, times the root of the transmit power and over that of the noise.
"""

from beambits.base.arrays import Complexes, Floats
from beambits.baseband.combiner import QuantizedChannel
from beambits.scenario.declared.receiver import CombinerName


def rates(
    channel: Complexes, beta: Floats, combiner: CombinerName = "mrc", users: int | None = None
) -> Floats:
    """Returns each user's ``log2(1 + SINR)``. With MRC it is the paper's rate with bit allocation.

    A user with no active chain has rate 0.

    Parameters
    ----------
    channel : (..., chains, transmitters)
        ``√p H_b`` over the noise: the cell's users, and then any from other cells.
    beta : (..., chains)
        Each ADC's normalised error: 0 if it is unquantized, 1 if it is off.
    combiner : ``mrc``, ``zf`` or ``lmmse``
    users : how many of the transmitters are the cell's own; by default, all

    Returns
    -------
    (..., users), in bit/s/Hz

    Examples
    --------
    >>> import numpy as np
    >>> rates(np.array([[1.0 + 0j], [np.sqrt(2)]]), np.zeros(2)).round(6)
    array([2.])
    """
    return QuantizedChannel(channel, beta, users).rates(combiner)
