"""The array, and what lies between it and the RF chains."""

import math
import re
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from beambits.base import limits
from beambits.base.formats import MOST_CHAINS
from beambits.frontend.architecture import Architecture
from beambits.frontend.architectures import ARCHITECTURES, Layout
from beambits.frontend.array import AntennaArray
from beambits.scenario.group import Group


def sides(text: str | None) -> tuple[int, int]:
    """Rows and columns; 1 and 0 if none were given."""
    rows, _, columns = (text or "1x0").partition("x")
    return int(rows), int(columns)


def _antennas_by_default(given: dict[str, Any]) -> int:
    return math.prod(sides(given.get("array"))) * given.get("polarisations", 1) or 256


class AntennaSettings(Group):
    array: str | None = None
    polarisations: int = Field(1, ge=1, le=2)
    antennas: int = Field(default_factory=_antennas_by_default, ge=1, le=limits.MOST_ANTENNAS)
    chains: int = Field(
        default_factory=lambda given: max(1, given.get("antennas", 0) // 2), ge=1, le=MOST_CHAINS
    )
    insertion_loss_db: float = Field(0.0, ge=0, le=100)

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

    @model_validator(mode="after")
    def _check_array(self) -> Self:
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
        return self

    @property
    def antennas_given(self) -> bool:
        """If not, the antenna count is settled when a channel or a signal is opened."""
        return bool(self.array) or "antennas" in self.model_fields_set

    @property
    def antenna_array(self) -> AntennaArray:
        rows, columns = sides(self.array)
        columns = columns or self.antennas // self.polarisations
        return AntennaArray(rows, columns, self.polarisations)

    @property
    def analog(self) -> Architecture:
        return ARCHITECTURES["hybrid"](Layout(self.antenna_array, self.insertion_loss_db))
