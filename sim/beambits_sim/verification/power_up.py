"""The generated Verilog as a chip has it, with nothing known at power-up."""

import re

from beambits.base.errors import InputError

_DECLARED_VALUE = re.compile(r"^(  reg (?:\[\d+:0\] )?\S+ ?) = .*;$", flags=re.M)
_WRITTEN_MEMORY = re.compile(r"^ +(\S+ ?)\[.*\] <= ", flags=re.M)


def without_power_up_values(verilog: str) -> str:
    """The same Verilog, in which registers and memories start at X.

    Memories that are never written are tables, and keep their contents.
    """
    modules = re.split(r"^(?=module )", verilog, flags=re.M)
    removed = 0
    for at, module in enumerate(modules):
        module, count = _DECLARED_VALUE.subn(r"\1;", module)
        for memory in set(_WRITTEN_MEMORY.findall(module)):
            module = re.sub(rf"^    {re.escape(memory)}\[\d+\] = .*;\n", "", module, flags=re.M)
        modules[at] = module
        removed += count
    if not removed:
        raise InputError("no power-up values were found; give Verilog as generate writes it")
    return "".join(modules)
