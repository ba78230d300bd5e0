"""The allocator, the ADCs, the baseband, and what each part draws."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, field_serializer, field_validator, model_validator

from beambits.allocation.policy import Allocator, Policy
from beambits.allocation.rule import Rule
from beambits.allocation.table import ALLOCATORS, PAPERS
from beambits.base.formats import MOST_BITS, MOST_PERIOD
from beambits.base.messages import setting
from beambits.frontend.power import PowerModel
from beambits.frontend.quantizer import QuantizerName
from beambits.scenario.group import Amount, Group, Table

CombinerName = Literal["mrc", "zf", "lmmse"]


class ReceiverSettings(Group):
    allocator: Annotated[str | InstanceOf[Rule], Table(ALLOCATORS)] = PAPERS
    budget_bits: int = Field(2, ge=1)
    max_bits: int = Field(7, ge=1, le=MOST_BITS)
    fair: bool = False
    rate_loss: float = Field(
        default_factory=lambda given: 0.025 if given.get("fair") else 0.02, ge=0, le=0.99
    )
    hysteresis_db: float = Field(0.0, ge=0, le=100)
    switching: Literal["block", "slow"] = "block"
    period: int = Field(1, ge=1, le=MOST_PERIOD)

    quantizer: QuantizerName = "uniform"
    comparator_offset_lsb: Amount = 0.0
    comparator_noise_lsb: Amount = 0.0
    settling_samples: int = Field(0, ge=0)
    bubble_correction: bool = True
    combiner: CombinerName = "mrc"
    estimator: Literal["sparse", "least-squares"] = "sparse"

    @field_validator("allocator", mode="before")
    @classmethod
    def _as_rule(cls, value: Any) -> Any:
        is_new = Rule.is_named_by(value) or (callable(value) and not isinstance(value, Rule))
        return Rule.of(value) if is_new else value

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

    @property
    def rule(self) -> Rule | None:
        """The allocator, if it is the user's own."""
        return self.allocator if isinstance(self.allocator, Rule) else None

    @property
    def policy(self) -> Policy:
        settings = {name: getattr(self, name) for name in list(Policy.__dataclass_fields__)[1:]}
        if isinstance(self.allocator, Rule):
            return Policy(Allocator(self.allocator, in_core=False), **settings)
        return Policy(ALLOCATORS[self.allocator], **settings)

    @property
    def flawed_comparators(self) -> bool:
        """Whether the model's comparators have flaws, and so stand in for the RTL's ideal ones."""
        return bool(
            self.comparator_offset_lsb or self.comparator_noise_lsb or self.settling_samples
        )


class PowerSettings(Group):
    lna_mw: Amount = PowerModel.lna_mw
    phase_shifter_mw: Amount = PowerModel.phase_shifter_mw
    rf_chain_mw: Amount = PowerModel.rf_chain_mw
    baseband_mw: Amount = PowerModel.baseband_mw
    adc_fj_per_step: float = Field(PowerModel.adc_fj_per_step, gt=0, le=1e9)
    switch_on_mw: Amount = PowerModel.switch_on_mw
    switch_off_mw: Amount = PowerModel.switch_off_mw
    beam_switch_mw: Amount = PowerModel.beam_switch_mw
    baseband_pj_per_bit: Amount = PowerModel.baseband_pj_per_bit
