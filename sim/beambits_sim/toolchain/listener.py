"""The search of a simulator's output for a design's own errors and failed assertions.

No simulator's exit status tells of them. :func:`~.hdl.tasks.never_ending` has made an ``$error`` of
every task that would end the simulation.
"""

import ctypes
import re
import sys
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import NamedTuple

from beambits.base.errors import DeviceError

RESET_MARK = "beambits: the first reset is over"
"""A bench prints this line, for a listener that reads the log afterwards."""

FINAL_MARK = "beambits: as the simulation ended, "
"""A device prints this before a complaint that came too late for any reply."""

_PLACE = r"(?P<file>[^\n]+?):(?P<line>\d+):"
_COMPLAINTS = [
    re.compile(pattern, flags=re.M)
    for pattern in (
        # Verilator's, and then Icarus's, whose WARNING is for a unique or priority case.
        rf"\[ *(?P<steps>\d*)[^\]\n]*\] %(?:Error|Fatal): {_PLACE} "
        r"(?:Assertion failed in \S+?(?::|$))?(?P<text>.*)",
        rf"%Warning: {_PLACE} (?P<text>\$readmem file not found)",
        rf"%Error: {_PLACE} (?P<text>\$readmem.*)",
        rf"(?:ERROR|FATAL): {_PLACE}(?P<text>.*)(?:\n(?![A-Z]+: ).*)*?\n +Time: (?P<steps>\d+)",
        rf"ERROR: {_PLACE} (?P<text>\$readmem.*)",
        rf"WARNING: {_PLACE} (?P<text>value is unhandled for priority or unique case.*)",
    )
]


class Complaint(NamedTuple):
    """An error that the design raised at a line of its own, after the simulator's ``steps``."""

    file: str
    line: int
    text: str
    steps: int = 0

    def __str__(self) -> str:
        if "$readmem" in self.text:
            unnamed = ", which it names only as it runs" * ("??" in self.file + self.text)
            return (
                f"the RTL could not load a table{unnamed}: {PurePath(self.file).name}: {self.text}"
            )
        return f"the RTL raised an error at {self.file}:{self.line}: {self.text}"

    def as_error(self) -> DeviceError:
        return DeviceError(f"{self}; correct it, and see beambits verify for a frame that shows it")


class Listener:
    """Reads a simulator's output as it comes, and keeps the first ``complaint`` that counts.

    Until the first reset is over, registers hold nothing that the design chose, and a one-hot
    ``unique case`` may well fail. So until then a complaint from the lines of the
    ``checks_of_state`` is only ``excused``. Any other counts, such as an ``initial`` block's check
    of a parameter.
    """

    def __init__(self, checks_of_state: Iterable[tuple[str, int]] = ()) -> None:
        self._checks_of_state = {(PurePath(file).name, line) for file, line in checks_of_state}
        self.excused: str | None = None
        self.was_reset = False
        self.complaint: Complaint | None = None

    def hear(self, output: str) -> Complaint | None:
        """Takes the next whole lines of output, and returns the first complaint so far."""
        before, mark, after = output.partition(RESET_MARK)
        self._note(before)
        self.was_reset |= bool(mark)
        self._note(after)
        return self.complaint

    def _note(self, output: str) -> None:
        if self.complaint or not output:
            return
        found = [each for pattern in _COMPLAINTS for each in pattern.finditer(output)]
        for each in sorted(found, key=re.Match.start):
            file, line, text = each["file"], int(each["line"]), each["text"].strip()
            if self.was_reset or (PurePath(file).name, line) not in self._checks_of_state:
                steps = int(each.groupdict().get("steps") or 0)
                self.complaint = Complaint(file, line, text or "an assertion failed", steps)
                return
            self.excused = self.excused or f"{file}:{line}"

    def note_reset(self) -> None:
        """Counts every complaint from now on, and says why any earlier one does not."""
        if self.excused and not self.was_reset:
            print("beambits: errors before the first reset do not count", file=sys.stderr)
        self.was_reset = True

    def hear_the_last(self, output: str) -> None:
        """Takes the output of the design's ``final`` blocks, and prints any new complaint."""
        if not self.complaint and self.was_reset and (complaint := self.hear(output)):
            print(f"{FINAL_MARK}{complaint}", file=sys.stderr, flush=True)


class LogTail:
    """The log of a running simulator, read a part at a time."""

    def __init__(self, log: Path) -> None:
        self._log = log
        self._read = 0

    def unread(self) -> str:
        with self._log.open("rb") as file:
            file.seek(self._read)
            data = file.read()
        self._read += len(data)
        return data.decode(errors="replace")


def flush_output() -> None:
    """Within a simulator, writes out all that it and Python have printed."""
    ctypes.CDLL(None).fflush(None)
    sys.stdout.flush()
