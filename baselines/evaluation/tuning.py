"""Searches a policy's options with CMA-ES, on tuning seeds only."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.evaluation.analysis import scoring_of
from baselines.evaluation.jobs import Job, software
from baselines.evaluation.plan import Entry
from baselines.evaluation.pools import Runner
from baselines.evaluation.rollout import FIRST_REPORT_SEED, make_env, prepare_or_fail
from baselines.storage.documents import Document
from spine_gym import InputError
from spine_gym.checks import check_number


@dataclass(frozen=True)
class Range:
    """The values that an option may take.

    They are whole if both ends are, and spread logarithmically if the ends are positive and a
    factor of 20 or more apart.
    """

    low: float
    high: float

    @classmethod
    def parse(cls, name: str, value: Any) -> "Range":
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise InputError(f"--search needs NAME=LOW,HIGH, got {name}={value!r}.")
        low = check_number(f"the lower end of {name}", value[0], -math.inf)
        check_number(f"the upper end of {name}", value[1], low, above=True)
        return cls(*value)

    @property
    def _logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 20 * self.low

    def value(self, share: float) -> float:
        value = self.low + share * (self.high - self.low)
        if self._logarithmic:
            value = self.low * (self.high / self.low) ** share
        whole = isinstance(self.low, int) and isinstance(self.high, int)
        return round(value) if whole else float(f"{value:.4g}")

    def share(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self._logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Trial:
    """Attributes: `scores` has each task's ranking metric, and `loss` combines them."""

    options: dict[str, Any]
    failed: int
    scores: dict[str, float]
    loss: float
    traceback: str = ""


class Tuner:
    """Trials rank as the benchmark does: by failures, then by each task's ranking metric."""

    def __init__(
        self,
        entry: Entry,
        envs: tuple[str, ...],
        options: dict[str, Any],
        seeds: range,
        runner: Runner,
    ) -> None:
        if seeds[-1] >= FIRST_REPORT_SEED:
            raise InputError(
                f"seeds from {FIRST_REPORT_SEED} up are for reporting, and tuning would reach "
                f"{seeds[-1]}. Lower --seed or --episodes."
            )
        self._entry, self._options, self._seeds, self._runner = entry, options, seeds, runner
        self._tasks = {env: make_env(env, options).task.describe() for env in envs}

    def search(
        self, ranges: dict[str, Range], budget: int, seed: int, spread: float
    ) -> Iterator[Trial]:
        """The first trial is the policy as it was given."""
        import cma

        given = self._entry.options
        yield from self._tried([given])
        start = self._start(ranges)
        padding = [0.5] * (len(start) == 1)  # CMA-ES needs two dimensions.
        settings = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(start + padding, spread, settings)
        while budget > 0:
            points = strategy.ask()[:budget]
            values = (zip(ranges.items(), point, strict=False) for point in points)
            trials = self._tried([given | {n: own.value(x) for (n, own), x in v} for v in values])
            yield from trials
            if (budget := budget - len(points)) > 0:
                strategy.tell(points, [trial.loss for trial in trials])

    def _start(self, ranges: dict[str, Range]) -> list[float]:
        """Each option as it was given, or as in the policy's `settings`, or else mid-range."""
        entry, env = self._entry, next(iter(self._tasks))
        _, policy = prepare_or_fail(env, self._options, entry.source, entry.options)
        settings = getattr(policy, "settings", None)
        values = (entry.options.get(name, getattr(settings, name, None)) for name in ranges)
        return [
            own.share(value) if isinstance(value, int | float) else 0.5
            for own, value in zip(ranges.values(), values, strict=True)
        ]

    def _tried(self, candidates: list[dict[str, Any]]) -> list[Trial]:
        entry, versions = self._entry, software()
        jobs = (
            Job(
                entry.label,
                index,
                env,
                1.0,
                seed,
                entry.source,
                options,
                self._options,
                task,
                versions,
            )
            for index, options in enumerate(candidates)
            for env, task in self._tasks.items()
            for seed in self._seeds
        )
        records: dict[tuple[int, str], list[Document]] = defaultdict(list)
        crashes: dict[int, str] = {}
        for job, result in self._runner(jobs):
            if result.skipped:
                raise InputError(result.skipped)
            records[job.variant, job.env].append(result.record)
            crashes[job.variant] = result.traceback or crashes.get(job.variant, "")
        trials = []
        for index, options in enumerate(candidates):
            failed, scores, logs = 0, {}, []
            for env, task in self._tasks.items():
                own = sorted(records[index, env], key=lambda record: record["seed"])
                metric = scoring_of(task).metric(scoring_of(task).ranked_by)
                scores[env] = metric.pooled(np.array([record[metric.name] for record in own]))
                logs.append(
                    math.log(max(scores[env], 1e-12)) * (1 if metric.better == "lower" else -1)
                )
                failed += sum(record["failed"] for record in own)
            trials.append(
                Trial(options, failed, scores, 100 * failed + float(np.mean(logs)), crashes[index])
            )
        return trials
