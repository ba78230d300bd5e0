"""The checks on the figures of the receiver's parts."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, Self

from pydantic import field_validator, model_validator

from beambits.base.messages import setting
from beambits.scenario.fields import Fields

_LEAST_MW, _MOST_MW = 1e-6, 1e6


class PartSettings(Fields):
    """The checks that the parts' figures fit one another."""

    @field_validator("adc_mw", mode="before")
    @classmethod
    def _as_table(cls, value: Any) -> tuple[float, ...] | None:
        if value is None or (isinstance(value, str) and value.lower() == "none"):
            return None
        entries = re.findall(r"[^\s,;\[\]()]+", value) if isinstance(value, str) else value
        try:
            table = tuple(map(float, entries if isinstance(entries, Iterable) else [entries]))
        except (TypeError, ValueError):
            table = ()
        if not table or not all(_LEAST_MW <= each <= _MOST_MW for each in table):
            raise ValueError(
                f"adc_mw cannot be {value!r}; list an ADC's milliwatts from 1 bit up, each from "
                f"{_LEAST_MW:g} to {_MOST_MW:g}, such as 1,1.5,2.6"
            )
        for bits, (fewer, more) in enumerate(pairwise(table), 1):
            if more < fewer:
                raise ValueError(
                    f"adc_mw falls from {fewer:g} to {more:g} at {bits + 1} bits; list it from 1 "
                    "bit up, and repeat a figure for the resolutions that are no cheaper"
                )
        return table

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.adc_mw and len(self.adc_mw) < self.max_bits:
            raise ValueError(
                f"adc_mw ends at {len(self.adc_mw)} bits, and a chain may have {self.max_bits}; "
                f"list more, or give {setting('max_bits', len(self.adc_mw))}"
            )
        if (self.lna_noise_figure_db or 0) > self.noise_figure_db:
            raise ValueError(
                f"the LNA's noise figure is above the whole receiver's, {self.noise_figure_db:g} "
                f"dB; lower {setting('lna_noise_figure_db')}, or raise {setting('noise_figure_db')}"
            )
        return self
