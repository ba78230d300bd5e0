"""The controller's build-time parameters."""

from dataclasses import dataclass

from beambits.base.formats import MOST_BITS, MOST_CHAINS, SAMPLE_BITS, thermometer_bytes


@dataclass(frozen=True, kw_only=True)
class Design:
    """One size of controller.

    Attributes
    ----------
    max_chains : the most RF chains; a register sets how many are in use
    max_bits : the finest resolution, which is also the allocator's cap
    lanes : chains converted each clock
    external_comparators : leave the comparator bank out, and take thermometer codes
    """

    max_chains: int = 128
    max_bits: int = 7
    lanes: int = 4
    external_comparators: bool = False

    def __post_init__(self) -> None:
        limits = {"max_chains": MOST_CHAINS, "max_bits": MOST_BITS, "lanes": self.max_chains}
        for name, most in limits.items():
            value = getattr(self, name)
            if not 1 <= value <= most:
                raise ValueError(f"{name} is {value}; choose 1 to {most}")

    @property
    def rows(self) -> int:
        """Beats that carry one sample of every chain."""
        return -(-self.max_chains // self.lanes)

    @property
    def resolution_width(self) -> int:
        """Bits that hold a resolution."""
        return self.max_bits.bit_length()

    @property
    def thermometer_width(self) -> int:
        """Bits that one ADC's thermometer code, or its enables, take on a port."""
        return 8 * thermometer_bytes(self.max_bits)

    @property
    def input_width(self) -> int:
        """Bits that one ADC's input takes on the sample stream."""
        return self.thermometer_width if self.external_comparators else SAMPLE_BITS
