"""Messages are written with flags. A Python caller reads them with keywords."""

import re

_FLAG = re.compile(r"(?<![^\s(])--([a-z][a-z-]*)(?: ('[^']*'|[^\s;:)]*(?:[^\s;:,)]|:\S*[^\s;,])))?")
_ANOTHER_COMMAND = re.compile(r"\b(pip|beambits|make|dask|apt|apt-get) [a-z]+( [a-z]+)? -")
_SWITCHES = (
    *("force", "record", "fair", "quick", "flash", "coverage", "open"),
    *("phase-includes-delay", "external-comparators", "closed-loop", "unknown-power-up"),
)
_KEYWORDS = {"open": "open_link", "vary": "grid"}
_WORDS = (
    *("ofdm", "narrowband", "energy", "estimated", "known", "random", "fft", "slow", "lmmse"),
    *("hybrid", "lens", "subarray", "digital", "ns", "us", "db", "linear", "sample"),
    *("model", "verilator", "amaranth", "cocotb-icarus", "cocotb-verilator", "binary", "flash"),
)

on_command_line = False


def as_called(message: str) -> str:
    """What follows the first line is another tool's output, and stays as it is.

    >>> as_keywords("add --force, --axes antenna,user or --chains 4; drop --max-bits and --no-fair")
    "add force=True, axes='antenna,user' or chains=4; drop max_bits and fair=False"
    """
    first, *rest = message.partition("\n")
    return message if on_command_line else "".join([as_keywords(first), *rest])


def as_keywords(text: str) -> str:
    clauses = text.split(";")
    return ";".join(c if _ANOTHER_COMMAND.search(c) else _FLAG.sub(_keyword, c) for c in clauses)


def _keyword(found: re.Match[str]) -> str:
    flag, word = found[1].removeprefix("no-"), found[2] or ""
    name, after = _KEYWORDS.get(flag, flag).replace("-", "_"), f" {word}" * bool(word)
    if flag in _SWITCHES:
        return f"{name}={flag == found[1]}{as_keywords(after)}"
    if "=" in word and flag in ("set", "vary"):
        key, _, values = word.partition("=")
        return word if flag == "set" else f"grid={{{key!r}: [{values.replace(',', ', ')}]}}"
    if re.fullmatch(r"-?\d+(\.\d+)?|'.*'", word):
        return f"{name}={word}"
    if word in _WORDS or (re.search(r"[\d,A-Z]", word) and not word.startswith("--")):
        return f"{name}={word!r}"
    return name + as_keywords(after)
