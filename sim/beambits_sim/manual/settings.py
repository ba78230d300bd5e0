"""The reference of a scenario's settings, from their declarations."""

from collections.abc import Iterator

from beambits.scenario.declaration import Setting, number
from beambits.scenario.declared import TOPICS
from beambits_sim.manual.markdown import listed, table


def sections() -> Iterator[str]:
    """Yields the lines of a section for each topic."""
    for title, settings in TOPICS.items():
        yield from ("", f"### {title}", "")
        rows = (_cells(key, declared) for key, declared in settings.items())
        yield from table(("Key", "Default", "Meaning"), rows)


def _cells(key: str, declared: Setting) -> tuple[str, ...]:
    name = f"[`{key}`]({declared.page})" if declared.page else f"`{key}`"
    if not declared.flag:
        name += "†"
    sentences = [declared.meaning]
    if values := _values(declared):
        sentences.append(f"{values}.")
    if needs := "; ".join(when.in_words for when in declared.applies if when.in_words):
        sentences.append(f"*Needs:* {needs}.")
    return name, declared.default_in_words, " ".join(sentences)


def _values(declared: Setting) -> str:
    """Returns a setting's choices or its range, unless it is text or true or false."""
    if declared.names:
        return f"One of {listed(declared.names)}"
    if declared.least is not None:
        span = number(declared.least)
    elif declared.above is not None:
        span = f"Over {number(declared.above)},"
    else:
        return ""
    span += " or more" if declared.most is None else f" to {number(declared.most)}"
    return f"{span} ({declared.unit})" if declared.unit else span
