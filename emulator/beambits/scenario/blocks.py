"""The checks on the waveform and the pilots, and the lengths of a block that follow from them."""

import re
from typing import Any, Self

from pydantic import model_validator

from beambits.base import limits
from beambits.base.messages import setting
from beambits.scenario.fields import Fields, letters
from beambits.scenario.lengths import BlockLengths, NarrowbandLengths, SlotLengths
from beambits.scenario.numerology import RESOURCE_BLOCK, SYMBOLS, Numerology

_ONLY_WITH = {
    "narrowband": ("samples", "bandwidth_hz"),
    "ofdm": ("resource_blocks", "subcarriers", "null_subcarriers", "subcarrier_spacing_khz"),
}


def without_effect(settings: dict[str, Any]) -> list[str]:
    """Returns the keys of ``settings`` that belong to the other waveform."""
    other = "narrowband" if letters(str(settings.get("waveform"))) == "ofdm" else "ofdm"
    return [key for key in _ONLY_WITH[other] if key in settings]


class BlockSettings(Fields):
    """The checks on the waveform's settings, and the lengths that follow from them."""

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        given = self.decisive
        for key in without_effect(given):
            if self.waveform == "ofdm":
                raise ValueError(
                    "with OFDM a block is one slot, whose samples and bandwidth follow from "
                    f"{setting('resource_blocks')} and {setting('subcarrier_spacing_khz')}; drop "
                    f"{setting(key)}"
                )
            raise ValueError(
                f"{setting(key)} describes OFDM; add {setting('waveform', 'ofdm')}, or drop it"
            )
        if (listed := self.null_subcarriers) and not self._has_nulls_inside(listed):
            raise ValueError(
                f"null_subcarriers cannot be {listed[:40]!r}; list places inside the band, each "
                "once and counted from the carrier, such as -1,0,1"
            )
        whole_blocks = RESOURCE_BLOCK * self.resource_blocks
        if "resource_blocks" in given and self.subcarriers not in (None, whole_blocks):
            raise ValueError(
                f"the channel has {self.subcarriers} subcarriers, and {self.resource_blocks} "
                f"resource blocks have {whole_blocks}; drop {setting('resource_blocks')}"
            )
        return self

    def _has_nulls_inside(self, listed: str) -> bool:
        if not re.fullmatch(r"-?\d+(,-?\d+)*", listed.replace(" ", "")):
            return False
        nulls, span = self._nulls, self._used + len(self._nulls)
        return len(set(nulls)) == len(nulls) and all(0 < n + span // 2 < span - 1 for n in nulls)

    @model_validator(mode="after")
    def _check_pilots(self) -> Self:
        grid, length = self.numerology, self.pilot_length
        if grid and length and self._used + len(self._nulls) > limits.MOST_ESTIMATED_SUBCARRIERS:
            raise ValueError(
                f"a channel is estimated on at most {limits.MOST_ESTIMATED_SUBCARRIERS} "
                f"subcarriers; use fewer, or {setting('csi', 'known')}"
            )
        if length >= self.lengths.symbols:
            remedy = (
                "with OFDM they count symbols of a slot of 14"
                if grid
                else f"or raise {setting('samples')}"
            )
            raise ValueError(
                f"{length} pilots leave no room for data; lower {setting('pilots')}, {remedy}"
            )
        counted = self.users if self.is_given("users") else 1  # A file's come later.
        if self.measures_interference and length * self.lengths.subcarriers == counted:
            raise ValueError(
                f"{length} pilots leave none free to measure the blockers; "
                f"raise {setting('pilots')}"
            )
        if 0 < length * self.lengths.subcarriers < counted:
            raise ValueError(
                f"{length} pilots cannot tell {self.users} users apart; raise {setting('pilots')}"
            )
        return self

    @property
    def pilot_length(self) -> int:
        """The samples, or OFDM symbols, that pilots take of each block."""
        if self.csi == "known":
            return 0
        if self.pilots:
            return self.pilots
        if self.waveform == "ofdm":  # At most 8 users take turns, so that delays stay unambiguous.
            return min(max(2, -(-self.pilot_ports // 8)), SYMBOLS // 2)
        if not self.is_given("users"):  # A file's come later.
            return max(self.samples // 16, self.pilot_ports - self.users + 1)
        return max(self.samples // 16, self.pilot_ports)

    @property
    def measures_interference(self) -> bool:
        """Whether the receiver looks for interference in its pilots."""
        return self.csi == "estimated" and self.blockers > 0 and self.blocker_band == "in"

    @property
    def pilot_ports(self) -> int:
        """The orthogonal pilots: one for each user, and a silent one to measure interference on."""
        return self.users + 1 if self.measures_interference else self.users

    @property
    def timing_step_s(self) -> float:
        """The step to which a user's timing is known beforehand. It is 0 if the channel is known.

        Otherwise it is a quarter of the delays that the pilots tell apart, as random access gives.
        """
        if not ((grid := self.numerology) and self.pilot_length):
            return 0.0
        return grid.turn(-(-self.pilot_ports // self.pilot_length)) / grid.sample_rate_hz / 4

    @property
    def numerology(self) -> Numerology | None:
        """The sizes of an OFDM slot; None if the link is narrowband."""
        if self.waveform != "ofdm":
            return None
        return Numerology.fitting(self._used, 1e3 * self.subcarrier_spacing_khz, self._nulls)

    @property
    def _used(self) -> int:
        return self.subcarriers or RESOURCE_BLOCK * self.resource_blocks

    @property
    def _nulls(self) -> tuple[int, ...]:
        return tuple(map(int, self.null_subcarriers.split(","))) if self.null_subcarriers else ()

    @property
    def lengths(self) -> BlockLengths:
        """The lengths of a block and of its parts."""
        if grid := self.numerology:
            return SlotLengths(self.pilot_length, self.sent_symbols, grid)
        return NarrowbandLengths(
            self.pilot_length, self.sent_symbols, self.samples, self.bandwidth_hz
        )

    @property
    def sample_rate_hz(self) -> float:
        return self.lengths.sample_rate_hz

    @property
    def occupancy(self) -> float:
        """The share of the sampled band that the users fill."""
        return self.lengths.occupancy

    @property
    def total_samples(self) -> int:
        """Each chain's samples that are simulated, over all blocks."""
        return self.lengths.total_samples(self.blocks)
