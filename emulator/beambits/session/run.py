"""An emulation session, from its scenario to its folder."""

import io
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import BeambitsError, InputError, message_of, warn
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import Share
from beambits.files.output import check_folder, claim_folder, write_whole
from beambits.plan.device import RunningDevice
from beambits.plan.plan import LinkPlan
from beambits.records.lines import of_line
from beambits.records.recording import (
    CHANNEL_ARRAYS,
    SIMULATOR_LOG,
    Recorder,
    Recording,
    file_names,
)
from beambits.results.result import Result
from beambits.session.measurement import measure
from beambits.session.reproducer import save_reproducer
from beambits.session.shards import cut, join, run_shard
from beambits.session.tally import Tally
from beambits.transport.protocol import DeviceInfo


@dataclass(frozen=True)
class Session:
    """A session that is ready to run. Making one checks all that can be checked without a device.

    Attributes
    ----------
    out, record, force : the folder to write, whether signals go there too, and whether earlier
        results there may be replaced
    keep_blocks : whether the result has each block's figures
    """

    plan: LinkPlan
    out: Path | None = None
    record: bool = False
    force: bool = False
    keep_blocks: bool = False

    def __post_init__(self) -> None:
        if self.out:
            check_folder(self.out, self._names(), force=self.force)
        elif self.record:
            raise InputError(
                f"{setting('record', True)} needs a folder; add {setting('out', 'DIR')}"
            )

    def run(self, progress: Progress = no_progress) -> Result:
        """Runs it. Whatever stops it, the folder is whole up to the last block that finished."""
        with self.plan.held() as plan, self._writing(plan) as writing:
            writing.result = measure(
                plan, progress, tally=writing.tally, open_recorder=writing.open_recorder
            )
        return writing.result

    def run_shared(self, share: Share, workers: int, progress: Progress) -> Result:
        """As :meth:`run`, with the drops shared out. Each shard has a device of its own."""
        with self._writing(self.plan) as writing:
            shards = share(run_shard, cut(self.plan, workers))
            writing.result = join(self.plan, shards, writing.tally, writing.open_recorder, progress)
        return writing.result

    @contextmanager
    def _writing(self, plan: LinkPlan) -> Iterator["_Writing"]:
        writing = _Writing(plan, Tally(plan, keep_blocks=self.keep_blocks), self._recorder)
        try:
            yield writing
        except BaseException:
            with suppress(OSError, BeambitsError):  # The first error is the one to report.
                writing.finish(complete=False)
            raise
        try:
            self._save_reproducer(plan, writing.result)
        finally:
            writing.finish(complete=True)

    def _names(self) -> list[str]:
        return file_names() + list(self._saved())

    def _saved(self) -> dict[str, Array]:
        if (arrays := self.plan.arrays) is None:
            return {}
        named = zip(CHANNEL_ARRAYS, (arrays.gains, arrays.delays), strict=True)
        return {name: values for name, values in named if values is not None}

    def _recorder(self, device: str) -> Recorder | None:
        if not self.out:
            return None
        scenario = self.plan.scenario
        claim_folder(self.out, self._names(), force=self.force)
        for (name, values), key in zip(self._saved().items(), ("channel", "delays"), strict=False):
            saved = io.BytesIO()
            np.save(saved, values, allow_pickle=False)
            write_whole(self.out / name, saved.getvalue())
            scenario = scenario.replace(**{key: self.out / name if key == "channel" else name})
        return Recorder(self.out, scenario, self.plan.hello, device, record=self.record)

    def _save_reproducer(self, plan: LinkPlan, result: Result) -> None:
        if not result.first_mismatch:
            return
        try:
            with plan.held() as held:
                result.reproducer = save_reproducer(held, result.first_mismatch, self.out or Path())
        except (OSError, BeambitsError) as error:
            warn(f"the mismatch could not be saved: {message_of(error)}")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds Ctrl-C and SIGTERM back until the end."""
    held: list[int] = []
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    handlers = {
        number: signal.signal(number, lambda got, _: held.append(got)) for number in numbers
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


class _Writing:
    """A session's folder while the session runs, with the ``tally`` and at last the ``result``."""

    result: Result

    def __init__(
        self, plan: LinkPlan, tally: Tally, new_recorder: Callable[[str], Recorder | None]
    ) -> None:
        self.tally = tally
        self._plan = plan
        self._new_recorder = new_recorder
        self._recorder: Recorder | None = None

    def open_recorder(self, info: DeviceInfo) -> Recorder | None:
        """Claims the folder, if there is one, now that a device has answered."""
        self._recorder = self._recorder or self._new_recorder(info.device)
        return self._recorder

    @_uninterrupted()
    def finish(self, *, complete: bool) -> None:
        """Writes the summary and the report: of the result, or else of the blocks on disk."""
        if not (recorder := self._recorder):
            return
        from beambits.records.report import write_report  # Slow to import.

        recorder.close()
        log = (
            self._plan.device.endpoint.log if isinstance(self._plan.device, RunningDevice) else None
        )
        if log and log.stat().st_size:
            shutil.copyfile(log, recorder.folder / SIMULATOR_LOG)
        recording = Recording.open(recorder.folder)
        if result := self.result if complete else self._stored_result(recording):
            recorder.summarise(result, complete=complete)
            write_report(recording, result, self.tally.constellation, complete=complete)

    def _stored_result(self, recording: Recording) -> Result | None:
        stored, blocks = Tally(self._plan), 0
        stored.verdict = self.tally.verdict
        for line in recording.blocks():
            stored.add(of_line(line))
            blocks += 1
        return stored.result(recording.manifest["device"]) if blocks else None
