"""The functional coverage of a user's allocator, in the terms of its own ports."""

import pickle
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from beambits_rtl import Design
from beambits_sim.benches.playing import Frame, FrameOutcome, all_inputs

_FILE = "covered.pickle"
_EXPONENTS = 254  # Of a normal float32.


@dataclass
class Stimulus:
    """The most that a user's allocator met, in frames that it answered rightly.

    A stall is of ``m_axis_bits_tready``, a gap is between two gains of a frame, and a rest is
    between two frames. They and the longest allocation are in clocks. A run is of frames with no
    reset.
    """

    frames: int = 0
    resets: int = 0
    longest_run: int = 0
    longest_stall: int = 0
    longest_gap: int = 0
    longest_rest: int = 0
    longest_allocation: int = 0


@dataclass
class CoverageTotals:
    """The totals of all tests in one simulator. ``seen`` holds the values of each kind."""

    stimulus: Stimulus = field(default_factory=Stimulus)
    seen: dict[str, set[int]] = field(default_factory=dict)
    borderline: int = 0
    run: int = 0

    def add(self, frames: list[tuple[Frame, FrameOutcome]], design: Design) -> None:
        """Counts frames, in their order."""
        most, whole = self.stimulus, [each for each in frames if not each[0].ends_in_reset]
        for frame, played in frames:
            most.resets += frame.ends_in_reset
            self.run = 0 if frame.ends_in_reset else self.run + 1
            most.longest_run = max(most.longest_run, self.run)
            if not (frame.gap or frame.stall or frame.gap_share or frame.stall_share):
                most.longest_allocation = max(most.longest_allocation, played.clocks)
        if not whole:
            return
        sent = [frame for frame, _ in whole]
        most.frames += len(sent)
        most.longest_stall = max(most.longest_stall, *(each.stall for each in sent))
        most.longest_gap = max(most.longest_gap, *(each.gap * bool(each.gap_at) for each in sent))
        most.longest_rest = max(most.longest_rest, *(each.rest for each in sent))
        exponents = np.concatenate([each.gains for each in sent]).view(np.uint32) >> 23
        values = {
            "chain_counts": {len(each.gains) for each in sent},
            "budgets": {each.budget for each in sent},
            "exponents": set(exponents.tolist()) - {0},
            "resolutions": set(np.concatenate([played.bits for _, played in whole]).tolist()),
        }
        for at, each in enumerate(all_inputs(design)):
            values[each.name] = {frame.inputs[at] for frame in sent}
        for kind, new in values.items():
            self.seen.setdefault(kind, set()).update(new)

    def coverage(self, design: Design, varied: Collection[str]) -> dict[str, tuple[int, int]]:
        """Returns how many values of each kind were met, and how many there are.

        Of each input that was ``varied``, it counts the bits that were both 0 and 1.
        """
        possible = {
            "chain_counts": design.max_chains,
            "budgets": design.max_bits,
            "exponents": _EXPONENTS,
            "resolutions": design.max_bits + 1,
        }
        coverage = {kind: (len(self.seen.get(kind, ())), all_) for kind, all_ in possible.items()}
        for each in (each for each in all_inputs(design) if each.name in varied):
            values = self.seen.get(each.name, ())
            toggled = sum(
                len({value >> bit & 1 for value in values}) > 1 for bit in range(each.width)
            )
            coverage[f"bits_of_{each.name}"] = toggled, each.width
        return coverage

    def save(self) -> None:
        Path(_FILE).write_bytes(pickle.dumps(self))

    @classmethod
    def load(cls, *folders: Path) -> Self | None:
        """Returns the totals of the simulators that ran in those folders, if any saved them."""
        files = filter(Path.exists, (folder / _FILE for folder in folders))
        if not (parts := [pickle.loads(file.read_bytes()) for file in files]):
            return None
        total = cls(borderline=sum(each.borderline for each in parts))
        for name in vars(total.stimulus):
            values = [getattr(each.stimulus, name) for each in parts]
            setattr(total.stimulus, name, max(values) if "longest" in name else sum(values))
        for each in parts:
            for kind, seen in each.seen.items():
                total.seen.setdefault(kind, set()).update(seen)
        return total
