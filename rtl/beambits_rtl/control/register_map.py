"""The register map: the one source for the hardware, the driver and every description of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from beambits.base.formats import (
    COUNTERS,
    DYNAMIC_RANGE,
    FRONTHAUL_FRACTION_BITS,
    LOOP_COUNTERS,
    MARGIN_THRESHOLD,
    MOST_BLOCK_LENGTH,
    MOST_LINK_BITS,
    MOST_NOISE_FLOOR,
    MOST_PERIOD,
    PACKED_VERSION,
    RELEASE_INTERVALS,
    SHED_BITS,
    fronthaul_register,
)
from beambits_rtl.design import OPTIONS, Design

ADDRESS_BITS = 16
IDENTITY = int.from_bytes(b"BBIT")
VERSION = 1

_FIRST_INPUT = 0x200

OKAY, SLVERR, DECERR = 0, 2, 3


@dataclass(frozen=True)
class Field:
    """Some bits of a register."""

    name: str
    lsb: int
    width: int
    description: str

    @property
    def mask(self) -> int:
        return 2**self.width - 1 << self.lsb


@dataclass(frozen=True)
class Register:
    """A 32-bit register, or ``count`` of them in a row.

    ``access`` is read-only, read-write, write-only, or write-1-to-clear. A write outside
    ``values`` is refused. ``reset`` is None where reset leaves the contents alone.
    """

    name: str
    address: int
    access: Literal["ro", "rw", "wo", "w1c"]
    description: str
    reset: int | None = 0
    values: range | None = None
    fields: tuple[Field, ...] = ()
    count: int = 1

    def field(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)


def _flags(**descriptions: str) -> tuple[Field, ...]:
    return tuple(Field(name, bit, 1, text) for bit, (name, text) in enumerate(descriptions.items()))


_COMMAND = _flags(
    snapshot="Copy every counter to its registers, on one clock",
    apply_manual="Make MANUAL and CHAINS, as they stand, the next allocation",
    flush="Throw away all codes not yet read, and the rest of the block",
)
_RESET_ALLOCATOR = Field(
    "reset_allocator", 3, 1, "Reset the allocator alone, before its next frame"
)
_STATUS = _flags(
    busy="An allocation is being computed or copied",
    pending="An allocation waits for the start of a period",
    in_block="A block has begun and not ended",
    stopped="STOP is set, and every code has left",
    flushing="Codes are being thrown away",
)
_ERRORS = _flags(
    bad_gain="A gain was negative, infinite or NaN",
    short_frame="A frame had fewer gains than CHAINS",
    long_frame="A frame had more gains than CHAINS",
    short_block="A block ended part-way through the chains",
    overrun="A free-running source lost a beat",
    short_sample="A mark came early: a beat was lost, or samples come too close together",
    long_sample="The last chain had no mark",
)
_ANSWER_ERRORS = (
    Field("short_answer", 7, 1, "The allocator ended its answer before the last chain"),
    Field(
        "long_answer", 8, 1, "The allocator gave no tlast on the last chain, or a result too many"
    ),
    Field("bad_answer", 9, 1, "The allocator gave a resolution above the finest"),
)
_LONG_BLOCK = Field("long_block", 10, 1, "A block was scaled by its first LOOK_AHEAD samples only")
_OFF_GRID = Field("off_grid", 11, 1, "A block's mark came early, or not after the block before")
_EVENTS = _flags(
    allocated="An allocation is finished, and pending or in force",
    applied="An allocation took effect",
    stalled="A beat of samples had to wait; a source that cannot has lost it",
)
_OF_DYNAMIC_RANGE = {
    MARGIN_THRESHOLD.name: "The margin M in dB, as the float32 of 1.4702 / 10^(M / 10)",
    RELEASE_INTERVALS.name: "Bits fall after this many more frames that all ask for fewer",
}
_INTERRUPTS = _flags(
    allocated="On that event",
    applied="On that event",
    stalled="On that event",
    error="On any flag of ERRORS",
)


def counters(design: Design) -> dict[str, str]:
    """Returns the description of each of a design's counters, by name."""
    if design.closed_loop:
        return COUNTERS | LOOP_COUNTERS
    return dict(COUNTERS)


def all_counters(design: Design) -> dict[str, str]:
    """Returns :func:`counters`, and after them that of the pins, which no session reads."""
    text = "Comparators that comparator_enable enabled, summed over every clock"
    return counters(design) | ({"enabled_cycles": text} if design.external_comparators else {})


def _build_register(design: Design) -> Register:
    """The BUILD register, with a field for each option that declares one."""
    fields, contents = [], 0
    for name, declared in OPTIONS.items():
        value, shown = getattr(design, name), declared.build
        is_used = value != declared.default
        if shown and (shown.always or is_used):
            fields.append(Field(shown.name or name, shown.lsb, shown.width, shown.description))
            contents |= (
                is_used if shown.width == 1 else min(value, 2**shown.width - 1)
            ) << shown.lsb
    fields.sort(key=lambda field: field.lsb)
    return Register("build", 0x08, "ro", "Build-time parameters", contents, fields=tuple(fields))


def _input_registers(design: Design, taken: set[str]) -> Iterator[Register]:
    """Yields a register for each further input of the allocator, under its name if that is free."""
    for index, each in enumerate(design.allocator_inputs):
        name = each.name
        while name in taken:
            name = f"allocator_{name}"
        taken.add(name)
        text = f"The allocator's input {each.name}" + ", in two's complement" * each.is_signed
        if design.allocator == DYNAMIC_RANGE:
            text = _OF_DYNAMIC_RANGE[each.name]
        values = range(2**each.width)
        yield Register(name, _FIRST_INPUT + 4 * index, "rw", text, each.word(each.reset), values)


def input_registers(design: Design) -> dict[str, Register]:
    """Returns the register of each further input of the allocator, by the input's name."""
    registers = (each for each in register_map(design).values() if each.address >= _FIRST_INPUT)
    return dict(zip((each.name for each in design.allocator_inputs), registers, strict=False))


def _registers_of_options(design: Design) -> Iterator[Register]:
    """Yields the registers of those options that BUILD has no room for, if they are in use."""
    if design.fifo_words:
        yield Register("fifo_words", 0x60, "ro", "Words of the packets' FIFO", design.fifo_words)
        text = "The most words that the FIFO has held; a write starts it again"
        yield Register("fifo_high_water", 0x64, "rw", text)
    if design.samples_per_clock > 1:
        text = "Samples of each chain in a beat"
        yield Register("samples_per_clock", 0x68, "ro", text, design.samples_per_clock)
    if design.adc_latency:
        text = "Clocks by which the enables lead the samples"
        yield Register("adc_latency", 0x6C, "ro", text, design.adc_latency)


def register_map(design: Design) -> dict[str, Register]:
    """The registers of one design, by name, in order of address."""
    errors, commands = _ERRORS, _COMMAND
    if not design.has_algorithm_1:
        commands += (_RESET_ALLOCATOR,)
    if design.external_allocator:
        errors += _ANSWER_ERRORS
    if design.look_ahead:
        errors += (_LONG_BLOCK,)
    if design.block_mark:
        errors += (_OFF_GRID,)
    chains, bits = design.max_chains, design.max_bits

    def setting(name: str, address: int, text: str, reset: int, least: int, most: int) -> Register:
        return Register(name, address, "rw", text, reset, range(least, most + 1))

    if design.closed_loop:
        chain_count = Register(
            "chains", 0x10, "ro", "Chains, all of which a closed loop uses", chains
        )
    else:
        chain_count = setting("chains", 0x10, "Chains in the next allocation", chains, 1, chains)

    in_a_beat = design.samples_per_clock
    length = "Samples of each chain in a block, from the next block on, or 0 to go by tlast"
    if in_a_beat > 1:
        length += f"; a multiple of {in_a_beat}"

    registers = [
        Register("id", 0x00, "ro", "The letters BBIT", IDENTITY),
        Register("version", 0x04, "ro", "Version of this map", VERSION),
        _build_register(design),
        Register("lanes", 0x0C, "ro", "Chains converted each clock", design.lanes),
        chain_count,
        setting("budget", 0x14, "Power budget, as bits of a fixed ADC", min(2, bits), 1, bits),
        setting(
            "period",
            0x18,
            "Switching period in blocks; a write starts one at the next block",
            1,
            1,
            MOST_PERIOD,
        ),
        setting("shed", 0x1C, "Share of gain to switch off, in 65536ths", 0, 0, 2**SHED_BITS - 1),
        setting("correction", 0x20, "Correct bubbles, from the next block on", 1, 0, 1),
        Register("command", 0x24, "wo", "Write 1 to act", fields=commands),
        Register("status", 0x28, "ro", "What the core is doing", fields=_STATUS),
        Register("errors", 0x2C, "w1c", "Sticky error flags", fields=errors),
        Register("block_length", 0x30, "rw", length, 0, range(0, MOST_BLOCK_LENGTH + 1, in_a_beat)),
        setting("free_running", 0x34, "The source of samples ignores tready", 0, 0, 1),
        Register("events", 0x38, "w1c", "Sticky event flags", fields=_EVENTS),
        Register("interrupts", 0x3C, "rw", "What raises irq", 0, range(16), _INTERRUPTS),
        setting(
            "marked", 0x40, "With a BLOCK_LENGTH, tlast marks each sample's last chain", 0, 0, 1
        ),
        setting("stop", 0x44, "Take and discard every block that begins", 0, 0, 1),
        Register("realignments", 0x48, "ro", "Marks that put the chains right; it wraps"),
        Register("lost_blocks", 0x4C, "ro", "Blocks that an overrun damaged or lost; it wraps"),
    ]
    if design.closed_loop:
        floor = "The meter's noise floor: the mean of I*I + Q*Q, in the samples' least bit squared"
        registers += [
            setting("noise_floor", 0x50, floor, 0, 0, MOST_NOISE_FLOOR),
            Register("packed_version", 0x54, "ro", "Version of the packed format", PACKED_VERSION),
        ]
    if design.look_ahead:  # Every block has an allocation of its own.
        registers = [each for each in registers if each.name != "period"]
        text = "The samples of the longest block that is held whole"
        registers.append(Register("look_ahead", 0x58, "ro", text, design.look_ahead))
    if design.link_bits:
        registers = [each for each in registers if each.name not in ("budget", "shed")]
        text = "The most bits of a packet for each I and each Q, headers included, in 256ths"
        most = MOST_LINK_BITS << FRONTHAUL_FRACTION_BITS
        registers.append(
            setting("link_bits", 0x5C, text, fronthaul_register(design.link_bits), 1, most)
        )
    registers += _registers_of_options(design)
    for index, (name, text) in enumerate(all_counters(design).items()):
        registers += [
            Register(f"{name}_lo", 0x80 + 8 * index, "rw", text),
            Register(f"{name}_hi", 0x84 + 8 * index, "rw", f"Upper half of {name.upper()}"),
        ]
    registers += _input_registers(design, {"manual", *(each.name for each in registers)})
    if not design.closed_loop:
        text = "Manual resolution of each chain"
        registers.append(
            Register("manual", 0x8000, "rw", text, reset=None, values=range(bits + 1), count=chains)
        )
    return {register.name: register for register in registers}
