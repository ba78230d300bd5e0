"""The controller's build-time options, each declared once.

To add one, declare it in :class:`Design`, and read it in the RTL as an attribute of the design.
"""

import re
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args, get_origin

from beambits.base.formats import (
    ALGORITHM_1,
    DYNAMIC_RANGE,
    FRONTHAUL_FRACTION_BITS,
    MARGIN_THRESHOLD,
    MOST_BITS,
    MOST_CHAINS,
    MOST_INPUTS,
    MOST_LINK_BITS,
    MOST_LOOK_AHEAD_VALUES,
    MOST_METERED,
    NOISE_MARGIN_DB,
    RELEASE_INTERVALS,
    SAMPLE_BITS,
    SHED,
    USUAL_CHAINS,
    AllocatorInput,
    dynamic_range_inputs,
    thermometer_bytes,
)
from beambits_rtl.option import BuildField, Needs, Option, option

DEFAULT_NAME = "beambits_controller"
MOST_ADC_LATENCY = 2**16 - 1
USUAL_FIFO_WORDS = 1024
_FEWEST_FIFO_WORDS, _MOST_FIFO_WORDS = 4, 2**20

ConverterName = Literal["flash", "binary"]

_ALWAYS_SHOWN = ("max_chains", "max_bits", "lanes", "external_comparators")
_CLOSED_LOOP = Needs(
    "closed_loop", True, "only a closed loop looks ahead or fills a fronthaul; add", is_implied=True
)


def _name_fault(design: "Design") -> str | None:
    if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,63}", design.name):
        return None
    return (
        f"the name cannot be {design.name!r}; give a letter, and then letters, digits and single "
        "underscores"
    )


def _loop_fault(design: "Design") -> str | None:
    if design.closed_loop and design.lanes.bit_count() > 1:
        return f"a closed loop cannot pack {design.lanes} lanes; choose a power of two"
    return None


def _look_ahead_fault(design: "Design") -> str | None:
    most = min(MOST_METERED, MOST_LOOK_AHEAD_VALUES // design.max_chains)
    if design.look_ahead % design.samples_per_clock:
        return (
            f"a look-ahead of {design.look_ahead} samples is no whole number of beats; choose a "
            f"multiple of {design.samples_per_clock}"
        )
    if 0 <= design.look_ahead <= most:
        return None
    return f"the look-ahead cannot be {design.look_ahead} samples; choose 1 to {most:,}"


def _link_fault(design: "Design") -> str | None:
    if (
        design.link_bits is None
        or 2**-FRONTHAUL_FRACTION_BITS <= design.link_bits <= MOST_LINK_BITS
    ):
        return None
    return (
        f"a fronthaul cannot have {design.link_bits} bits for each I and each Q; "
        f"choose more than 0 and at most {MOST_LINK_BITS}"
    )


def _fifo_fault(design: "Design") -> str | None:
    if not design.output_fifo or _FEWEST_FIFO_WORDS <= design.output_fifo <= _MOST_FIFO_WORDS:
        return None
    return (
        f"the FIFO cannot have {design.output_fifo} words; choose {_FEWEST_FIFO_WORDS} to "
        f"{_MOST_FIFO_WORDS:,}, or 0 for none"
    )


def dynamic_range_registers(
    noise_margin_db: float = NOISE_MARGIN_DB, release_intervals: int = 0
) -> tuple[AllocatorInput, ...]:
    """Returns the ``allocator_inputs`` of ``dynamic-range``, with those values after a reset."""
    values = dynamic_range_inputs(noise_margin_db, release_intervals)
    return tuple(it._replace(reset=values[it.name]) for it in (MARGIN_THRESHOLD, RELEASE_INTERVALS))


def _inputs_fault(design: "Design") -> str | None:
    inputs = design.allocator_inputs
    if not len({each.name for each in inputs} - {SHED.name}) == len(inputs) <= MOST_INPUTS:
        return f"give at most {MOST_INPUTS} inputs, each once, and not shed, which has its register"
    return next(filter(None, (each.fault(each.reset) for each in inputs)), None)


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """One build of the controller, with a field for each of the core's options."""

    max_chains: int = option(
        USUAL_CHAINS,
        "The most RF chains. A register sets how many are in use.",
        least=1,
        most=MOST_CHAINS,
        build=BuildField(0, 16, "The most chains", always=True),
        in_sessions=False,
    )
    max_bits: int = option(
        7,
        "The finest resolution, which is also the allocator's cap.",
        least=1,
        most=MOST_BITS,
        build=BuildField(16, 4, "The finest resolution", always=True),
        in_sessions=False,
    )
    lanes: int = option(
        4,
        "Chains converted each clock.",
        least=1,
        most=lambda design: design.max_chains,
        is_only_speed=True,
        default_in_words="4; 16 to simulate long blocks",
    )
    external_comparators: bool = option(
        False,
        "Leave the comparator bank out, and take thermometer codes.",
        needs=(
            Needs(
                "converter",
                "flash",
                "a binary converter has no comparators, external or flawed; use",
            ),
        ),
        build=BuildField(20, 1, "The sample stream takes thermometer codes", always=True),
        in_sessions=False,
    )
    adc_latency: int = option(
        0,
        "The clocks from an external comparator's enable to its code at the port.",
        least=0,
        most=MOST_ADC_LATENCY,
        needs=(
            Needs("external_comparators", True, "only external comparators have a latency; add"),
        ),
        build=BuildField(
            24, 6, "Clocks by which the enables lead the samples, up to 63", always=True
        ),
        in_sessions=False,
    )
    converter: ConverterName = option(
        "flash",
        "flash, or binary for ADCs that deliver binary words, which are shifted.",
        choices=("flash", "binary"),
        build=BuildField(21, 1, "Codes are made by shifting", always=True, name="binary_converter"),
    )
    name: str = option(
        DEFAULT_NAME,
        "The name of the top module, and the stem of all other modules, files and C macros.",
        fault=_name_fault,
        in_sessions=False,
    )
    closed_loop: bool = option(
        False,
        "A binary core that measures, allocates, scales and packs with no processor.",
        needs=(
            Needs(
                "converter",
                "binary",
                "a flash ADC cannot measure a chain that is off, as a closed loop must; add",
                is_implied=True,
            ),
        ),
        fault=_loop_fault,
        build=BuildField(22, 1, "The core measures, scales and packs by itself"),
    )
    external_allocator: bool = option(
        False,
        "Leave the built-in allocator out, for a user's own to take its place.",
        needs=(
            Needs(
                "closed_loop",
                False,
                "a closed loop measures powers and not SNRs, so it takes no other allocator; drop",
            ),
        ),
        build=BuildField(23, 1, "The allocator is a user's own"),
        has_flag=False,
        in_sessions=False,
    )
    look_ahead: int = option(
        0,
        "A closed loop that holds each block, of up to this many samples, until its own bits and "
        "scales are known.",
        needs=(_CLOSED_LOOP,),
        fault=_look_ahead_fault,
        metavar="SAMPLES",
        default_in_words="none",
    )
    link_bits: float | None = option(
        None,
        "A closed loop that fills a fronthaul of this many bits for each I and each Q, headers "
        "included, in place of the ADCs' budget. This is a register's value after reset.",
        needs=(_CLOSED_LOOP,),
        fault=_link_fault,
        metavar="BITS_A_VALUE",
    )
    block_mark: bool = option(
        False,
        "The source marks each block's first beat, in s_axis_sample_tuser.",
        needs=(
            Needs(
                "external_comparators",
                False,
                "external comparators cannot wait for the next beat's mark; drop",
            ),
        ),
        build=BuildField(30, 1, "The source marks each block's first beat"),
        in_sessions=False,
    )
    allocator: str = option(
        ALGORITHM_1,
        "The built-in allocator: algorithm-1, which is the paper's, or dynamic-range.",
        choices=(ALGORITHM_1, DYNAMIC_RANGE),
        needs=(
            Needs("closed_loop", False, "a closed loop has the paper's allocator; drop"),
            Needs("external_allocator", False, "a core has one allocator; drop"),
        ),
        build=BuildField(31, 1, "The allocator is dynamic-range", name="dynamic_range"),
        has_flag=False,
        in_sessions=False,
    )
    allocator_inputs: tuple[AllocatorInput, ...] = option(
        (),
        "The further inputs of the allocator, each as its name, width, value after reset, and "
        "whether it is signed. Each gets a register.",
        fault=_inputs_fault,
        has_flag=False,
        in_sessions=False,
    )
    samples_per_clock: int = option(
        1,
        "Consecutive samples of each chain in one beat: 1, 2, 4 or 8.",
        choices=(1, 2, 4, 8),
    )
    output_fifo: int | None = option(
        None,
        "A closed loop whose packets wait in a FIFO of this many words while the reader pauses.",
        needs=(_CLOSED_LOOP._replace(advice="only a closed loop makes packets; add"),),
        fault=_fifo_fault,
        metavar="WORDS",
        default_in_words=f"{USUAL_FIFO_WORDS} with a look-ahead, or else none",
    )
    register_clock: bool = option(
        False,
        "Give AXI4-Lite and the interrupt a clock and a reset of their own.",
    )

    def __post_init__(self) -> None:
        inputs = tuple(AllocatorInput(*each) for each in self.allocator_inputs)  # JSON has lists.
        if self.allocator == DYNAMIC_RANGE and not inputs:
            inputs = dynamic_range_registers()
        object.__setattr__(self, "allocator_inputs", inputs)
        # Those with few choices first, since the others' checks may divide by them.
        for name in sorted(OPTIONS, key=lambda name: not OPTIONS[name].choices):
            OPTIONS[name].check(name, self)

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
    def has_algorithm_1(self) -> bool:
        """Whether the allocator is the paper's. Any other may have state and registers."""
        return self.allocator == ALGORITHM_1 and not self.external_allocator

    @property
    def macro_prefix(self) -> str:
        return "BEAMBITS" if self.name == DEFAULT_NAME else self.name.upper()

    @property
    def allocator_module(self) -> str:
        """The Verilog module through which the core reaches an external allocator."""
        return f"{self.name}_allocator"

    @property
    def rows(self) -> int:
        """The beats in which every chain has one turn on a lane."""
        return -(-self.max_chains // self.lanes)

    @property
    def slots(self) -> int:
        """The pairs of I and Q in a beat: every lane's first sample, then every lane's second."""
        return self.lanes * self.samples_per_clock

    def beats(self, samples: int) -> int:
        """Returns the beats that carry that many samples of every chain."""
        return samples // self.samples_per_clock * self.rows

    @property
    def fifo_words(self) -> int:
        """The words of the packets' FIFO, or 0 if there is none."""
        if self.output_fifo is None:
            return USUAL_FIFO_WORDS if self.look_ahead else 0
        return self.output_fifo

    @property
    def word_bytes(self) -> int:
        """The bytes in a beat of codes, or in a word of the packed stream."""
        return 2 * self.slots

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


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Design)}
"""The declaration of each option, by its name."""

Design.__doc__ = "\n    ".join(
    [
        f"{Design.__doc__}\n",
        "Attributes",
        "----------",
        *(f"{name} : {each.meaning}" for name, each in OPTIONS.items()),
    ]
)


def plain_kind(name: str) -> type:
    """Returns the type that an option's value has where it is given: such as int or str."""
    kind = Design.__dataclass_fields__[name].type
    kinds = kind, get_origin(kind), *get_args(kind)
    return next((each for each in (bool, int, float, tuple) if each in kinds), str)


def with_implied(asked: dict[str, Any]) -> dict[str, Any]:
    """Returns the ``asked`` options, with those that they imply and leave out.

    >>> with_implied({"look_ahead": 64})
    {'look_ahead': 64, 'closed_loop': True, 'converter': 'binary'}
    """
    implied = {
        need.name: need.value
        for name, value in asked.items()
        for need in OPTIONS[name].needs
        if need.is_implied and value != OPTIONS[name].default and need.name not in asked
    }
    return with_implied(asked | implied) if implied else asked
