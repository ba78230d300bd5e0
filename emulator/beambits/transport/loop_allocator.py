"""The reference for a closed loop's allocator, on a window of its meter."""

from dataclasses import dataclass

from beambits.allocation.chooser import Allocation
from beambits.allocation.reference import Reference
from beambits.allocation.water_filling import fill, fronthaul_total
from beambits.frontend.meter import Window
from beambits.transport.protocol import DeviceInfo, Hello


@dataclass(frozen=True)
class LoopAllocator:
    """The model of the allocator in the device ``info``, in the session that ``hello`` opened."""

    info: DeviceInfo
    hello: Hello

    @property
    def link_bits(self) -> int | None:
        """The LINK_BITS register, if the device has one."""
        return self.info.link_bits and (self.hello.link_bits or self.info.link_bits)

    def __call__(self, window: Window) -> Allocation:
        """Returns Algorithm 1's bits in floating point or, for a fronthaul, exactly the RTL's."""
        gains, info = window.gains, self.info
        if self.link_bits:
            total = fronthaul_total(
                self.link_bits, window.block_samples, len(gains), info.word_bytes
            )
            return Allocation(gains, fill(gains, total, info.max_bits))
        reference = Reference(self.hello.budget_bits, info.max_bits, self.hello.shed)
        return Allocation(gains, reference.bits(gains), reference=reference)
