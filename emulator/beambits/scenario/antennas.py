"""The array, and what lies between it and the RF chains."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from beambits.base import limits
from beambits.base.arrays import dimensions
from beambits.base.errors import InputError, warn
from beambits.base.formats import MOST_CHAINS
from beambits.base.messages import setting
from beambits.frontend.architecture import Architecture
from beambits.frontend.architectures import ARCHITECTURES, Layout, foreign_keys
from beambits.frontend.array import AntennaArray
from beambits.frontend.order import OWN_ORDER, lengths, order_with, whole_order
from beambits.scenario.group import Group, List, Table

_TILES = ("4x1", "1x4", "2x2")  # By default, the first that divides the array.


def sides(text: str | None) -> tuple[int, int]:
    """Rows and columns; 1 and 0 if none were given."""
    rows, _, columns = (text or "1x0").partition("x")
    return int(rows), int(columns)


def _as_sides(value: Any) -> str | None:
    """``ROWSxCOLUMNS``, from any way of writing that."""
    text = "x".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    found = re.fullmatch(r"\s*([1-9]\d{0,8})\s*[xX×]\s*([1-9]\d{0,8})\s*", text)
    return f"{found[1]}x{found[2]}" if found else None


def _array(given: dict[str, Any]) -> AntennaArray:
    (rows, columns), polarisations = sides(given.get("array")), given.get("polarisations", 1)
    return AntennaArray(rows, columns or given.get("antennas", 0) // polarisations, polarisations)


def _analog(given: dict[str, Any]) -> Architecture:
    losses = given.get("insertion_loss_db", 0), given.get("lens_loss_db", 0)
    layout = Layout(_array(given), sides(given.get("subarray") or "1x1"), *losses)
    return ARCHITECTURES[given.get("architecture", "hybrid")].make(layout)


def tiles_of(array: AntennaArray) -> list[str]:
    """Every tile of several antennas that divides the array, the smallest first.

    >>> tiles_of(AntennaArray(2, 3))
    ['2x1', '1x3', '2x3']
    """
    rows, columns = ([n for n in range(1, side + 1) if side % n == 0] for side in array.shape[1:])
    tiles = sorted((high * wide, wide, high) for high in rows for wide in columns)
    return [f"{high}x{wide}" for _, wide, high in tiles[1:]]


def _antennas_by_default(given: dict[str, Any]) -> int:
    return math.prod(sides(given.get("array"))) * given.get("polarisations", 1) or 256


def _tile_by_default(given: dict[str, Any]) -> str | None:
    if "subarray" in foreign_keys(given.get("architecture", "hybrid")):
        return None
    fitting = tiles_of(_array(given)) if given.get("antennas", 0) <= limits.MOST_ANTENNAS else []
    return next((tile for tile in (*_TILES, *fitting) if tile in fitting), "1x1")


def _chains_by_default(given: dict[str, Any]) -> int:
    return _analog(given).chains or max(1, given.get("antennas", 0) // 2)


class AntennaSettings(Group):
    array: str | None = None
    polarisations: int = Field(1, ge=1, le=2)
    antennas: int = Field(default_factory=_antennas_by_default, ge=1, le=limits.MOST_ANTENNAS)
    antenna_order: List = None
    architecture: Annotated[str, Table(ARCHITECTURES)] = "hybrid"
    subarray: str | None = Field(default_factory=_tile_by_default)
    chains: int = Field(default_factory=_chains_by_default, ge=1, le=MOST_CHAINS)
    insertion_loss_db: float = Field(0.0, ge=0, le=100)
    lens_loss_db: float = Field(3.0, ge=0, le=100)

    @field_validator("array", mode="before")
    @classmethod
    def _as_rows_by_columns(cls, value: Any) -> Any:
        if str(value).lower() != "none" and not _as_sides(value):
            raise ValueError(
                f"array cannot be {value!r}; write ROWSxCOLUMNS, such as 16x16, and add "
                f"{setting('polarisations', 2)} for two"
            )
        return _as_sides(value)

    @field_validator("antenna_order")
    @classmethod
    def _as_whole_order(cls, value: str | None) -> str | None:
        if value and not whole_order(value):
            raise ValueError(
                f"antenna_order cannot be {value!r}; list polarisation, row and column from the "
                "slowest to the fastest, such as column,row"
            )
        return whole_order(value) if value else None

    @field_validator("subarray", mode="before")
    @classmethod
    def _as_tile(cls, value: Any, info: ValidationInfo) -> Any:
        if str(value).lower() == "none":
            return _tile_by_default(info.data)
        is_line = _array(info.data).rows == 1
        if not (tile := _as_sides(value) or (is_line and _as_sides(f"1x{value}"))):
            raise ValueError(
                f"subarray cannot be {value!r}; write a tile's ROWSxCOLUMNS, such as 4x1, or on a "
                "line its length"
            )
        return tile

    @model_validator(mode="after")
    def _check_array(self) -> Self:
        if self.array and (size := self.antenna_array.size) != self.antennas:
            raise ValueError(
                f"{setting('array', self.array)} has {size} antennas, not {self.antennas}; drop "
                f"{setting('antennas')}"
            )
        if self.antennas > limits.MOST_ANTENNAS:
            raise ValueError(
                f"{setting('array')} has more than {limits.MOST_ANTENNAS} antennas; shrink it"
            )
        if self.antennas % self.polarisations:
            raise ValueError(
                f"{self.antennas} antennas are not in pairs; drop {setting('polarisations')}"
            )
        return self

    @model_validator(mode="after")
    def _check_architecture(self) -> Self:
        name, array = self.architecture, self.antenna_array
        if self.subarray and "subarray" in foreign_keys(name):
            raise ValueError(
                f"a {name} receiver has no tiles; drop {setting('subarray')}, or add "
                f"{setting('architecture', 'subarray')}"
            )
        if not self.antennas_given:
            return self
        if self.subarray not in (None, "1x1", *(fitting := tiles_of(array))):
            some = ", ".join(fitting[:6] or ["1x1"])
            raise ValueError(
                f"a tile of {self.subarray} does not divide the array of "
                f"{array.rows}x{array.columns}; choose a {setting('subarray')} that does: {some}"
            )
        if (needed := self.analog.chains) and self.chains != needed:
            raise ValueError(
                f"this {name} receiver has {needed} chains, not {self.chains}; drop "
                f"{setting('chains')}" + f", or change {setting('subarray')}" * bool(self.subarray)
            )
        if self.chains > MOST_CHAINS:
            raise ValueError(
                f"this {name} receiver has {self.chains} chains, above the limit of {MOST_CHAINS}; "
                "shrink the array"
            )
        if self.chains > self.antennas:
            raise ValueError(
                f"there are more chains ({self.chains}) than antennas ({self.antennas}); lower "
                f"{setting('chains')} or raise {setting('antennas')}"
            )
        return self

    @property
    def antennas_given(self) -> bool:
        """If not, the antenna count is settled when a channel or a signal is opened."""
        return bool(self.array) or "antennas" in self.model_fields_set

    @property
    def antenna_array(self) -> AntennaArray:
        return _array(vars(self))

    @property
    def analog(self) -> Architecture:
        return _analog(vars(self))

    def data_order(self, held: tuple[int, ...], name: str) -> str:
        """Of the antennas in ``name``: as given, or as the lengths ``held`` of its axes show."""
        array = self.antenna_array
        order = self.antenna_order or OWN_ORDER
        if len(held) < 2 or lengths(array, order) == held:
            return order
        if found := order_with(array, held):
            if not self.antenna_order:
                return found
            raise InputError(
                f"{name} has {dimensions(held)} antennas, which is not the order {order}; drop "
                f"{setting('antenna_order')}"
            )
        lines = list(held)
        if is_dual := len(lines) > 2 and 2 in lines:
            lines.pop(0 if lines[0] == 2 else len(lines) - 1 - lines[::-1].index(2))
        flags = (
            f"{setting('array')} {math.prod(lines[:-1])}x{lines[-1]}"
            + f" {setting('polarisations', 2)}" * is_dual
        )
        if self.array:
            raise InputError(
                f"{name} has {dimensions(held)} antennas, but {setting('array')} and "
                f"{setting('polarisations')} ask for {dimensions(lengths(array, order))}; give "
                f"{flags}"
            )
        warn(f"{name} is read as a line; if it is a panel, add {flags}")
        return order
