"""The built-in allocators, by name."""

from beambits.allocation import energy, mixed, mmsqe, optimal
from beambits.allocation.policy import Allocator

FIXED, PAPERS = "fixed", "rev-mmsqe"

ALLOCATORS = {
    FIXED: Allocator(mmsqe.equal_gains),
    "mmsqe": Allocator(mmsqe.input_power, floor_removed=0),
    PAPERS: Allocator(mmsqe.signal_power, floor_removed=1),
    "mixed": Allocator(mixed.allocate, in_core=False),
    "optimal": Allocator(optimal.allocate, in_core=False, quick=False),
    "energy": Allocator(energy.energy_gains, sheds=True),
}
