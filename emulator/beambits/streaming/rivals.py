"""A closed loop's error, beside other ways to spend the same bits on the same samples."""

from dataclasses import dataclass

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints
from beambits.base.formats import MOST_BITS, SCALE_BITS
from beambits.frontend.detector import mean_power
from beambits.frontend.flash import ideal_codes
from beambits.frontend.gain_control import GainControl
from beambits.frontend.quantizer import beta_table
from beambits.streaming.bfp import Bfp

_WIDTHS_TRIED = 2


@dataclass(frozen=True)
class Compression:
    """A closed loop beside its rivals at one bit rate. Errors are in dB of the chains' power.

    Attributes
    ----------
    bits_per_value : the packets' bits for each I and each Q of every chain, headers included
    closed_loop_db, bfp_db, bfp_per_chain_db, strongest_db : the distortion of the RTL's packets,
        and that of each rival at the same bit rate
    """

    blocks: int
    bits_per_value: float
    closed_loop_db: float
    bfp_db: float
    strongest_db: float
    bfp_per_chain_db: float | None = None


class Rivals:
    """Sums the errors. Signals are (samples, chains), in units of the voltages' least bit."""

    def __init__(self) -> None:
        self._blocks = self._bits = self._values = 0
        self._energies = np.zeros(5)

    def add(self, exact: Complexes, voltages: Ints, decoded: Complexes, bits: int) -> None:
        """Adds one block's errors, of the closed loop and of each rival at the same bit rate.

        Parameters
        ----------
        exact : (samples, chains), the signal before quantization
        voltages : (samples, chains, 2), int16, that signal as the core received it
        decoded : (samples, chains), what the closed loop's packets decode to
        bits : the size of those packets, headers included
        """
        power, bfp = mean_power(exact), Bfp(exact, voltages)
        errors = (
            mean_power(decoded - exact).sum(),
            bfp.error_at_one_width(bits / voltages.size),
            strongest_error(exact, voltages, bits),
            bfp.error_at_own_widths(bits / voltages.size),
        )
        self._energies += len(exact) * np.array([power.sum(), *errors])
        self._blocks, self._bits = self._blocks + 1, self._bits + bits
        self._values += voltages.size

    def result(self) -> Compression | None:
        """Returns the errors of all blocks so far, or None if there were no blocks."""
        if not self._blocks:
            return None
        with np.errstate(divide="ignore", invalid="ignore"):  # A silent signal has no ratios.
            errors_db = 10 * np.log10(self._energies[1:] / self._energies[0])
        return Compression(self._blocks, self._bits / self._values, *errors_db.tolist())


def strongest_error(exact: Complexes, voltages: Ints, bits: int) -> float:
    """Returns the mean squared error of keeping only the strongest chains, all at one width.

    The width is the best for this block. Each kept chain is scaled by its own power in this block,
    which no closed loop could know in time. It pays for a scale, and every chain for a bit that
    says whether it is kept.

    Parameters
    ----------
    exact : (samples, chains), the signal, in the voltages' least bit
    voltages : (samples, chains, 2), int16, which are compressed
    bits : how many bits the whole block may take

    Returns
    -------
    The error power summed over the chains, in the voltages' least bit squared
    """
    power, (samples, chains) = mean_power(exact), exact.shape
    order, beta = np.argsort(-power), beta_table("uniform")

    def kept(width: int) -> Floats:
        """Returns the share of each chain that is kept, strongest first."""
        count = (bits - chains) / (2 * samples * width + SCALE_BITS)
        return np.clip(count - np.arange(chains), 0, 1)

    def error(width: int) -> float:
        shares = kept(width)
        own = order[: np.count_nonzero(shares)]
        widths = np.full(len(own), width)
        signal = voltages[:, own].astype(np.float32, order="C").view(np.complex64)[..., 0]
        control = GainControl(power[own], widths, "uniform")
        decoded = control.signal(ideal_codes(control.voltages(signal), widths))
        saved = power[own] - mean_power(np.ascontiguousarray(decoded - exact[:, own]))
        return float(power.sum() - shares[: len(own)] @ saved)

    widths = sorted(range(1, MOST_BITS + 1), key=lambda b: (beta[b] - 1) * kept(b) @ power[order])
    return min(map(error, widths[:_WIDTHS_TRIED]))
