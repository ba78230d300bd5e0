"""Pipeline registers, and the streams that join components."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


def delay(m: Module, value: Value, name: str, cycles: int = 1, *, reset: bool = False) -> Value:
    """A chain of registers, whose output is ``value`` as it was ``cycles`` clocks before.

    The last register is called ``name``. Data needs no reset, but a valid flag should ask for one.
    """
    for cycle in range(1, cycles + 1):
        label = name if cycle == cycles else f"{name}_{cycle}"
        later = Signal(value.shape(), name=label, reset_less=not reset)
        m.d.sync += later.eq(value)
        value = later
    return value


def tree_depth(terms: int, fan_in: int = 2) -> int:
    """The latency of :func:`sum_tree`, in clocks."""
    if terms == 1:
        return 0
    return 1 + tree_depth(-(-terms // fan_in), fan_in)


def sum_tree(m: Module, terms: Sequence[Value], name: str, fan_in: int = 2) -> Value:
    """The sum of ``terms``, with a register after every ``fan_in`` of them."""
    for level in range(tree_depth(len(terms), fan_in)):
        terms = [
            delay(m, _balanced_sum(terms[at : at + fan_in]), f"{name}_{level}_{at // fan_in}")
            for at in range(0, len(terms), fan_in)
        ]
    return terms[0]


def _balanced_sum(terms: Sequence[Value]) -> Value:
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return _balanced_sum(terms[:half]) + _balanced_sum(terms[half:])


def axi_stream(width: int, user_width: int = 0) -> wiring.Signature:
    """An AXI4-Stream, as its source sees it."""
    members = {"tdata": Out(width), "tvalid": Out(1), "tready": In(1), "tlast": Out(1)}
    if user_width:
        members["tuser"] = Out(user_width)
    return wiring.Signature(members)


def table_entries(resolution_width: int) -> wiring.Signature:
    """A whole allocation on its way to the resolution table, chain 0 first. It cannot be stalled.

    There is an entry for every chain of the design. Those past the chain count have ``used`` low
    and 0 bits. The table pulses ``stored`` once the allocation is ready to take effect.
    """
    return wiring.Signature(
        {
            "valid": Out(1),
            "bits": Out(resolution_width),
            "used": Out(1),
            "last": Out(1),
            "stored": In(1),
        }
    )


def merge_entries(m: Module, one: Any, other: Any) -> wiring.PureInterface:
    """Two sources of :func:`table_entries` that are never valid together, as one."""
    merged = table_entries(len(one.bits)).create(path=("entries",))
    m.d.comb += [
        merged.valid.eq(one.valid | other.valid),
        merged.bits.eq(Mux(one.valid, one.bits, other.bits)),
        merged.used.eq(Mux(one.valid, one.used, other.used)),
        merged.last.eq(Mux(one.valid, one.last, other.last)),
        one.stored.eq(merged.stored),
        other.stored.eq(merged.stored),
    ]
    return merged
