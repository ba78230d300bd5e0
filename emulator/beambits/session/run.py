"""An emulation session, from its scenario to its folder."""

import io
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import BeambitsError, InputError, message_of, warn
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.files.channel_array import Arrays
from beambits.files.output import check_folder, claim_folder, write_whole
from beambits.link.client import Endpoint, Start
from beambits.plan.hello import hello_for
from beambits.records.lines import of_line
from beambits.records.recording import CHANNEL_ARRAYS, Recorder, Recording, file_names
from beambits.results.result import Result
from beambits.scenario.sizes import check_work
from beambits.session.engine import Engine
from beambits.session.reproducer import save_reproducer
from beambits.session.shards import Shard, cut, join, run_shard


@dataclass(frozen=True)
class Session:
    """A session that is ready to run. Making one checks all that can be checked without a device.

    Attributes
    ----------
    out, record, force : the folder to write, whether signals go there too, and whether earlier
        results there may be replaced
    arrays : the channel, if it was given in Python; it is saved with the results
    """

    channels: Channels
    out: Path | None = None
    record: bool = False
    force: bool = False
    arrays: Arrays | None = None

    def __post_init__(self) -> None:
        check_work(self.channels.scenario)
        if self.out:
            check_folder(self.out, self._names(), force=self.force)
        elif self.record:
            raise InputError(
                f"{setting('record', True)} needs a folder; add {setting('out', 'DIR')}"
            )

    def run(self, endpoint: Endpoint, progress: Progress = no_progress) -> Result:
        """Runs it. Whatever stops it, the folder is whole up to the last block that finished."""

        def drive(engine: Engine) -> Result:
            with endpoint.connect(hello_for(engine.scenario)) as link:
                engine.recorder = self._recorder(link.info.device)
                return engine.simulate(link, self.channels, progress)

        return self._written(drive, lambda: nullcontext(endpoint))

    def run_shared(self, start: Start, share: Share, workers: int, progress: Progress) -> Result:
        """As :meth:`run`, with the drops shared out, each shard on a device from ``start``."""

        def shards(engine: Engine) -> Iterator[Shard]:
            for shard in share(partial(run_shard, start=start), cut(self.channels, workers)):
                if not engine.recorder:
                    engine.recorder = self._recorder(shard.info.device)
                yield shard

        return self._written(lambda engine: join(engine, shards(engine), progress), start)

    def _written(self, drive: Callable[[Engine], Result], start: Start) -> Result:
        engine = Engine(self.channels.scenario, reading=self.channels.reading)
        try:
            result = drive(engine)
        except BaseException:
            with suppress(OSError, BeambitsError):  # The first error is the one to report.
                _finish(engine, None)
            raise
        try:
            self._save_reproducer(result, start)
        finally:
            _finish(engine, result)
        return result

    def _names(self) -> list[str]:
        return file_names() + list(self._saved())

    def _saved(self) -> dict[str, Array]:
        if self.arrays is None:
            return {}
        named = zip(CHANNEL_ARRAYS, (self.arrays.gains, self.arrays.delays), strict=True)
        return {name: values for name, values in named if values is not None}

    def _recorder(self, device: str) -> Recorder | None:
        if not self.out:
            return None
        scenario = self.channels.scenario
        claim_folder(self.out, self._names(), force=self.force)
        for (name, values), key in zip(self._saved().items(), ("channel", "delays"), strict=False):
            saved = io.BytesIO()
            np.save(saved, values, allow_pickle=False)
            write_whole(self.out / name, saved.getvalue())
            scenario = scenario.replace(**{key: self.out / name if key == "channel" else name})
        return Recorder(self.out, scenario, hello_for(scenario), device, record=self.record)

    def _save_reproducer(self, result: Result, start: Start) -> None:
        if not result.first_mismatch:
            return
        try:
            parent = self.out or Path()
            with start() as endpoint:
                result.reproducer = save_reproducer(
                    self.channels, result.first_mismatch, endpoint, parent
                )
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


@_uninterrupted()
def _finish(engine: Engine, result: Result | None) -> None:
    """Writes the summary and the report. Without a ``result``, of the blocks that are on disk."""
    if not (recorder := engine.recorder):
        return
    from beambits.records.report import write_report  # Slow to import.

    recorder.close()
    recording, complete = Recording.open(recorder.folder), result is not None
    if result is None:
        stored = Engine(engine.scenario, reading=engine.reading)
        stored.verdict, blocks = engine.verdict, 0
        for line in recording.blocks():
            stored.add(of_line(line))
            blocks += 1
        if not blocks:
            return
        result = stored.result(recording.manifest["device"])
    recorder.summarise(result, complete=complete)
    write_report(recording, result, engine.constellation, complete=complete)
