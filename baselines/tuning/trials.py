"""Runs the episodes of a search, and keeps them as a sweep does, so that a search can resume."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.contract.sources import add_files
from baselines.environments import make_env, task_of
from baselines.reports.analysis import score_metric
from baselines.sweeps.archive import key_of, open_archive, save_episode
from baselines.sweeps.freshness import reconcile
from baselines.sweeps.jobs import Job
from baselines.sweeps.plan import Entry, Sweep, cases_of, plan
from baselines.sweeps.pools import Runner
from spine_gym import InputError, Task
from spine_gym.envs.registration import TASKS, short_name
from spine_gym.tasks.identity import digest
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS

Options = dict[str, Any]
_FAILURE_LOSS = 100.0


@dataclass(frozen=True)
class Trial:
    """One set of options, tried on some seeds.

    Attributes:
        failed: How many of its episodes failed.
        scores: Each task's score.
        loss: 100 for each failure, plus the mean over tasks of a logarithm. That is of the level
            halfway between the mean episode and the mean of the worst quarter.
        dropped: Whether it did so badly on the first seed that it ran no other.
        tails: On each task, the mean of its worst tenth of episodes.
    """

    options: Options
    failed: int
    scores: dict[str, float]
    loss: float
    traceback: str = ""
    dropped: bool = False
    tails: dict[str, float] = field(default_factory=dict)


class Trials:
    """The episodes of one policy under many sets of options. None is run twice.

    They are kept in a sweep's folder, in which each set of options is a variant of the policy.

    Attributes:
        tasks: Each task's description.
        cpu_seconds: What the episodes that have been asked for took, whenever they ran.
        is_resumed: Whether the folder had episodes that still hold.
    """

    def __init__(
        self, entry: Entry, envs: Sequence[str], env_options: Options, runner: Runner, folder: Path
    ) -> None:
        self.entry, self.env_options, self._runner = entry, env_options, runner
        sweep = Sweep((entry,), tuple(envs), 0, 1, env_options=env_options)
        cases = {env: cases_of(sweep, env) for env in envs}
        self.tasks = {env: own[0].task for env, own in cases.items()}
        shown = [(key, env_options[key]) for key in PRESENTATION_ARGUMENTS if key in env_options]
        identity = repr((entry.source, entry.options, self.tasks, *shown)).encode()
        self._folder = folder / digest(identity)
        self._archive = open_archive(self._folder)
        self._archive.tasks |= self.tasks
        planned, skipped = plan(sweep, cases, runner)
        for item in skipped:
            raise InputError(item["reason"])
        reconcile(self._archive, self._folder, planned, (), runner, print)
        self._archive.save_manifest(self._folder)
        self._jobs = {each.run.env: each.variants[0] for each in planned}
        self._engines = {env: _quickest_engine(env, env_options) for env in envs}
        self._asked: set[tuple[object, ...]] = set()
        self.is_resumed = bool(self._archive.episodes)

    @property
    def cpu_seconds(self) -> float:
        return math.fsum(self._archive.episodes[key]["cpu_time_s"] for key in self._asked)

    def run(
        self, candidates: Sequence[Options], seeds: Sequence[int], is_check: bool = False
    ) -> list[Trial]:
        """A check runs on MuJoCo, as the benchmark does, and a trial on the quickest engine."""
        episodes, crashes = self._archive.episodes, dict[Any, Any]()
        cases = itertools.product(candidates, self.tasks, seeds)
        jobs = {key_of(job.key): job for job in itertools.starmap(self._job, cases)}
        unasked = (key for key in jobs if key not in self._asked)
        waiting = [jobs[key] for key in unasked if key not in episodes or episodes[key]["crashed"]]
        if not is_check:
            waiting = [replace(job, engine=self._engines[job.env]) for job in waiting]
        for job, result in self._runner(waiting):
            run = self._archive.runs[job.policy, job.env]
            if result.skipped:
                raise InputError(result.skipped)
            for name in add_files(run.files, result.files):
                raise InputError(f"{name} changed during the search. Run the command again.")
            self._archive.add(run, [{k: v for k, v in result.record.items() if k != "trace"}])
            save_episode(self._folder, episodes[key_of(job.key)])
            crashes[job.variant] = crashes.get(job.variant) or result.traceback
        self._asked |= jobs.keys()
        return [self._trial(own, seeds, crashes.get(self._variant(own), "")) for own in candidates]

    def harms(self, winner: Trial, given: Trial) -> list[str]:
        """Return each way in which one trial is worse than another."""
        found = ["fails more often"] * (winner.failed > given.failed)
        for env, task in self.tasks.items():
            sign, name = 1 if score_metric(task).better == "lower" else -1, short_name(env)
            if sign * (winner.scores[env] - given.scores[env]) > 0:
                found.append(f"has a worse score on {name}")
            if sign * (winner.tails[env] - given.tails[env]) > 0:
                found.append(f"is worse in its worst episodes of {name}")
        return found

    def _variant(self, options: Options) -> int | str:
        return 0 if options == self.entry.options else repr(sorted(options.items()))

    def _job(self, options: Options, env: str, seed: int) -> Job:
        variant = self._variant(options)
        return replace(self._jobs[env], variant=variant, policy_options=options, seed=seed)

    def _trial(self, options: Options, seeds: Sequence[int], traceback: str) -> Trial:
        failed, scores, tails, logs = 0, {}, {}, []
        for env, task in self.tasks.items():
            keys = (key_of(self._job(options, env, seed).key) for seed in seeds)
            records = [self._archive.episodes[key] for key in keys]
            metric = score_metric(task, records)
            sign = 1 if metric.better == "lower" else -1
            losses = -np.sort(-sign * metric.standings(records))  # From the worst to the best
            tenth, quarter = (float(losses[: -(-len(seeds) // n)].mean()) for n in (10, 4))
            scores[env], tails[env] = metric.score(records), sign * tenth
            # This is the logarithm, less a constant, but it also orders scores below zero.
            logs.append(math.asinh(5e11 * (losses.mean() + quarter) / 2) - sign * math.log(1e12))
            failed += sum(record["failed"] for record in records)
            if not traceback and any(record["crashed"] for record in records):
                traceback = "It crashed, as an earlier trial with the same options did.\n"
        loss = _FAILURE_LOSS * failed + float(np.mean(logs))
        return Trial(options, failed, scores, loss, traceback, tails=tails)


def _quickest_engine(env: str, options: Options) -> str:
    """One robot is faster on the compiled engine only if MuJoCo needs its costliest integrator."""
    task = task_of(make_env(env, options))
    is_slow = env in TASKS and isinstance(task, Task) and task.integrator().name == "RK4"
    return "compiled" if is_slow else "mujoco"
