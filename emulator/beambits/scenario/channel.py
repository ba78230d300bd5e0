"""The link budget, and the channel that is drawn or read from a file."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote

from pydantic import Field, field_serializer, model_validator

from beambits.files.ray_columns import SECONDS
from beambits.files.reading import shown
from beambits.scenario.antennas import sides
from beambits.scenario.group import Amount, Decibels, Group, List, Table

FILE_URI = "file:"
ChannelModelName = Literal[
    "sparse", "geometric", "umi", "uma", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"
]

_DELAY_SPREAD_NS = 30.0


def _is_panel(given: dict[str, Any]) -> bool:
    return sides(given.get("array"))[0] > 1


def _model_by_default(given: dict[str, Any]) -> ChannelModelName:
    """The paper's sparse model has neither angles nor polarisations, and its beams never fade."""
    plain = given.get("polarisations") == 1 and given.get("waveform") != "ofdm"
    return "sparse" if plain and not _is_panel(given) else "geometric"


class ChannelSettings(Group):
    seed: int = Field(0, ge=0, lt=2**63)
    tx_power_dbm: Decibels = 20.0
    carrier_ghz: float = Field(28.0, ge=0.001, le=10_000)
    noise_figure_db: Decibels = 5.0
    power_control: float = Field(0.0, ge=0, le=1)

    channel_model: ChannelModelName = Field(default_factory=_model_by_default)
    paths_per_antenna: float = Field(0.1, gt=0, le=1)
    sparse_beams: int | None = Field(None, ge=1)
    cell_radius_m: float = Field(200.0, ge=1, le=1e5)
    min_distance_m: float = Field(30.0, ge=1)
    shadowing_db: float = Field(8.7, ge=0, le=20)
    delay_spread_ns: float | None = Field(None, ge=0, le=1e5)
    elevation_spread_deg: float = Field(
        default_factory=lambda given: 15.0 if _is_panel(given) else 0.0, ge=0, le=90
    )
    interfering_cells: int = Field(0, ge=0, le=6)
    doppler_hz: Amount | None = None

    channel: Path | None = None
    variable: str | None = None
    axes: str | None = None
    delays: str | None = None
    delay_axes: str | None = None
    delay_unit: Annotated[str | None, Table(SECONDS)] = None
    subcarrier_order: Annotated[str | None, Table(("ascending", "fft"))] = None
    sample_type: str | None = None
    columns: str | None = None
    pick_users: List = None
    phase_includes_delay: bool | None = None
    traced_power_dbm: Decibels | None = None
    snr_db: Decibels | None = None
    base_station: int = Field(0, ge=0)

    @field_serializer("channel", when_used="json-unless-none")
    def _as_text(self, path: Path) -> str:
        """TOML and JSON hold only Unicode, so a name that is not UTF-8 becomes a ``file:`` URI."""
        return str(path) if shown(path) == str(path) else FILE_URI + quote(os.fsencode(path))

    @model_validator(mode="after")
    def _check_cell(self) -> Self:
        if self.min_distance_m > self.cell_radius_m:
            raise ValueError("min_distance_m is beyond cell_radius_m; lower it")
        return self

    @property
    def delay_spread_s(self) -> float:
        return 1e-9 * (_DELAY_SPREAD_NS if self.delay_spread_ns is None else self.delay_spread_ns)
