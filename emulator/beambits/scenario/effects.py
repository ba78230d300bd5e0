"""The warning for a setting that is given to no effect."""

from collections.abc import Iterable, Mapping

from beambits.base.errors import warn
from beambits.base.messages import setting
from beambits.scenario.declared import SETTINGS
from beambits.scenario.settings import Scenario
from beambits.scenario.use import UseCase


def _why_unused(key: str, use: UseCase) -> str | None:
    """Returns the words for the setting ``key`` having no effect in ``use``, if it has none."""
    for condition in SETTINGS[key].applies:
        if not condition.holds(use):
            return condition.verdict
    return None


def warn_of_unused(
    uses: Iterable[UseCase], *given: Scenario, overridden: Mapping[str, str] | None = None
) -> None:
    """Warns of each setting of the ``given`` scenarios that has an effect in none of ``uses``.

    A key at its default draws no warning, since a saved scenario lists them all.
    ``overridden`` has a reason for each further key.
    """
    uses, by_reason = list(uses), dict[str, list[str]]()
    for key in SETTINGS:
        if not (values := {getattr(each, key) for each in given if _is_changed(each, key)}):
            continue
        # Where a key takes several values, its default is no test of it.
        own = [use for use in uses if getattr(use.scenario, key) in values] or uses
        reasons = [_why_unused(key, use) for use in own]
        reason = f"no effect: {overridden[key]}" if overridden and key in overridden else None
        if not reason and all(reasons):
            reason = reasons[0]
        if reason:
            by_reason.setdefault(reason, []).append(setting(key))
    for reason, names in by_reason.items():
        warn(f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} {reason}")


def _is_changed(scenario: Scenario, key: str) -> bool:
    if key not in scenario.given:
        return False
    field, settings = Scenario.model_fields[key], vars(scenario)
    return bool(
        settings[key] != field.get_default(call_default_factory=True, validated_data=settings)
    )
