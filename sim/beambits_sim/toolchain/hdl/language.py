"""Verilog-2005 beside SystemVerilog. Every tool is given the later language."""

import functools
import re

from beambits_sim.toolchain.hdl.elaboration import ParsedSource
from beambits_sim.toolchain.hdl.tokens import Edit, edited, words_of

_OF_SYSTEMVERILOG = re.compile(
    r"'[01xzXZ{]?|\+\+|--|[-+*/%&|^]=|::|\$(error|fatal|warning|info|bits|countones|onehot0?|"
    r"isunknown|urandom(_range)?|sformatf|size|high|low|left|right|past)"
)


def looks_like_systemverilog(source: str) -> bool:
    """Tells whether ``source`` has an operator or a system task that Verilog lacks.

    >>> looks_like_systemverilog("a <= '0;"), looks_like_systemverilog("bit <= 1'b0;")
    (True, False)
    """
    return any(_OF_SYSTEMVERILOG.fullmatch(word.text) for word in words_of(source))


def as_systemverilog(verilog: str) -> str:
    r"""Returns Verilog with those names escaped that are keywords of SystemVerilog.

    >>> print(as_systemverilog("reg bit;"))
    reg \bit ;
    """
    names = [word for word in words_of(verilog) if word.is_keyword and _is_name(word.text)]
    return edited(verilog, [Edit(each.start, each.stop, f"\\{each.text} ") for each in names])


@functools.cache
def _is_name(keyword: str) -> bool:
    return not ParsedSource(
        f'`begin_keywords "1364-2005"\nmodule {keyword} (); endmodule\n`end_keywords\n'
    ).faults()
