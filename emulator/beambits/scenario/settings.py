"""The settings of an experiment."""

from functools import lru_cache
from typing import Any, Self

import numpy as np
import tomli_w
from pydantic import ValidationError, model_validator

from beambits.allocation import two_widths
from beambits.allocation.policy import Allocator, Observation, Policy
from beambits.allocation.rule import CHANNEL_PARAMETERS, Rule
from beambits.allocation.table import ALLOCATORS, FIXED
from beambits.base.arrays import Floats
from beambits.base.errors import InputError, suggestion
from beambits.base.messages import setting
from beambits.frontend.architectures import ARCHITECTURES, foreign_keys
from beambits.frontend.power import PowerModel
from beambits.scenario.antennas import AntennaSettings
from beambits.scenario.blocks import without_effect
from beambits.scenario.channel import ChannelSettings
from beambits.scenario.control import ControlSettings
from beambits.scenario.declared import SETTINGS
from beambits.scenario.parts import PartSettings
from beambits.scenario.receiver import ReceiverSettings

VERSION = 1
_POWER_FIGURES = [name for name in PowerModel.__dataclass_fields__ if name in SETTINGS]
_power_model = lru_cache(maxsize=64)(PowerModel)  # A model keeps its tables.


class Scenario(ReceiverSettings, PartSettings, ChannelSettings, ControlSettings, AntennaSettings):
    """A scenario is an experiment's settings.

    The defaults are the paper's; ``docs/settings.md`` describes each field.

    A value that cannot be used raises :class:`~beambits.base.errors.InputError`.

    Equal scenarios give equal results. A setting such as ``users``, which a channel file settles
    unless it is given, makes two scenarios differ if only one of them gives it.

    >>> Scenario(antennas=64), Scenario(antennas=64).chains
    (Scenario(antennas=64), 32)
    >>> Scenario(budget_bits=2) == Scenario(), Scenario(users=8) == Scenario()
    (True, False)
    """

    def __init__(self, /, *unnamed: Any, **settings: Any) -> None:
        if unnamed:
            raise InputError("a Scenario takes keywords; load_scenario makes one from a file")
        try:
            super().__init__(**settings)
        except ValidationError as error:
            cause = error.errors()[0].get("ctx", {}).get("error")  # A rule's keeps its traceback.
            raise InputError(_explain(error)) from getattr(cause, "__cause__", None)

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with ``changes``. Defaults that follow other fields follow them still."""
        return type(self)(**self.given | changes)

    def rebuilt(self, architecture: str, **changes: Any) -> Self:
        """Returns a copy with that ``architecture``, without the settings that only others have."""
        settings = self.given
        if self.analog.chains:  # They followed from the old architecture.
            settings.pop("chains", None)
        name = architecture
        if name not in ARCHITECTURES:
            name = Scenario(architecture=name).architecture
        settings |= changes | {"architecture": name}
        return type(self)(**{k: v for k, v in settings.items() if k not in foreign_keys(name)})

    def to_toml(self) -> str:
        """Returns a file from which :func:`load_scenario` reads an equal scenario.

        It lists every setting that has an effect. One that is left to follow the input, or another
        setting, is a comment.
        """
        in_effect, decisive = self.in_effect(), self.decisive
        lines = [tomli_w.dumps({"version": VERSION})]
        for key, value in self.model_dump(mode="json").items():
            if key in in_effect or key in decisive:
                is_left_out = key not in decisive and not SETTINGS[key].has_fixed_default
                line = tomli_w.dumps({key: "none" if value is None else value})
                lines.append(f"# {line}" if is_left_out else line)
        return "".join(lines)

    def to_settled_toml(self) -> str:
        """Returns a file that gives every setting in effect, and so leaves nothing to an input."""
        settings = self.in_effect()
        if not self.is_given("gain_control"):  # It must follow an interval that is added later.
            del settings["gain_control"]
        return tomli_w.dumps({"version": VERSION} | settings)

    def in_effect(self) -> dict[str, Any]:
        """Returns every setting that has a value and belongs to this waveform, as JSON holds it."""
        settings = self.model_dump(mode="json", exclude_none=True)
        idle = without_effect(settings)
        if self.subcarriers:
            idle.append("resource_blocks")
        return {key: value for key, value in settings.items() if key not in idle}

    def with_antennas(self, antennas: int, name: str) -> Self:
        """Returns a copy at the size of the file or array ``name``.

        Another size given is refused.
        """
        if self.antennas_given and antennas != self.antennas:
            flag = setting("array", self.array) if self.array else setting("antennas")
            raise InputError(
                f"{name} has {antennas} antennas, but {flag} asks for {self.antennas}; correct or "
                f"drop that, or state the order of the axes with {setting('axes')}"
            )
        return self.replace(antennas=antennas)

    @property
    def power_model(self) -> PowerModel:
        figures = {name: getattr(self, name) for name in _POWER_FIGURES}
        return _power_model(self.analog.parts, self.sample_rate_hz, **figures)

    @property
    def allocation_method(self) -> Allocator:
        if self.allocator == FIXED and self.coarse_chains:
            return Allocator(two_widths.allocate, in_core=False)
        if not isinstance(self.allocator, Rule):
            return ALLOCATORS[self.allocator]
        if self.allocator.in_core:
            return Allocator(_total_snr, reference=self.allocator)
        needs_channel = bool(CHANNEL_PARAMETERS.intersection(self.allocator.parameters))
        with_state = self.allocator.with_state if self.allocator.has_state else None
        return Allocator(self.allocator, False, needs_channel=needs_channel, with_state=with_state)

    @property
    def policy(self) -> Policy:
        """The allocator, with all that it may know of the receiver."""
        _, *names = Policy.__dataclass_fields__
        return Policy(self.allocation_method, *(getattr(self, name) for name in names))

    @property
    def steers_beams(self) -> bool:
        """Whether any chain can take any beam, as behind phase shifters or a lens."""
        return not self.analog.chains

    @property
    def symbol_rate_hz(self) -> float:
        """The symbols of data that a user sends in a second, if no sounding holds it up."""
        return self.lengths.data_symbols * self.sample_rate_hz / self.lengths.block_samples(1)

    @property
    def toggle_w(self) -> tuple[float, float]:
        """The watts that one comparator adds to a period's mean by going on, and by going off."""
        nothing, toggles = np.zeros((2, 1), dtype=int), ([1, 0], [0, 1])
        parts = self.power_model.parts_w(
            nothing, tuple(np.array(toggles)), self.lengths.block_samples(1)
        )
        on_w, off_w = (parts["switching"] / self.blocks_per_allocation).tolist()
        return on_w, off_w

    @property
    def beams_with_paths(self) -> int:
        """The beams on which the ``sparse`` model has paths; half of all if chains are not free."""
        return self.sparse_beams or (
            max(1, self.antennas // 2) if self.analog.chains else self.chains
        )

    @property
    def blocks_per_allocation(self) -> int:
        return self.blocks_per_drop if self.switching == "slow" else self.period

    @model_validator(mode="after")
    def _check_settling(self) -> Self:
        if self.settling_samples > self.lengths.block_samples(1):
            raise ValueError(
                "comparators must settle within a block; lower settling_samples or raise "
                f"{setting('samples')}"
            )
        return self


def _total_snr(observation: Observation, policy: Policy) -> Floats:
    """Returns the gains for a user's RTL: each chain's SNR, summed over the users."""
    return observation.total


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    key, value = str(problem["loc"][0]), problem["input"]
    if problem["type"] == "extra_forbidden":
        return f"unknown scenario key {key!r}; {suggestion(key, Scenario.model_fields)}"
    rule = problem["msg"].replace("Input", "it", 1).partition(", unable to parse")[0]
    return f"{key} cannot be {value!r}; {rule}"
