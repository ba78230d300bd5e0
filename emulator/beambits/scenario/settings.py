"""The settings of an experiment."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import quote

import tomli_w
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from beambits.allocation.policy import AllocatorName, Policy
from beambits.base import limits
from beambits.base.errors import InputError, suggestion
from beambits.base.formats import MOST_BITS, MOST_CHAINS, MOST_PERIOD
from beambits.files.reading import shown
from beambits.frontend.power import PowerModel
from beambits.frontend.quantizer import QuantizerName

VERSION = 1
FILE_URI = "file:"

CombinerName = Literal["mrc", "zf", "lmmse"]
ModulationName = Literal["gaussian", "qpsk", "16qam", "64qam"]

_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Decibels = Annotated[float, Field(ge=-100, le=100)]


class Scenario(BaseModel):
    """An experiment. The defaults are the paper's; ``docs/scenarios.md`` describes each field.

    A value that cannot be used raises :class:`~beambits.base.errors.InputError`.

    >>> Scenario(antennas=64).chains
    32
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    antennas: int = Field(256, ge=1, le=limits.MOST_ANTENNAS)
    chains: int = Field(
        default_factory=lambda given: max(1, given.get("antennas", 0) // 2), ge=1, le=MOST_CHAINS
    )
    users: int = Field(8, ge=1, le=limits.MOST_USERS)
    tx_power_dbm: _Decibels = 20.0
    carrier_ghz: float = Field(28.0, ge=0.001, le=10_000)
    bandwidth_hz: float = Field(1e9, ge=1, le=1e12)
    noise_figure_db: _Decibels = 5.0

    channel_model: Literal["sparse", "geometric"] = "sparse"
    paths_per_antenna: float = Field(0.1, gt=0, le=1)
    cell_radius_m: float = Field(200.0, ge=1, le=1e5)
    min_distance_m: float = Field(30.0, ge=1)
    shadowing_db: float = Field(8.7, ge=0, le=20)
    interfering_cells: int = Field(0, ge=0, le=6)
    doppler_hz: _Amount | None = None
    block_duration_s: float = Field(125e-6, gt=0, le=1e3)

    channel: Path | None = None
    variable: str | None = None
    axes: str | None = None
    columns: str | None = None
    pick_users: str | None = None
    phase_includes_delay: bool | None = None
    traced_power_dbm: _Decibels | None = None
    snr_db: _Decibels | None = None
    base_station: int = Field(0, ge=0)

    allocator: AllocatorName = "rev-mmsqe"
    budget_bits: int = Field(2, ge=1)
    max_bits: int = Field(7, ge=1, le=MOST_BITS)
    fair: bool = False
    rate_loss: float = Field(
        default_factory=lambda given: 0.025 if given.get("fair") else 0.02, ge=0, le=0.99
    )
    switching: Literal["block", "slow"] = "block"
    period: int = Field(1, ge=1, le=MOST_PERIOD)

    quantizer: QuantizerName = "uniform"
    comparator_offset_lsb: _Amount = 0.0
    comparator_noise_lsb: _Amount = 0.0
    settling_samples: int = Field(0, ge=0)
    bubble_correction: bool = True
    combiner: CombinerName = "mrc"
    modulation: ModulationName = "gaussian"

    lna_mw: _Amount = PowerModel.lna_mw
    phase_shifter_mw: _Amount = PowerModel.phase_shifter_mw
    rf_chain_mw: _Amount = PowerModel.rf_chain_mw
    baseband_mw: _Amount = PowerModel.baseband_mw
    adc_fj_per_step: float = Field(PowerModel.adc_fj_per_step, gt=0, le=1e9)
    switch_on_mw: _Amount = PowerModel.switch_on_mw
    switch_off_mw: _Amount = PowerModel.switch_off_mw

    blocks: int = Field(100, ge=1)
    blocks_per_drop: int = Field(100, ge=1, le=limits.MOST_BLOCKS_PER_DROP)
    samples: int = Field(1024, ge=1, le=limits.MOST_SAMPLES)
    seed: int = Field(0, ge=0, lt=2**63)

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with ``changes``. Defaults that follow other fields follow them still."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def to_toml(self) -> str:
        """Every setting, as a file that :func:`load_scenario` reads."""
        return tomli_w.dumps({"version": VERSION} | self.model_dump(mode="json", exclude_none=True))

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: Any) -> Any:
        kind = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError(f"{info.field_name} cannot be true or false; give it a value")
        if isinstance(value, str) and value.lower() == "none" and type(None) in get_args(kind):
            return None
        if isinstance(value, str) and any(isinstance(choice, str) for choice in get_args(kind)):
            spellings = {_letters(choice): choice for choice in get_args(kind)}
            return spellings.get(_letters(value), value)
        return value

    @field_validator("pick_users", mode="before")
    @classmethod
    def _as_list_of_users(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value.strip().lower()
        return (
            ",".join(map(str, value))
            if isinstance(value, Iterable)
            else None
            if value is None
            else str(value)
        )

    @field_serializer("channel", when_used="json-unless-none")
    def _as_text(self, path: Path) -> str:
        """TOML and JSON hold only Unicode, so a name that is not UTF-8 becomes a ``file:`` URI."""
        return str(path) if shown(path) == str(path) else FILE_URI + quote(os.fsencode(path))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # Unless it was given, the antenna count is settled when the channel or signal is opened.
        antennas_known = "antennas" in self.model_fields_set
        conflicts = {
            f"there are more chains ({self.chains}) than antennas ({self.antennas}); "
            "lower --chains or raise --antennas": antennas_known and self.chains > self.antennas,
            f"the budget of {self.budget_bits} bits is above the most bits, {self.max_bits}; "
            f"lower --budget-bits, or raise --max-bits as far as {MOST_BITS}": (
                self.budget_bits > self.max_bits
            ),
            "min_distance_m is beyond cell_radius_m; lower it": (
                self.min_distance_m > self.cell_radius_m
            ),
            "slow switching allocates once a drop; drop --period, or set blocks_per_drop": (
                self.switching == "slow" and self.period != 1
            ),
            "comparators must settle within a block; lower settling_samples or raise --samples": (
                self.settling_samples > self.samples
            ),
        }
        for message, holds in conflicts.items():
            if holds:
                raise ValueError(message)
        return self

    @property
    def policy(self) -> Policy:
        return Policy(**{name: getattr(self, name) for name in Policy.__dataclass_fields__})

    @property
    def power_model(self) -> PowerModel:
        shared = PowerModel.__dataclass_fields__.keys() & type(self).model_fields.keys()
        return PowerModel(self.bandwidth_hz, **{name: getattr(self, name) for name in shared})

    @property
    def blocks_per_allocation(self) -> int:
        return self.blocks_per_drop if self.switching == "slow" else self.period

    @property
    def real_comparators(self) -> bool:
        """Whether the model's comparators have flaws, and so stand in for the RTL's ideal ones."""
        return bool(
            self.comparator_offset_lsb or self.comparator_noise_lsb or self.settling_samples
        )


def _letters(text: str) -> str:
    """The same for ``16-QAM`` and ``qam16``."""
    return "".join(re.findall(r"\d", text) + re.findall(r"[^\W\d_]", text.lower()))


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    key, value = str(problem["loc"][0]), problem["input"]
    if problem["type"] == "extra_forbidden":
        return f"unknown scenario key {key!r}; {suggestion(key, Scenario.model_fields)}"
    if problem["type"] == "literal_error":
        choices = get_args(Scenario.model_fields[key].annotation)
        return f"{key} cannot be {value!r}; {suggestion(str(value), choices)}"
    rule = problem["msg"].replace("Input", "it", 1).partition(", unable to parse")[0]
    return f"{key} cannot be {value!r}; {rule}"
