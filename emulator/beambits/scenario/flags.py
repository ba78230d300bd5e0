"""A scenario as flags of ``beambits run``."""

from beambits.scenario.settings import Scenario
from beambits.scenario.spelling import as_flag


def as_flags(scenario: Scenario) -> str:
    """Returns every setting that was given as a flag, quoted for a shell.

    >>> as_flags(Scenario(users=2, fair=False, lna_mw=5, variable="H{:}"))
    "--users 2 --variable 'H{:}' --no-fair --set lna_mw=5.0"
    """
    given = scenario.given
    if scenario.channel:
        given["channel"] = scenario.channel.absolute()
    return " ".join(
        as_flag(key, value if isinstance(value, bool) else as_text(value))
        for key, value in given.items()
        if value is not None
    )


def as_text(value: object) -> str:
    """Returns a setting's value as it is typed. A list has commas."""
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
