"""The paper's mathematics in one place: pure functions over arrays, with batch axes first."""

from beambits.allocation.mixed import mixed_bits
from beambits.allocation.mmsqe import algorithm1, real_bits
from beambits.allocation.optimal import optimal_bits
from beambits.analysis.aqnm import rates
from beambits.analysis.capacity import capacity, gmi, low_snr_capacity, rev_mmsqe_capacity
from beambits.analysis.ergodic import (
    ergodic_rate,
    infinite_power_rate,
    infinite_resolution_rate,
    many_paths_infinite_power_rate,
    many_paths_rate,
    power_scaling_rate,
)
from beambits.frontend.quantizer import lloyd_max, paper_beta_table, uniform

__all__ = [
    "algorithm1",
    "capacity",
    "ergodic_rate",
    "gmi",
    "infinite_power_rate",
    "infinite_resolution_rate",
    "lloyd_max",
    "low_snr_capacity",
    "many_paths_infinite_power_rate",
    "many_paths_rate",
    "mixed_bits",
    "optimal_bits",
    "paper_beta_table",
    "power_scaling_rate",
    "rates",
    "real_bits",
    "rev_mmsqe_capacity",
    "uniform",
]
