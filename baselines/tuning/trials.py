"""Runs the episodes of a search, and keeps each in a file from which a stopped search resumes."""

import itertools
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.environments import make_env, task_of
from baselines.reports.analysis import scoring_of
from baselines.storage.documents import Document, differences, read_document, write_document
from baselines.sweeps.dependencies import changed_files, named_files
from baselines.sweeps.jobs import Job, Result, software
from baselines.sweeps.plan import Entry
from baselines.sweeps.pools import Runner
from spine_gym import InputError

Options = dict[str, Any]
_FAILURE_LOSS = 100.0


@dataclass(frozen=True)
class Trial:
    """One set of options, tried on some seeds.

    Attributes:
        failed: How many of its episodes failed.
        scores: Each task's ranking metric.
        loss: Combines them. It is 100 for each failure, plus the mean logarithm of the scores.
        dropped: Whether it did so badly on the first seed that it ran no other.
    """

    options: Options
    failed: int
    scores: dict[str, float]
    loss: float
    traceback: str = ""
    dropped: bool = False


class Trials:
    """The episodes of one policy under many sets of options. None is run twice.

    Attributes:
        cpu_seconds: What the episodes that have been asked for took, whenever they ran.
    """

    def __init__(
        self, entry: Entry, envs: Sequence[str], env_options: Options, runner: Runner
    ) -> None:
        self.entry, self.env_options, self._runner = entry, env_options, runner
        self.tasks = {env: task_of(make_env(env, env_options)).describe() for env in envs}
        self._identity = {"policy": entry.source, "tasks": self.tasks, "software": software()}
        self._episodes: dict[str, Document] = {}
        self._files = named_files(entry.options)
        self._asked: set[str] = set()
        self._path: Path | None = None
        self._about: Document = {}

    @property
    def cpu_seconds(self) -> float:
        return float(sum(self._episodes[key]["cpu_seconds"] for key in sorted(self._asked)))

    def keep_in(self, path: Path, about: Document, say: Callable[[str], None]) -> None:
        """Take over the episodes in a file if they still hold. Otherwise move that file aside."""
        self._path, self._about = path, about
        if not path.exists():
            return
        stored = read_document(path, "tuning")
        if cause := self._outdated(stored):
            names = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
            aside = path.rename(next(name for name in names if not name.exists()))
            say(f"Not reusing {path}: {cause}. It moves to {aside}.")
        else:
            self._episodes, self._files = stored["finished"], stored["files"]
            say(f"Reusing up to {len(self._episodes):,} finished episodes from {path}.")

    def save(self, **found: Any) -> None:
        self._about |= found
        if self._path:
            kept = {"identity": self._identity, "files": self._files, "finished": self._episodes}
            write_document(self._path, "tuning", self._about | kept)

    def run(self, candidates: Sequence[Options], seeds: Sequence[int]) -> list[Trial]:
        cases = list(itertools.product(self.tasks, seeds))
        jobs = {_key(own, *case): self._job(own, *case) for own in candidates for case in cases}
        crashes = {}
        waiting = [
            job
            for key, job in jobs.items()
            if key not in self._episodes
            or (self._episodes[key]["crashed"] and key not in self._asked)
        ]
        for job, result in self._runner(waiting):
            self._note_files(result)
            self._episodes[_key(job.policy_options, job.env, job.seed)] = self._summary(job, result)
            if result.traceback:
                crashes[_key(job.policy_options)] = result.traceback
            self.save()
        self._asked |= jobs.keys()
        return [self._trial(own, seeds, crashes.get(_key(own), "")) for own in candidates]

    def _job(self, options: Options, env: str, seed: int) -> Job:
        label, source, task = self.entry.label, self.entry.source, self.tasks[env]
        return Job(label, 0, env, 1.0, seed, source, options, self.env_options, task, software())

    def _summary(self, job: Job, result: Result) -> Document:
        if result.skipped:
            raise InputError(result.skipped)
        scoring = scoring_of(job.task)
        names = ("failed", "crashed", scoring.ranked_by, scoring.metric(scoring.ranked_by).weight)
        kept = {name: result.record[name] for name in names if name}
        return kept | {"cpu_seconds": round(result.cpu_seconds, 3)}

    def _note_files(self, result: Result) -> None:
        for name, known in result.usage.read.items():
            if self._files.setdefault(name, known) != known:
                raise InputError(
                    f"{name} changed during the search, or a worker has another copy. Run the "
                    "command again."
                )

    def _trial(self, options: Options, seeds: Sequence[int], traceback: str) -> Trial:
        failed, scores, logs = 0, {}, []
        for env, task in self.tasks.items():
            records = [self._episodes[_key(options, env, seed)] for seed in seeds]
            metric = scoring_of(task).metric(scoring_of(task).ranked_by)
            scores[env] = metric.over(records)
            # This is the logarithm, less a constant, but it also orders scores below zero.
            level = math.asinh(5e11 * scores[env]) - math.log(1e12)
            logs.append(level if metric.better == "lower" else -level)
            failed += sum(record["failed"] for record in records)
            if not traceback and any(record["crashed"] for record in records):
                traceback = "It crashed, as an earlier trial with the same options did.\n"
        return Trial(
            options, failed, scores, _FAILURE_LOSS * failed + float(np.mean(logs)), traceback
        )

    def _outdated(self, stored: Document) -> str:
        if "identity" not in stored:
            return "an earlier release wrote it"
        own = ("policy_options", "search", "seed", "episodes")
        before, now = ({key: each.get(key) for key in own} for each in (stored, self._about))
        now = json.loads(json.dumps(now | self._identity, default=str))
        if changed := differences(before | stored["identity"], now):
            return changed[0]
        if changed := changed_files(stored["files"]):
            return f"{changed[0]} has changed"
        # As a sweep does, it runs one episode again, to catch a change that no file shows.
        for key, old in itertools.islice(stored["finished"].items(), 1):
            _, env, seed = json.loads(key)
            for job, result in self._runner([self._job(self.entry.options, env, seed)]):
                same = self._summary(job, result) | {"cpu_seconds": old["cpu_seconds"]} == old
                if not same or result.usage.read.keys() - stored["files"].keys():
                    return f"seed {seed} now gives another result"
        return ""


def _key(options: Options, env: str = "", seed: int | None = None) -> str:
    return json.dumps([repr(sorted(options.items())), env, seed])
