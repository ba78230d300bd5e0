"""The manual's tables of settings. Run as a module, this writes them into the page it is given."""

import sys
from pathlib import Path

from beambits.scenario.declaration import Setting, number
from beambits.scenario.declared import TOPICS

_BEGIN = "<!-- From the settings' declarations, by `make manual`. -->\n"
_END = "<!-- End of the declared settings. -->\n"


def with_tables(page: str) -> str:
    """Returns ``page`` with a table for each topic between its two marks."""
    before, _, rest = page.partition(_BEGIN)
    lines = []
    for title, settings in TOPICS.items():
        lines += ["", f"## {title}", ""]
        lines += ["| Key | Default | Values | Meaning | Needs |", "|---|---|---|---|---|"]
        lines += [_row(key, declared) for key, declared in settings.items()]
    return before + _BEGIN + "\n".join(lines) + "\n\n" + _END + rest.partition(_END)[2]


def _row(key: str, declared: Setting) -> str:
    name = f"[`{key}`]({declared.page})" if declared.page else f"`{key}`"
    if declared.flag:
        name += " †"
    needs = "; ".join(when.in_words for when in declared.applies if when.in_words)
    cells = name, declared.default_in_words, _values(declared), declared.meaning, needs
    return f"| {' | '.join(cells)} |"


def _values(declared: Setting) -> str:
    if declared.names:
        return ", ".join(f"`{name}`" for name in declared.names)
    if bool in declared.kinds:
        return "true, false"
    if declared.least is not None:
        span = number(declared.least)
    elif declared.above is not None:
        span = f"over {number(declared.above)},"
    elif int in declared.kinds or float in declared.kinds:
        span = "−∞"
    else:
        return "text"
    span += " or more" if declared.most is None else f" to {number(declared.most)}"
    return f"{span} ({declared.unit})" if declared.unit else span


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
