"""The array, and what lies between it and the RF chains."""

import math
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from beambits.base import limits
from beambits.base.arrays import dimensions
from beambits.base.errors import InputError, warn
from beambits.base.formats import MOST_CHAINS
from beambits.base.messages import setting
from beambits.frontend.architecture import Architecture
from beambits.frontend.architectures import foreign_keys
from beambits.frontend.array import AntennaArray
from beambits.frontend.order import OWN_ORDER, lengths, order_with, whole_order
from beambits.scenario.fields import Fields
from beambits.scenario.geometry import analog_of, array_of, as_sides, default_tile, sides, tiles_of


class AntennaSettings(Fields):
    """The checks on the array's settings, and what follows from them."""

    @field_validator("array", mode="before")
    @classmethod
    def _as_rows_by_columns(cls, value: Any) -> Any:
        if str(value).lower() != "none" and not as_sides(value):
            raise ValueError(
                f"array cannot be {value!r}; write ROWSxCOLUMNS, such as 16x16, and add "
                f"{setting('polarisations', 2)} for two"
            )
        return as_sides(value)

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
            return default_tile(info.data)
        is_line = array_of(info.data).rows == 1
        if not (tile := as_sides(value) or (is_line and as_sides(f"1x{value}"))):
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
        if self.antennas_used and "antennas_used" in foreign_keys(name):
            raise ValueError(
                f"a {name} receiver's beams need every antenna; drop {setting('antennas_used')}, "
                f"or lower {setting('chains')}"
            )
        if not self.antennas_given:
            return self
        size = math.prod(sides(self.subarray or "1x1"))
        if self.antennas_used and (self.antennas_used > self.antennas or self.antennas_used % size):
            raise ValueError(
                f"{setting('antennas_used')} cannot be {self.antennas_used}; give a multiple of "
                f"{size}, up to {self.antennas}"
            )
        if self.subarray not in (None, "1x1", *(fitting := tiles_of(array))):
            some = ", ".join(fitting[:6] or ["1x1"])
            raise ValueError(
                f"a tile of {self.subarray} does not divide the array of "
                f"{array.rows}x{array.columns}; choose a {setting('subarray')} that does: {some}"
            )
        if (needed := self.analog.chains) and self.chains != needed:
            remedy = f"drop {setting('chains')}"
            if self.chains < needed:
                remedy += f", or give {setting('antennas_used', self.chains * size)}"
            if self.subarray:
                remedy += f", or change {setting('subarray')}"
            raise ValueError(
                f"this {name} receiver has {needed} chains, not {self.chains}; {remedy}"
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
        """Whether the antenna count is settled. Otherwise a channel or a signal settles it."""
        return bool(self.array) or self.is_given("antennas")

    @property
    def antenna_array(self) -> AntennaArray:
        return array_of(vars(self))

    @property
    def analog(self) -> Architecture:
        return analog_of(vars(self))

    def data_order(self, held: tuple[int, ...], name: str) -> str:
        """Returns the order of the antennas in ``name``: as given, or as its lengths show."""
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
        flags = setting("array", f"{math.prod(lines[:-1])}x{lines[-1]}")
        if is_dual:
            flags += f" {setting('polarisations', 2)}"
        if self.array:
            raise InputError(
                f"{name} has {dimensions(held)} antennas, but {setting('array')} and "
                f"{setting('polarisations')} ask for {dimensions(lengths(array, order))}; give "
                f"{flags}"
            )
        warn(f"{name} is read as a line; if it is a panel, add {flags}")
        return order
