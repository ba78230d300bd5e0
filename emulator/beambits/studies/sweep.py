"""A grid of scenarios, with a journal from which an interrupted sweep resumes."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from beambits.allocation.rule import Rule
from beambits.analysis.answers import answers_on, changed_rule, check_answers
from beambits.base.errors import InputError, warn
from beambits.base.ledger import files_read
from beambits.base.limits import within_limit
from beambits.base.messages import setting
from beambits.files.containers import reading
from beambits.files.output import Appender, check_folder, claim_folder, to_csv, to_json, write_whole
from beambits.files.provenance import Digests, check_unchanged, digest_of, digests_of, reading_again
from beambits.plan.channels import open_channels
from beambits.plan.device import DeviceChoice, PlannedDevice
from beambits.plan.plan import LinkPlan
from beambits.plan.resolver import fit, plan_channels
from beambits.results.display import ResultRow
from beambits.results.result import Result
from beambits.scenario.declared import SETTINGS
from beambits.scenario.effects import warn_of_unused
from beambits.scenario.flags import as_text
from beambits.scenario.loading import checked_grid
from beambits.scenario.settings import Scenario
from beambits.session.measurement import measure
from beambits.session.prediction import predict_plan
from beambits.studies.sweep_result import SweepResult

VERSION = 1
_PLAN, _JOURNAL, _TABLE, _PLOT = _FILES = ("sweep.json", "points.jsonl", "sweep.csv", "sweep.png")
_ASKS = "asks_rules"  # Marks a sweep whose points have their rules' answers.
_PREDICTED_AGAIN = 3  # Without stored answers, this many points of each rule are checked.
_MOST_POINTS = 100_000
_BEAM_SWITCHES = "power_w_beam_switches"


def _with_later_columns(row: ResultRow, point: Scenario) -> ResultRow:
    """Adds the columns that an earlier release's row lacks.

    A journal with no throughput is of narrowband points, in which every sample is data.
    """
    rates = {kind: row[f"sum_rate_bps_hz_{kind}"] for kind in ("measured", "predicted", "fixed")}
    later = {f"throughput_bps_{k}": rate and rate * point.bandwidth_hz for k, rate in rates.items()}
    return row | later | {"beyond_prefix": 0.0, "estimate_error": None, _BEAM_SWITCHES: 0.0} | row


def _comparable(plan: dict[str, Any]) -> dict[str, Any]:
    """Returns a stored plan without its rules' hashes, and without settings at a fixed default."""

    def matters(key: str, value: Any) -> bool:
        declared = SETTINGS.get(key)
        return not (declared and declared.has_fixed_default and value == declared.default)

    settings = {key: value for key, value in plan["scenario"].items() if matters(key, value)}
    return json.loads(re.sub(r"@sha256:\w+", "", json.dumps(plan | {"scenario": settings})))


def evaluate(plan: LinkPlan) -> tuple[Result, str | None]:
    """Runs or predicts one point. Returns its result, and what its rule answers, if it has one."""
    result = measure(plan) if plan.device else predict_plan(plan)
    return result, answers_on(plan.channels) if plan.scenario.rule else None


class Sweep:
    """The points of a grid, the last field varying fastest. All have the seed of ``scenario``.

    They are run on ``device`` or, without one, predicted. ``devices`` are the sizes of it that
    they need, with the first point's first.
    """

    def __init__(
        self,
        scenario: Scenario,
        grid: Mapping[str, Sequence[Any]],
        device: DeviceChoice | None,
    ) -> None:
        grid = checked_grid(grid, "grid")
        if "allocator" in grid:  # Each rule is loaded once, for all its points.
            grid["allocator"] = [Scenario(allocator=each).allocator for each in grid["allocator"]]
        within_limit(
            "the number of points", math.prod(map(len, grid.values())), _MOST_POINTS, "vary less"
        )
        self.keys = list(grid)
        vary = scenario.rebuilt if "architecture" in grid else scenario.replace
        self.points = [
            fit(vary(**dict(zip(grid, values, strict=True))), device)
            for values in itertools.product(*grid.values())
        ]
        if "architecture" in grid and len(grid) > 1:  # Some keys mean nothing to some of them.
            self.points = list(dict.fromkeys(self.points))
        if len(set(self.points)) < len(self.points):
            raise InputError("a key is given the same value twice; list each once")
        self._device = device
        # This refuses a bad point before any work is done.
        uses = []
        devices = {}
        with files_read() as files:
            for plan in map(self._planned, self.points):
                uses.append(plan.use)
                devices[plan.device] = True
        self.devices: list[PlannedDevice] = list(filter(None, devices))
        self._files = digests_of(files)
        self.reused = 0
        warn_of_unused(uses, *self.points)
        if not device and any(point.modulation != "gaussian" for point in self.points):
            warn(
                "analysis sends no data, so bit error rates are only predicted; add "
                f"{setting('device')}"
            )
        self._rules = list(dict.fromkeys(point.rule for point in self.points if point.rule))
        digests: list[str] = []
        for path in dict.fromkeys(point.channel for point in self.points if point.channel):
            digests += map(digest_of, sorted(path.glob("power_*")) if path.is_dir() else [path])
        self._plan = {
            "format": "beambits-sweep",
            "version": VERSION,
            "device": device.identity() if device else "analysis",
            "scenario": scenario.model_dump(mode="json", exclude_unset=True),
            "grid": [
                [key, list(dict.fromkeys(self._cell(point, key) for point in self.points))]
                for key in grid
            ],
            "channel_sha256": digests,
        }
        if self._rules:
            self._plan["rules"] = [rule.stored for rule in self._rules]
        self._journal: Appender | None = None
        self._rows: dict[int, ResultRow] = {}
        self._answers: dict[int, str] = {}
        self._percentiles: dict[int, dict[str, Any]] = {}

    @contextmanager
    def journal(self, folder: Path | None, *, force: bool) -> Iterator[None]:
        """Opens ``folder``, if there is one, and takes up the points of this sweep that it has."""
        if folder is None:
            yield
            return
        check_folder(folder, _FILES, force=True)  # None of them may be an input.
        resuming = not force and (folder / _PLAN).exists()
        whole = self._resume(folder) if resuming else None
        if not resuming:
            claim_folder(folder, _FILES, force=force)
            write_whole(
                folder / _PLAN, to_json(self._plan | {"files": self._files, _ASKS: True}, indent=2)
            )
        with closing(Appender(folder / _JOURNAL, resume_at=whole)) as self._journal:
            yield
        rows = self.rows(folder)
        write_whole(folder / _TABLE, to_csv([list(rows[0]), *(list(row.values()) for row in rows)]))
        write_whole(folder / _PLOT, rows.png())

    def _resume(self, folder: Path) -> int | None:
        """Returns how many bytes of the journal are whole lines."""
        with reading(folder):
            stored = json.loads((folder / _PLAN).read_text())
            # A sweep of an earlier release lists no files, and has only its channel's hash.
            files = stored.pop("files", None)
            work = f"the sweep in {folder}"
            earlier = [Rule.inert(each) for each in stored.get("rules", ())]
            pairs = zip(earlier, self._rules, strict=False)
            rehashed = [new for old, new in pairs if old.name == new.name and old != new]
            if rehashed and stored.pop(_ASKS, False):
                raise changed_rule(rehashed[0], work)
            stored.pop(_ASKS, None)
            if _comparable(stored) != _comparable(json.loads(to_json(self._plan))):
                raise InputError(
                    f"{folder} holds a different sweep; choose another {setting('out')}, or add "
                    f"{setting('force', True)}"
                )
            if files is not None:
                check_unchanged(files, self._files, work)
            elif self._files or self._rules:
                warn(
                    f"{work} is of an earlier release, so only its channel's gains and its rules' "
                    f"own files were checked; if others have changed, add {setting('force', True)}"
                )
            if not (folder / _JOURNAL).exists():
                return None
            lines = (folder / _JOURNAL).read_bytes().split(b"\n")[:-1]
            of_rules: Digests = {}
            for entry in map(json.loads, lines):
                of_rules |= entry.get("files", {})
                # A line that names no modulation has the throughput of Gaussian symbols.
                point = self.points[index := entry["point"]]
                if entry.get("modulation", "gaussian") == point.modulation:
                    self._rows[index] = _with_later_columns(entry["row"], point)
                    if "answers" in entry:
                        self._answers[index] = entry["answers"]
                    if "user_percentiles_bps" in entry:
                        self._percentiles[index] = entry["user_percentiles_bps"]
        check_unchanged(of_rules, {}, work)
        self._ask_rules(work)
        self.reused = self.done
        return sum(len(line) + 1 for line in lines)

    def _ask_rules(self, work: str) -> None:
        """Refuses stored points unless their rules still answer alike.

        An earlier release stored no answers, so a few of its points are predicted again.
        """
        for index, answers in self._answers.items():
            check_answers(self._resolve(self.points[index]).channels, answers, work)
        for rule in self._rules:
            unasked = (at for at in self._rows if at not in self._answers)
            own = [at for at in unasked if self.points[at].rule == rule]
            for index in own[:: -(-len(own) // _PREDICTED_AGAIN) or 1]:
                again = predict_plan(LinkPlan.of(self._resolve(self.points[index]).channels))
                stored = self._rows[index]["sum_rate_bps_hz_predicted"]
                if not math.isclose(again.sum_rate_bps_hz.predicted, stored, rel_tol=1e-3):
                    raise changed_rule(rule, work)

    def check_rules_held(self) -> None:
        """Warns if a rule no longer answers as it did for its first point."""
        for rule in self._rules:
            for index in itertools.islice(
                (i for i in self._answers if self.points[i].rule == rule), 1
            ):
                if answers_on(self._resolve(self.points[index]).channels) != self._answers[index]:
                    warn(
                        f"the rule {rule} answers otherwise than when the sweep began; unless it "
                        "draws random numbers, what it reads has changed, and the rows are mixed"
                    )

    @property
    def done(self) -> int:
        return len(self._rows)

    def remaining(self) -> Iterator[tuple[int, LinkPlan]]:
        """Yields the plans of the unfinished points.

        Channel files are read here, so that workers need no access to them.
        """
        for index, point in enumerate(self.points):
            if index not in self._rows:
                yield index, self._resolve(point)

    def _resolve(self, point: Scenario) -> LinkPlan:
        with reading_again(self._files, "the sweep"):
            return self._planned(point)

    def _planned(self, point: Scenario) -> LinkPlan:
        return plan_channels(open_channels(point), self._device)

    def finish(self, index: int, result: Result, answers: str | None) -> None:
        """Writes down the result of the point ``index``, and what its rule ``answers``."""
        row = result.rows[0]
        entry = {"point": index, "row": row, "modulation": self.points[index].modulation}
        if answers:
            entry["answers"] = self._answers[index] = answers
        if result.user_percentiles_bps:
            entry["user_percentiles_bps"] = vars(result.user_percentiles_bps)
            self._percentiles[index] = vars(result.user_percentiles_bps)
        if self._journal:
            self._journal.write(to_json(entry).encode())
            self._journal.commit()
        self._rows[index] = row

    def rows(self, folder: Path | None) -> SweepResult:
        """Returns the points' rows.

        All have the same keys, though some apply only to a user's rule.
        """
        rows = [
            {key: self._cell(point, key) for key in self.keys} | self._rows[index]
            for index, point in enumerate(self.points)
        ]
        empty = dict.fromkeys(key for row in rows for key in row)
        return SweepResult(
            (empty | row for row in rows),
            self.keys,
            folder and folder / _TABLE,
            self._percentiles,
            self.reused,
        )

    def _cell(self, point: Scenario, key: str) -> Any:
        value = getattr(point, key)
        if isinstance(value, Rule) and sum(each.name == value.name for each in self._rules) > 1:
            return f"{value} #{self._rules.index(value) + 1}"
        return as_text(value) if isinstance(value, Path | Rule | tuple) else value
