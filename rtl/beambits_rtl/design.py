"""The controller's build-time parameters."""

import re
from dataclasses import dataclass, fields
from typing import Literal

from beambits.base.formats import (
    LINK_FRACTION_BITS,
    MOST_BITS,
    MOST_CHAINS,
    MOST_LINK_BITS,
    MOST_LOOK_AHEAD_VALUES,
    MOST_METERED,
    SAMPLE_BITS,
    thermometer_bytes,
)

DEFAULT_NAME = "beambits_controller"
MOST_ADC_LATENCY = 63

ConverterName = Literal["flash", "binary"]
_ALWAYS_SHOWN = ("max_chains", "max_bits", "lanes", "external_comparators")


class DesignError(ValueError):
    """A design cannot be built, and one of its settings is the remedy.

    As text it is ``advice`` and then that setting as a keyword. The command line spells a flag.
    A ``value`` of None only names the setting.
    """

    def __init__(self, advice: str, setting: str, value: str | bool | None = None) -> None:
        super().__init__(advice, setting, value)
        self.advice = advice
        self.setting = setting
        self.value = value

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.advice} {self.setting}"
        return f"{self.advice} {self.setting}={self.value!r}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """One size of controller.

    Attributes
    ----------
    max_chains : the most RF chains; a register sets how many are in use
    max_bits : the finest resolution, which is also the allocator's cap
    lanes : chains converted each clock
    external_comparators : leave the comparator bank out, and take thermometer codes
    adc_latency : with those, the clocks from a comparator's enable to its code at the port
    converter : ``flash``, or ``binary`` for ADCs that deliver binary words, which are shifted
    name : of the top module, and the stem of all other modules, files and C macros
    closed_loop : behind binary converters, measure, allocate, scale and pack with no processor
    external_allocator : leave the built-in allocator out, for a user's own to take its place
    look_ahead : in a closed loop, hold each block of up to so many samples until its own bits and
        scales are known
    link_bits : in a closed loop, allocate for a link of fixed rate and not for the ADCs' power.
        This is the register's value after reset, in bits for each I and each Q.
    block_mark : the source marks each block's first beat, in ``s_axis_sample_tuser``
    """

    max_chains: int = 128
    max_bits: int = 7
    lanes: int = 4
    external_comparators: bool = False
    adc_latency: int = 0
    converter: ConverterName = "flash"
    name: str = DEFAULT_NAME
    closed_loop: bool = False
    external_allocator: bool = False
    look_ahead: int = 0
    link_bits: float | None = None
    block_mark: bool = False

    def __post_init__(self) -> None:
        limits = {"max_chains": MOST_CHAINS, "max_bits": MOST_BITS, "lanes": self.max_chains}
        for name, most in limits.items():
            value = getattr(self, name)
            if not 1 <= value <= most:
                raise ValueError(f"{name} is {value}; choose 1 to {most}")
        if not 0 <= self.adc_latency <= MOST_ADC_LATENCY:
            raise ValueError(f"adc_latency is {self.adc_latency}; choose 0 to {MOST_ADC_LATENCY}")
        if self.adc_latency and not self.external_comparators:
            raise DesignError(
                "only external comparators have a latency; add", "external_comparators", True
            )
        if self.converter not in ("flash", "binary"):
            raise ValueError(f"the converter cannot be {self.converter!r}; choose flash or binary")
        if self.converter == "binary" and self.external_comparators:
            raise DesignError(
                "a binary converter has no comparators, external or flawed; use",
                "converter",
                "flash",
            )
        if self.closed_loop and self.converter != "binary":
            raise DesignError(
                "a flash ADC cannot measure a chain that is off, as a closed loop must; add",
                "converter",
                "binary",
            )
        if self.closed_loop and self.external_allocator:
            raise DesignError(
                "a closed loop measures powers and not SNRs, so it takes no other allocator; drop",
                "closed_loop",
            )
        if self.closed_loop and self.lanes.bit_count() > 1:
            raise ValueError(f"a closed loop cannot pack {self.lanes} lanes; choose a power of two")
        self._check_loop()
        if self.block_mark and self.external_comparators:
            raise DesignError(
                "external comparators cannot wait for the next beat's mark; drop", "block_mark"
            )
        if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,63}", self.name):
            raise ValueError(
                f"the name cannot be {self.name!r}; give a letter, and then letters, digits and "
                "single underscores"
            )

    def _check_loop(self) -> None:
        if (self.look_ahead or self.link_bits is not None) and not self.closed_loop:
            raise DesignError(
                "only a closed loop looks ahead or fills a link; add", "closed_loop", True
            )
        most = min(MOST_METERED, MOST_LOOK_AHEAD_VALUES // self.max_chains)
        if not 0 <= self.look_ahead <= most:
            raise ValueError(
                f"the look-ahead cannot be {self.look_ahead} samples; choose 1 to {most:,}"
            )
        if (
            self.link_bits is not None
            and not 2**-LINK_FRACTION_BITS <= self.link_bits <= MOST_LINK_BITS
        ):
            raise ValueError(
                f"a link cannot have {self.link_bits} bits for each I and each Q; choose more than "
                f"0 and at most {MOST_LINK_BITS}"
            )

    def __repr__(self) -> str:
        """The design as generated files name it, and :func:`~.verilog.design_of` reads it back."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        shown = (
            f"{name}={value!r}"
            for name, value in values.items()
            if name in _ALWAYS_SHOWN or value != getattr(Design, name)
        )
        return f"Design({', '.join(shown)})"

    @property
    def macro_prefix(self) -> str:
        return "BEAMBITS" if self.name == DEFAULT_NAME else self.name.upper()

    @property
    def allocator_module(self) -> str:
        """The Verilog module through which the core reaches an external allocator."""
        return f"{self.name}_allocator"

    @property
    def rows(self) -> int:
        """Beats that carry one sample of every chain."""
        return -(-self.max_chains // self.lanes)

    @property
    def word_bytes(self) -> int:
        """The bytes in a beat of codes, or in a word of the packed stream."""
        return 2 * self.lanes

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
