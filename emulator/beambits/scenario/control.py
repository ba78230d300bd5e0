"""The checks on the settings that put time in the loop, and what follows from them."""

import math
from typing import Any, Self

from pydantic import model_validator

from beambits.allocation.rule import CHANNEL_PARAMETERS, Rule
from beambits.base.formats import DYNAMIC_RANGE
from beambits.base.messages import setting
from beambits.scenario.blocks import BlockSettings
from beambits.scenario.declared.link import BLOCK_S

FEWEST_SAMPLES = 4
"""The fewest samples of a control interval, and of a blocker's mean burst or gap."""


class ControlSettings(BlockSettings):
    """The checks on bursts and the control interval, and the time base that they imply."""

    @property
    def has_bursts(self) -> bool:
        """Whether blockers come and go at any sample."""
        return bool(self.blocker_burst_s and self.blockers and 0 < self.blocker_duty < 1)

    @property
    def is_timed(self) -> bool:
        return bool(self.control_interval_s) or self.has_bursts

    @property
    def interval_samples(self) -> int:
        """The samples of a control interval, or 0 if there is none."""
        return round((self.control_interval_s or 0) * self.sample_rate_hz)

    @property
    def block_s(self) -> float:
        """The mean time from one block's start to the next. In a timed link they have no gaps."""
        if self.is_timed or (self.waveform == "ofdm" and not self.block_duration_s):
            return self.lengths.mean_block_s
        return self.block_duration_s or BLOCK_S

    @model_validator(mode="after")
    def _check_time_base(self) -> Self:
        if not self.is_timed:
            return self
        cause = setting("control_interval_s" if self.control_interval_s else "blocker_burst_s")
        if self.sent_symbols:
            raise ValueError(f"with {cause} every sample counts; drop {setting('sent_symbols')}")
        asked: Any = self.decisive.get("block_duration_s")
        is_idle = asked is None or (
            asked == BLOCK_S and not self.doppler_hz
        )  # Saved files have it.
        if not (is_idle or math.isclose(asked, self.block_s, rel_tol=1e-3)):
            raise ValueError(
                f"with {cause} a block lasts as long as its samples, {self.block_s:.4g} s, and not "
                f"{asked:g} s; drop {setting('block_duration_s')}, or change the block's length"
            )
        return self

    @model_validator(mode="after")
    def _check_receiver(self) -> Self:
        if not self.control_interval_s:
            if self.gain_control == "measured":
                raise ValueError(
                    f"gains can follow only readings; add {setting('control_interval_s')}, or drop "
                    + setting("gain_control")
                )
            return self
        rule = self.allocator if isinstance(self.allocator, Rule) else None
        needs = {
            "allocator": self.allocator == "greedy"
            or (rule and CHANNEL_PARAMETERS & {*rule.parameters}),
            "beam_choice": self.beam_choice == "rate",
            "fair": self.fair and self.allocator == "energy",
        }
        for key in filter(needs.get, needs):
            asked = (
                f"the rule {rule}"
                if rule and key == "allocator"
                else setting(key, getattr(self, key))
            )
            remedy = f"choose {setting(key, DYNAMIC_RANGE)}" if key == "allocator" else "drop it"
            raise ValueError(
                f"{asked} needs the channel, and detectors read only each chain's power; {remedy}, "
                f"or drop {setting('control_interval_s')}"
            )
        return self
