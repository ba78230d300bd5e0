"""The built-in allocators, by name."""

from beambits.allocation import energy, mixed, mmsqe, optimal
from beambits.allocation.dynamic_range import DynamicRangeRule
from beambits.allocation.greedy import choice as greedy
from beambits.allocation.policy import Allocator
from beambits.base.formats import DYNAMIC_RANGE

FIXED, PAPERS = "fixed", "rev-mmsqe"

GREEDY = "greedy"

ALLOCATORS = {
    FIXED: Allocator(mmsqe.equal_gains),
    "mmsqe": Allocator(mmsqe.input_power, floor_removed=0),
    PAPERS: Allocator(mmsqe.signal_power, floor_removed=1),
    "mixed": Allocator(mixed.allocate, in_core=False),
    "optimal": Allocator(optimal.allocate, in_core=False),
    "energy": Allocator(energy.energy_gains, sheds=True),
    GREEDY: Allocator(greedy.allocate, in_core=False, needs_channel=True),
    DYNAMIC_RANGE: Allocator(mmsqe.input_power, reference=DynamicRangeRule()),
}
