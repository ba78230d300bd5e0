"""A scenario together with the job that it is used for, which conditions are tested on."""

from dataclasses import dataclass
from typing import Literal

from beambits.files.reading import Reading
from beambits.frontend.architectures import foreign_keys
from beambits.scenario.declared import SETTINGS
from beambits.scenario.settings import Scenario

Purpose = Literal["session", "analysis", "stream", "front end", "allocate"]


@dataclass(frozen=True)
class UseCase:
    """A use case is a scenario and its job. ``reading`` describes a given channel."""

    job: Purpose
    scenario: Scenario
    reading: Reading | None = None

    @property
    def is_link(self) -> bool:
        """Whether users send over a simulated channel."""
        return self.job in ("session", "analysis")

    @property
    def model(self) -> str:
        """The name of the channel model, or ``given``."""
        return "given" if self.reading else self.scenario.channel_model

    @property
    def is_estimated(self) -> bool:
        return self.scenario.csi == "estimated"

    @property
    def is_still(self) -> bool:
        """Whether the receiver knows the same in every block."""
        reading = self.reading
        if not reading or reading.drops or self.is_estimated or self.scenario.control_interval_s:
            return False
        return reading.blocks == 1 and not self.scenario.draws_load

    @property
    def is_rays(self) -> bool:
        return bool(self.reading and (self.scenario.columns or not self.reading.shape))

    @property
    def allocations(self) -> int:
        """The allocations in a row for the same users. Antenna samples may have any number."""
        scenario = self.scenario
        if not self.is_link or scenario.control_interval_s:
            return 2
        blocks = min(scenario.blocks, scenario.blocks_per_drop)
        if self.reading and not self.reading.drops:
            blocks = scenario.blocks
        return -(-blocks // scenario.blocks_per_allocation)

    @property
    def is_cut_into_drops(self) -> bool:
        """Whether the length of a drop matters."""
        scenario, usual = self.scenario, SETTINGS["blocks_per_drop"].default
        is_cut = bool(scenario.blocks > min(scenario.blocks_per_drop, usual))
        if self.reading:
            is_slow = scenario.switching == "slow" and not self.is_still
            return bool(self.reading.drops) or (is_cut and is_slow)
        return is_cut or scenario.doppler_hz is not None

    @property
    def has_spare_beams(self) -> bool:
        """Whether there are more beams than chains."""
        scenario = self.scenario
        if (tiles := scenario.analog.tiles) is not None:
            return bool(tiles.shape[1] > 1)
        beams = scenario.beams_with_paths if self.model == "sparse" else scenario.antennas
        return scenario.chains < beams

    @property
    def chooses_beams_by_rate(self) -> bool:
        return self.scenario.beam_choice == "rate" and self.has_spare_beams

    def architecture_has(self, key: str) -> bool:
        """Tells whether the setting ``key`` is one of this architecture's."""
        return key not in foreign_keys(self.scenario.architecture)
