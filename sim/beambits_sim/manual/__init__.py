"""The manual's reference tables, which are written from the source by ``make manual``."""

import re
from collections.abc import Callable, Iterable

from beambits_sim.manual import flags, keys, registers, settings

TABLES: dict[str, Callable[[], Iterable[str]]] = {
    "flags": flags.sections,
    "settings": settings.sections,
    "registers": registers.table,
    **keys.TABLES,
}
"""The function that gives the lines of each table, by the name that marks its place in a page."""

_PLACE = re.compile(r"(<!-- make manual: ([\w ]+) -->\n).*?(<!-- end -->)", re.S)


def with_tables(page: str) -> str:
    """Returns ``page`` with today's table between each pair of marks."""

    def filled(place: re.Match[str]) -> str:
        return "\n".join([place[1], *TABLES[place[2]](), "", place[3]]).replace("\n\n\n", "\n\n")

    return _PLACE.sub(filled, page)
