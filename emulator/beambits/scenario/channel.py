"""The link budget, and the channel that is drawn or read from a file."""

import os
from pathlib import Path
from typing import Self
from urllib.parse import quote

from pydantic import field_serializer, model_validator

from beambits.files.reading import shown
from beambits.scenario.fields import Fields

FILE_URI = "file:"
_DELAY_SPREAD_NS = 30.0


class ChannelSettings(Fields):
    """The checks on the channel's settings, and what follows from them."""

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
    def transmitters(self) -> int:
        """The number of transmitters in the band: the users of all cells, and blockers."""
        in_band = self.blockers if self.blocker_band == "in" else 0
        return self.users * (1 + self.interfering_cells) + in_band

    @property
    def draws_load(self) -> bool:
        """Whether chance decides who sends, or how gain control errs."""
        comes_and_goes = self.blockers > 0 and 0 < self.blocker_duty < 1
        return comes_and_goes or self.activity < 1 or self.gain_error_db > 0

    @property
    def delay_spread_s(self) -> float:
        return 1e-9 * (_DELAY_SPREAD_NS if self.delay_spread_ns is None else self.delay_spread_ns)
