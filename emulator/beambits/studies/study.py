"""The declaration of a study, and the request that it is run with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beambits.base.limits import MOST_DROPS
from beambits.base.progress import Progress
from beambits.base.sharing import Share
from beambits.channels.source import Channels
from beambits.files.provenance import Digests
from beambits.frontend.architectures import SHIFTER_KEYS
from beambits.plan.device import DeviceChoice
from beambits.plan.plan import LinkPlan
from beambits.plan.resolver import plan_channels
from beambits.scenario.declared.link import LoadTopic
from beambits.scenario.settings import Scenario
from beambits.studies.output import Output
from beambits.studies.search.evaluation import forget_channels
from beambits.studies.search.evaluator import StudyContext
from beambits.studies.search.journal import open_journal
from beambits.studies.search.path_exchange import exchanging_paths
from beambits.studies.search.search import Requirement
from beambits.studies.study_result import StudyResult

FOR_ANY_STUDY = frozenset(
    {
        *("architecture", "subarray", "switch_duration_s", "adc_mw"),
        *SHIFTER_KEYS,
        *LoadTopic.__annotations__,
    }
)
"""The settings that a study with a scenario of its own still takes from the user."""


@dataclass(frozen=True, kw_only=True)
class StudyRequest:
    """All that a study is given. The command has checked it against the study's declaration.

    Attributes
    ----------
    scenario : the user's settings, with ``seed`` among them if it was given
    channel : a channel file, for a study that takes one
    drops : as given, or else the study's default
    aim : the target, for a study that takes one
    grid : the values of each setting to vary, for a study that draws a map
    out : where its files go
    share, workers : a ``map`` that runs its jobs on the workers, and how many those are
    is_remote : whether the workers may be on other machines
    force : whether an unfinished study in the folder is to be started again
    """

    scenario: Scenario
    channel: Path | None
    drops: int | None
    requirement: Requirement
    grid: Mapping[str, Sequence[Any]]
    device: DeviceChoice
    out: Output
    share: Share
    workers: int
    is_remote: bool
    force: bool
    progress: Progress

    def on(self, base: Scenario) -> Scenario:
        """Returns the study's own scenario ``base``, with the user's settings on top."""
        scenario = base.replace(**{"seed": 0} | self.scenario.decisive)
        if (
            scenario.switch_duration_s is not None
        ):  # A toggle's energy is spread over a usual block.
            scenario = scenario.replace(samples=Scenario().samples)
        scenario.replace(antennas=scenario.antennas)  # Refuses a tile that does not fit.
        return scenario

    @contextmanager
    def on_devices(self, channels: Channels) -> Iterator[tuple[LinkPlan, Share]]:
        """Gives a plan for ``channels``, and the ``map`` for jobs that run on its device.

        The device is sized for ``channels``, so give the case with the most chains; ``plan.on``
        makes the others' plans. Each job starts a device of its own, unless the jobs must take
        turns on one.
        """
        plan = plan_channels(channels, self.device).built()
        assert plan.device
        is_serial = self.workers == 1 and not self.is_remote
        if is_serial or self.device.is_single or self.device.writes_waves:
            with plan.held() as held:
                yield held, map
        else:
            if self.is_remote:
                plan.device.check(other_machines=True)
            yield plan, self.share

    @contextmanager
    def searching(
        self, identity: list[Any], files: Digests, total: int | None = None
    ) -> Iterator[StudyContext]:
        """Gives a search its journal, from which one of the same ``identity`` resumes.

        Progress ends at ``total``, or else at the count of designs and sessions.
        """
        has_neighbours = self.workers > 1 and not self.is_remote
        with (
            open_journal(self.out.folder, identity, files, force=self.force) as journal,
            exchanging_paths(self.share) if has_neighbours else nullcontext(self.share) as share,
        ):
            try:
                yield (shared := StudyContext(share, journal, self.progress))
            finally:
                forget_channels()
        self.progress(total or shared.done, total or shared.done)


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study's declaration.

    A file of ``studies/catalogue`` that defines one, as ``STUDY``, adds it.

    Attributes
    ----------
    run : does the work
    file_names : all that it may write
    drops, most_drops : how many it draws by default, unless it decides that itself; and at most
    takes : which of ``channel``, ``scenario``, ``requirement`` and ``grid`` it takes. Without
        ``scenario``, a user may give only the settings of :data:`FOR_ANY_STUDY`.
    uses_device : whether anything runs on a device
    resumes : whether it keeps a journal, through :meth:`StudyRequest.searching`
    """

    run: Callable[[StudyRequest], StudyResult]
    file_names: tuple[str, ...]
    drops: int | None = None
    most_drops: int = MOST_DROPS
    takes: tuple[str, ...] = ()
    uses_device: bool = False
    resumes: bool = False
