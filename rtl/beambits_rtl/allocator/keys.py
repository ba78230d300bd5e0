"""Gains as base-8 floating-point numbers, in which one bit of resolution is one exponent."""

from dataclasses import dataclass
from typing import ClassVar

from amaranth import C, Cat, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits.base.formats import SHED_BITS
from beambits_rtl.allocator.ports import INPUT
from beambits_rtl.design import Design
from beambits_rtl.pipeline import delay

_YES = C(1)


@dataclass(frozen=True)
class KeyFormat:
    """The format of a key: ``gain ∝ 8**octave · 2**step · (1 + mantissa / 2**mantissa_bits)``.

    Read as unsigned integers, keys sort as the gains do. A zero gain has the key 0. ``step`` is
    0 to 2; a threshold under trial may have 3, which sorts just below the next octave.

    The gains are IEEE-754 singles. The proofs shrink the two widths.
    """

    LOOKUP_LATENCY: ClassVar[int] = 3
    WEIGHT_LATENCY: ClassVar[int] = 2

    design: Design
    exponent_bits: int = 8
    mantissa_bits: int = 23

    @property
    def gain_width(self) -> int:
        """The width of a gain in floating point, with its sign."""
        return 1 + self.exponent_bits + self.mantissa_bits

    @property
    def weight_width(self) -> int:
        """The width of a gain in fixed point, aligned to the top octave."""
        return self.mantissa_bits + 9

    @property
    def bias(self) -> int:
        """The octaves below the least gain, which fit any threshold and let zero weigh nothing."""
        threshold_room = self.design.max_bits + ceil_log2(self.design.max_chains) + 2
        return max(threshold_room, -(-self.weight_width // 3))

    @property
    def octave_width(self) -> int:
        return (2**self.exponent_bits // 3 + self.bias + 1).bit_length()

    @property
    def fraction_width(self) -> int:
        return self.mantissa_bits + 2

    @property
    def width(self) -> int:
        return self.fraction_width + self.octave_width

    @property
    def settings(self) -> data.StructLayout:
        """The registers that an allocation reads."""
        return data.StructLayout(
            {
                "chains": range(self.design.max_chains + 1),
                "budget": self.design.resolution_width,
                "shed": SHED_BITS,
                **{INPUT + each.name: each.width for each in self.design.allocator_inputs},
            }
        )

    def lookup(self, slots: int) -> wiring.Signature:
        """A read port for stored keys, on which ``key`` follows ``slot`` by ``LOOKUP_LATENCY``."""
        return wiring.Signature({"slot": Out(range(max(2, slots))), "key": In(self.width)})

    def octave(self, key: Value) -> Value:
        return key[self.fraction_width :]

    def fraction(self, key: Value) -> Value:
        """Step and mantissa: the place of a gain within its octave."""
        return key[: self.fraction_width]

    def octaves_above(self, key: Value, threshold: Value) -> Value:
        """``⌊log₈(key / threshold)⌋``, signed. The chain gets one bit more than this."""
        return (key - threshold)[self.fraction_width :].as_signed()

    def weight(
        self, m: Module, key: Value, top: Value, name: str, *, counts: Value = _YES
    ) -> Value:
        """The gain in fixed point, given the ``top`` octave, or 0 unless it ``counts``.

        It is truncated, and follows ``key`` by ``WEIGHT_LATENCY`` clocks.
        """
        depth = (top - self.octave(key))[: self.octave_width]
        # Three places an octave, less the step: 3 · depth + 2 − step. The shifter is kept to the
        # depths that leave something, since sixteen of them are the largest part of the allocator.
        near = depth[: (self.weight_width // 3).bit_length()]
        places = (2 - self.fraction(key)[-2:])[:2] + near + near.shift_left(1)
        places = delay(m, places, f"{name}_places")
        far = delay(m, depth[len(near) :].any(), f"{name}_far")
        mantissa = delay(m, key[: self.mantissa_bits], f"{name}_mantissa")
        shift = ceil_log2(self.weight_width)
        vanishes = far | places[shift:].any() | ~counts
        return delay(m, Mux(vanishes, 0, Cat(C(0, 8), mantissa, 1) >> places[:shift]), name)
