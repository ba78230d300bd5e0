"""The allocator and the ADCs."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import field_serializer, field_validator, model_validator

from beambits.allocation.rule import Rule
from beambits.base.formats import MOST_BITS
from beambits.base.inputs import input_values, inputs_text
from beambits.base.messages import setting
from beambits.scenario.fields import Fields


class ReceiverSettings(Fields):
    """The checks on the allocator's and the ADCs' settings, and what follows from them."""

    @field_validator("allocator", mode="before")
    @classmethod
    def _as_rule(cls, value: Any) -> Any:
        is_new = Rule.is_named_by(value) or (callable(value) and not isinstance(value, Rule))
        return Rule.of(value) if is_new else value

    @field_validator("allocator_input", mode="before")
    @classmethod
    def _as_inputs(cls, value: Any) -> str | None:
        if isinstance(value, str) and value.lower() == "none":
            return None
        if not isinstance(value, Iterable | None):
            raise ValueError(f"allocator_input cannot be {value!r}; write NAME=VALUE")
        return inputs_text(input_values(value)) or None  # type: ignore[arg-type]

    @field_serializer("allocator", when_used="json")
    def _as_stored(self, allocator: str | Rule) -> str:
        return allocator.stored if isinstance(allocator, Rule) else allocator

    @model_validator(mode="after")
    def _check_allocation(self) -> Self:
        if self.budget_bits > self.max_bits:
            raise ValueError(
                f"the budget of {self.budget_bits} bits is above the most bits, {self.max_bits}; "
                f"lower {setting('budget_bits')}, or raise {setting('max_bits')} as far as "
                f"{MOST_BITS}"
            )
        if self.switching == "slow" and self.period != 1:
            raise ValueError(
                f"slow switching allocates once a drop; drop {setting('period')}, or set "
                "blocks_per_drop"
            )
        return self

    @model_validator(mode="after")
    def _check_two_widths(self) -> Self:
        if not (self.coarse_chains or self.coarse_bits):
            return self
        if not (self.coarse_chains and self.coarse_bits):
            raise ValueError("coarse_chains and coarse_bits go together; give both, or neither")
        if self.coarse_bits >= self.budget_bits:
            raise ValueError(
                f"coarse ADCs of {self.coarse_bits} bits are no coarser than the others; lower "
                f"coarse_bits, or raise {setting('budget_bits')}"
            )
        if self.coarse_chains >= self.chains and self.is_given("chains"):
            raise ValueError(f"all {self.chains} chains would be coarse; lower coarse_chains")
        if self.csi == "estimated" or self.powers_down != "comparators":
            key = "csi" if self.csi == "estimated" else "powers_down"
            raise ValueError(
                f"{setting(key, getattr(self, key))} needs ADCs of one width; drop it, or "
                "coarse_chains and coarse_bits"
            )
        return self

    @property
    def has_fixed_adcs(self) -> bool:
        """Whether no ADC ever changes its resolution, though it may be switched off."""
        return self.allocator == "fixed" or (self.allocator == "greedy" and self.adapt == "gating")

    @property
    def rule(self) -> Rule | None:
        """The allocator, if it is the user's own."""
        return self.allocator if isinstance(self.allocator, Rule) else None

    @property
    def inputs(self) -> tuple[tuple[str, int], ...]:
        """The name and the value of each of ``allocator_input``."""
        return tuple(input_values(self.allocator_input).items())

    @property
    def flawed_comparators(self) -> bool:
        """Whether the model's comparators have flaws, and so stand in for the RTL's ideal ones."""
        return bool(
            self.comparator_offset_lsb or self.comparator_noise_lsb or self.settling_samples
        )
