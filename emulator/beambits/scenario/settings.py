"""The settings of an experiment."""

import math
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

from beambits.allocation.policy import Policy
from beambits.allocation.table import ALLOCATORS, PAPERS
from beambits.base import limits
from beambits.base.errors import InputError, suggestion
from beambits.base.formats import MOST_BITS, MOST_CHAINS, MOST_PERIOD
from beambits.files.reading import shown
from beambits.frontend.array import AntennaArray
from beambits.frontend.power import PowerModel
from beambits.frontend.quantizer import QuantizerName
from beambits.scenario.numerology import RESOURCE_BLOCK, SPACINGS_KHZ, SYMBOLS, Numerology

VERSION = 1
FILE_URI = "file:"

CombinerName = Literal["mrc", "zf", "lmmse"]
ChannelModelName = Literal[
    "sparse", "geometric", "umi", "uma", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"
]
ModulationName = Literal["gaussian", "qpsk", "16qam", "64qam"]

_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Decibels = Annotated[float, Field(ge=-100, le=100)]

_TABLES = {"allocator": ALLOCATORS}
_PREFIX_CYCLE = 32  # Slots after which the prefixes repeat, at any spacing.
_DELAY_SPREAD_NS = 30.0
_ONLY_WITH = {
    "narrowband": ("samples", "bandwidth_hz"),
    "ofdm": ("resource_blocks", "subcarriers", "subcarrier_spacing_khz"),
}


def _panel(given: dict[str, Any]) -> tuple[int, int]:
    """Rows and columns of the array that was asked for; 1 and 0 if none was."""
    rows, _, columns = (given.get("array") or "1x0").partition("x")
    return int(rows), int(columns)


def _antennas_by_default(given: dict[str, Any]) -> int:
    return math.prod(_panel(given)) * given.get("polarisations", 1) or 256


def _model_by_default(given: dict[str, Any]) -> ChannelModelName:
    """The paper's sparse model has neither angles nor polarisations, and its beams never fade."""
    plain = _panel(given)[0] == given.get("polarisations") == 1 and given.get("waveform") != "ofdm"
    return "sparse" if plain else "geometric"


def without_effect(settings: dict[str, Any]) -> list[str]:
    """Those keys of ``settings`` that belong to the other waveform."""
    other = "narrowband" if _letters(str(settings.get("waveform"))) == "ofdm" else "ofdm"
    return [key for key in _ONLY_WITH[other] if key in settings]


class Scenario(BaseModel):
    """An experiment. The defaults are the paper's; ``docs/scenarios.md`` describes each field.

    A value that cannot be used raises :class:`~beambits.base.errors.InputError`.

    >>> Scenario(antennas=64).chains
    32
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    array: str | None = None
    polarisations: int = Field(1, ge=1, le=2)
    antennas: int = Field(default_factory=_antennas_by_default, ge=1, le=limits.MOST_ANTENNAS)
    chains: int = Field(
        default_factory=lambda given: max(1, given.get("antennas", 0) // 2), ge=1, le=MOST_CHAINS
    )
    users: int = Field(8, ge=1, le=limits.MOST_USERS)
    tx_power_dbm: _Decibels = 20.0
    carrier_ghz: float = Field(28.0, ge=0.001, le=10_000)
    bandwidth_hz: float = Field(1e9, ge=1, le=1e12)
    noise_figure_db: _Decibels = 5.0
    insertion_loss_db: float = Field(0.0, ge=0, le=100)
    power_control: float = Field(0.0, ge=0, le=1)

    waveform: Literal["narrowband", "ofdm"] = "narrowband"
    resource_blocks: int = Field(66, ge=1, le=limits.MOST_RESOURCE_BLOCKS)
    subcarriers: int | None = Field(None, ge=1, le=RESOURCE_BLOCK * limits.MOST_RESOURCE_BLOCKS)
    subcarrier_spacing_khz: int = 120

    csi: Literal["known", "estimated"] = "known"
    pilots: int | None = Field(None, ge=1)
    estimator: Literal["sparse", "least-squares"] = "sparse"

    channel_model: ChannelModelName = Field(default_factory=_model_by_default)
    paths_per_antenna: float = Field(0.1, gt=0, le=1)
    sparse_beams: int | None = Field(None, ge=1)
    cell_radius_m: float = Field(200.0, ge=1, le=1e5)
    min_distance_m: float = Field(30.0, ge=1)
    shadowing_db: float = Field(8.7, ge=0, le=20)
    delay_spread_ns: float | None = Field(None, ge=0, le=1e5)
    elevation_spread_deg: float = Field(
        default_factory=lambda given: 15.0 if _panel(given)[0] > 1 else 0.0, ge=0, le=90
    )
    interfering_cells: int = Field(0, ge=0, le=6)
    doppler_hz: _Amount | None = None
    block_duration_s: float = Field(125e-6, gt=0, le=1e3)

    channel: Path | None = None
    variable: str | None = None
    axes: str | None = None
    delays: str | None = None
    delay_axes: str | None = None
    columns: str | None = None
    pick_users: str | None = None
    phase_includes_delay: bool | None = None
    traced_power_dbm: _Decibels | None = None
    snr_db: _Decibels | None = None
    base_station: int = Field(0, ge=0)

    allocator: str = PAPERS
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

    blocks: int = Field(
        default_factory=lambda given: 10 if given.get("waveform") == "ofdm" else 100, ge=1
    )
    blocks_per_drop: int = Field(100, ge=1, le=limits.MOST_BLOCKS_PER_DROP)
    samples: int = Field(
        default_factory=lambda given: 16384 if given.get("csi") == "estimated" else 1024,
        ge=1,
        le=limits.MOST_SAMPLES,
    )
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
        """Every setting that has an effect, as a file that :func:`load_scenario` reads."""
        return tomli_w.dumps({"version": VERSION} | self.in_effect())

    def in_effect(self) -> dict[str, Any]:
        settings = self.model_dump(mode="json", exclude_none=True)
        idle = without_effect(settings) + ["resource_blocks"] * bool(self.subcarriers)
        return {key: value for key, value in settings.items() if key not in idle}

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: Any) -> Any:
        kind = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError(f"{info.field_name} cannot be true or false; give it a value")
        if isinstance(value, str) and value.lower() == "none" and type(None) in get_args(kind):
            return None
        if choices := cls.choices(info.field_name):
            spellings = {_letters(choice): choice for choice in choices}
            spellings |= {"cdl": "cdl-c"} if "cdlc" in spellings else {}
            if (chosen := spellings.get(_letters(str(value)))) is None:
                hint = suggestion(str(value), choices)
                raise ValueError(f"{info.field_name} cannot be {value!r}; {hint}")
            return chosen
        return value

    @classmethod
    def choices(cls, key: str) -> list[str]:
        """The names that ``key`` takes, if it takes one of a list."""
        listed = _TABLES.get(key) or get_args(cls.model_fields[key].annotation)
        return [choice for choice in listed if isinstance(choice, str)]

    @field_validator("array", mode="before")
    @classmethod
    def _as_rows_by_columns(cls, value: Any) -> Any:
        text = "x".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if text.lower() == "none":
            return None
        if not (found := re.fullmatch(r"\s*([1-9]\d*)\s*[xX×]\s*([1-9]\d*)\s*", text)):
            raise ValueError(
                f"array cannot be {value!r}; write ROWSxCOLUMNS, such as 16x16, and add "
                "--polarisations 2 for two"
            )
        return f"{found[1]}x{found[2]}"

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
        self._check_array()
        self._check_waveform()
        self._check_pilots()
        if self.budget_bits > self.max_bits:
            raise ValueError(
                f"the budget of {self.budget_bits} bits is above the most bits, {self.max_bits}; "
                f"lower --budget-bits, or raise --max-bits as far as {MOST_BITS}"
            )
        if self.min_distance_m > self.cell_radius_m:
            raise ValueError("min_distance_m is beyond cell_radius_m; lower it")
        if self.switching == "slow" and self.period != 1:
            raise ValueError(
                "slow switching allocates once a drop; drop --period, or set blocks_per_drop"
            )
        if self.settling_samples > self.block_samples(1):
            raise ValueError(
                "comparators must settle within a block; lower settling_samples or raise --samples"
            )
        return self

    def _check_array(self) -> None:
        if self.array and (size := self.antenna_array.size) != self.antennas:
            raise ValueError(
                f"--array {self.array} has {size} antennas, not {self.antennas}; drop --antennas"
            )
        if self.antennas > limits.MOST_ANTENNAS or self.chains > MOST_CHAINS:
            raise ValueError(f"--array has more than {limits.MOST_ANTENNAS} antennas; shrink it")
        if self.antennas % self.polarisations:
            raise ValueError(f"{self.antennas} antennas are not in pairs; drop --polarisations")
        if self.antennas_given and self.chains > self.antennas:
            raise ValueError(
                f"there are more chains ({self.chains}) than antennas ({self.antennas}); "
                "lower --chains or raise --antennas"
            )

    def _check_waveform(self) -> None:
        given = {name: getattr(self, name) for name in self.model_fields_set}
        for key in without_effect({k: v for k, v in given.items() if v is not None}):
            if self.waveform == "ofdm":
                raise ValueError(
                    f"with OFDM a block is one slot, whose samples and bandwidth follow from "
                    f"--resource-blocks and --subcarrier-spacing-khz; drop {_flag(key)}"
                )
            raise ValueError(f"{_flag(key)} describes OFDM; add --waveform ofdm, or drop it")
        if self.subcarrier_spacing_khz not in SPACINGS_KHZ:
            raise ValueError(
                f"NR has no subcarrier spacing of {self.subcarrier_spacing_khz} kHz; "
                f"choose from {', '.join(map(str, SPACINGS_KHZ))}"
            )
        whole_blocks = RESOURCE_BLOCK * self.resource_blocks
        if "resource_blocks" in given and self.subcarriers not in (None, whole_blocks):
            raise ValueError(
                f"the channel has {self.subcarriers} subcarriers, and {self.resource_blocks} "
                f"resource blocks have {whole_blocks}; drop --resource-blocks"
            )

    def _check_pilots(self) -> None:
        grid, length = self.numerology, self.pilot_length
        if length >= (SYMBOLS if grid else self.samples):
            remedy = (
                "with OFDM they count symbols of a slot of 14" if grid else "or raise --samples"
            )
            raise ValueError(f"{length} pilots leave no room for data; lower --pilots, {remedy}")
        counted = self.users if "users" in self.model_fields_set else 1  # A file's come later.
        if 0 < length * (grid.subcarriers if grid else 1) < counted:
            raise ValueError(
                f"{length} pilots cannot tell {self.users} users apart; raise --pilots"
            )

    @property
    def pilot_length(self) -> int:
        """The samples, or OFDM symbols, that pilots take of each block."""
        if self.csi == "known":
            return 0
        if self.pilots:
            return self.pilots
        if self.waveform == "ofdm":  # At most 8 users take turns, so that delays stay unambiguous.
            return min(max(2, -(-self.users // 8)), SYMBOLS // 2)
        return max(self.samples // 16, self.users if "users" in self.model_fields_set else 1)

    @property
    def antennas_given(self) -> bool:
        """If not, the antenna count is settled when a channel or a signal is opened."""
        return bool(self.array) or "antennas" in self.model_fields_set

    def with_antennas(self, antennas: int, name: str) -> Self:
        """At the size of the file or array ``name``, unless another size was asked for."""
        if self.antennas_given and antennas != self.antennas:
            flag = f"--array {self.array}" if self.array else "--antennas"
            raise InputError(
                f"{name} has {antennas} antennas, but {flag} asks for {self.antennas}; "
                "correct or drop that, or state the order of the axes with --axes"
            )
        return self.replace(antennas=antennas)

    @property
    def antenna_array(self) -> AntennaArray:
        rows, columns = _panel({"array": self.array})
        return AntennaArray(
            rows, columns or self.antennas // self.polarisations, self.polarisations
        )

    @property
    def numerology(self) -> Numerology | None:
        """None if the link is narrowband."""
        if self.waveform != "ofdm":
            return None
        subcarriers = self.subcarriers or RESOURCE_BLOCK * self.resource_blocks
        return Numerology.fitting(subcarriers, 1e3 * self.subcarrier_spacing_khz)

    @property
    def sample_rate_hz(self) -> float:
        return grid.sample_rate_hz if (grid := self.numerology) else self.bandwidth_hz

    @property
    def occupancy(self) -> float:
        """The share of the sampled band that the users fill."""
        return grid.occupancy if (grid := self.numerology) else 1.0

    def block_samples(self, index: int) -> int:
        """For each chain. Slots differ in their prefixes."""
        return grid.samples(index) if (grid := self.numerology) else self.samples

    def data_samples(self, index: int) -> int:
        """What the pilots leave of :meth:`block_samples`."""
        if grid := self.numerology:
            return int((grid.prefixes(index) + grid.fft_size)[self.pilot_length :].sum())
        return self.data_symbols

    @property
    def total_samples(self) -> int:
        """Of all blocks, for each chain."""
        turns, rest = divmod(self.blocks, _PREFIX_CYCLE)
        lengths = [self.block_samples(index) for index in range(_PREFIX_CYCLE)]
        return turns * sum(lengths) + sum(lengths[:rest])

    @property
    def data_symbols(self) -> int:
        """What each user sends in a block."""
        if grid := self.numerology:
            return grid.subcarriers * (SYMBOLS - self.pilot_length)
        return self.samples - self.pilot_length

    @property
    def delay_spread_s(self) -> float:
        return 1e-9 * (_DELAY_SPREAD_NS if self.delay_spread_ns is None else self.delay_spread_ns)

    @property
    def policy(self) -> Policy:
        settings = {name: getattr(self, name) for name in list(Policy.__dataclass_fields__)[1:]}
        return Policy(ALLOCATORS[self.allocator], **settings)

    @property
    def power_model(self) -> PowerModel:
        shared = PowerModel.__dataclass_fields__.keys() & type(self).model_fields.keys()
        return PowerModel(self.sample_rate_hz, **{name: getattr(self, name) for name in shared})

    @property
    def blocks_per_allocation(self) -> int:
        return self.blocks_per_drop if self.switching == "slow" else self.period

    @property
    def real_comparators(self) -> bool:
        """Whether the model's comparators have flaws, and so stand in for the RTL's ideal ones."""
        return bool(
            self.comparator_offset_lsb or self.comparator_noise_lsb or self.settling_samples
        )


def _flag(key: str) -> str:
    return key if key in ("bandwidth_hz", "subcarriers") else "--" + key.replace("_", "-")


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
    rule = problem["msg"].replace("Input", "it", 1).partition(", unable to parse")[0]
    return f"{key} cannot be {value!r}; {rule}"
