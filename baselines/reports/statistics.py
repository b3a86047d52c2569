"""Ranks the policies on a task, and compares each pair on the episodes that they share."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from baselines.evaluation.metrics import FAILED, POLICY_METRICS, worst_episodes
from baselines.reports.intervals import Score, failure_interval
from baselines.storage.documents import Document
from spine_gym.arrays import Array
from spine_gym.tasks.scoring import RETURN, Declared, Metric

_WORST = 3
FINISHED = "finished_"  # Before a metric's name: its value over the episodes that did not fail


class Sample:
    """One policy's episodes on one task: a grid of training seeds by episode seeds.

    A seed that some variant lacks is left out.
    """

    def __init__(self, records: list[Document], seeds: Collection[int] | None = None) -> None:
        self.policy = records[0]["policy"]
        self.variants = len({record["variant"] for record in records})
        by_seed = defaultdict(list)
        for record in records:
            by_seed[record["seed"]].append(record)
        whole = (seed for seed, own in by_seed.items() if len(own) == self.variants)
        self.seeds = sorted(seed for seed in whole if seeds is None or seed in seeds)
        self.records = sorted(
            (record for seed in self.seeds for record in by_seed[seed]),
            key=lambda record: (record["variant"], record["seed"]),
        )
        self.failed = self.grid(record["failed"] for record in self.records)

    def grid(self, values: Iterable[float]) -> Array:
        return np.array(list(values), dtype=float).reshape(self.variants, -1)

    def statistics(self, metrics: Iterable[Metric], finished: bool = False) -> dict[str, Score]:
        """Return each metric as a summary pools it, but for any that older episodes lack.

        With `finished`, the episodes that failed are left out.
        """
        counts, scores = 1 - finished * self.failed, {}
        for metric in (m for m in metrics if all(m.name in record for record in self.records)):
            values = self.grid(record[metric.name] for record in self.records)
            weights = self.grid(metric.weights(self.records)) * counts
            if weights.any():
                own = Score.of(metric, values, weights, 0 * counts, self._most(metric))
                scores[FINISHED * finished + metric.name] = own
        return scores

    def score(self, metric: Metric) -> Score:
        values, middle = self.grid(metric.standings(self.records)), replace(metric, pool="iqm")
        return Score.of(middle, values, np.ones(values.shape), self.failed, self._most(metric))

    def _most(self, metric: Metric) -> float:
        """A share is at most 1, and so is a step's reward unless the episodes show otherwise."""
        if metric.name == RETURN.name and not self.failed.all():
            return float(max(record.get("steps", math.inf) for record in self.records))
        return 1.0 if metric.factor == 100 else math.inf


def samples_of(episodes: Iterable[Document]) -> list[Sample]:
    groups = defaultdict(list)
    for episode in episodes:
        groups[episode["policy"]].append(episode)
    return [sample for sample in map(Sample, groups.values()) if sample.seeds]


def shared_seeds(samples: Sequence[Sample]) -> list[int]:
    """Return the seeds that all the policies have run, leaving aside any policy that crashed."""
    sound = [s for s in samples if not any(r.get("crashed") for r in s.records)] or samples
    return sorted(set.intersection(*(set(sample.seeds) for sample in sound)))


def leaderboard(samples: list[Sample], scoring: Declared, ranking: Metric) -> list[Document]:
    """Return a row for each policy on one task, best first. One that crashed ranks last.

    Policies are scored on the seeds that they share or, if they share none, each on its own.
    """
    shared, ranked = set(shared_seeds(samples)), []
    for whole in samples:
        sample = Sample(whole.records, shared) if shared & set(whole.seeds) else whole
        scores = {"score": sample.score(ranking)}
        scores |= sample.statistics((*scoring.metrics, *POLICY_METRICS))
        scores |= sample.statistics(map(scoring.metric, scoring.headline), finished=True)
        worst = worst_episodes(sample.records, ranking)[:_WORST]
        shown = ("seed", "variant", "failure_reason", *scoring.headline, RETURN.name, ranking.name)
        row: Document = {
            "policy": sample.policy,
            "episodes": len(sample.seeds),
            "training_seeds": sample.variants,
            "crashed": sum(bool(record.get("crashed")) for record in whole.records),
            **{name: score.interval() for name, score in scores.items()},
            "score_metric": ranking.name,
            "failure_rate": failure_interval(sample.failed),
            "episodes_run": len(whole.seeds),
            "seeds": sample.seeds,
            "worst": [{name: record[name] for name in shown} for record in worst],
        }
        ranked.append(((row["crashed"] > 0, scores["score"].standing, sample.failed.mean()), row))
    ranked.sort(key=lambda pair: pair[0])
    return [{"rank": rank} | row for rank, (_, row) in enumerate(ranked, start=1)]


def paired_differences(
    ranked: Sequence[Sample], scoring: Declared, ranking: Metric
) -> list[Document]:
    """For each two policies on a task, the lower ranked less the higher, on shared seeds."""
    headline, rows = list(map(scoring.metric, scoring.headline)), []

    @cache
    def statistics(whole: Sample, seeds: frozenset[int]) -> dict[str, Score]:
        sample = Sample(whole.records, seeds)
        scores = sample.statistics([*headline, ranking, RETURN, FAILED])
        return (
            {"score": sample.score(ranking)} | scores | sample.statistics(headline, finished=True)
        )

    for better, worse in itertools.combinations(ranked, 2):
        if shared := frozenset(better.seeds) & set(worse.seeds):
            first, second = statistics(better, shared), statistics(worse, shared)
            scores = {name: second[name].less(first[name]) for name in first if name in second}
            pair = {"policy": worse.policy, "versus": better.policy, "episodes": len(shared)}
            rows.append(pair | scores)
    return rows


def ties(policy: str, pairs: list[Document]) -> list[str]:
    """Return the policies that are neither clearly better than this one nor clearly worse."""
    return [
        pair["versus" if pair["policy"] == policy else "policy"]
        for pair in pairs
        if policy in (pair["policy"], pair["versus"]) and not pair["score"]["clear"]
    ]


def robustness(episodes: list[Document], scoring: Declared, ranking: Metric) -> list[Document]:
    """One task's score at each disturbance scale, on the seeds that a policy has at them all."""
    metrics, rows = (scoring.metric(scoring.headline[0]), FAILED), []
    curves: dict[str, dict[float, Sample]] = defaultdict(dict)
    for scale in sorted({episode["scale"] for episode in episodes}):
        for sample in samples_of(e for e in episodes if e["scale"] == scale):
            curves[sample.policy][scale] = sample
    for policy, curve in curves.items():
        shared = set.intersection(*(set(sample.seeds) for sample in curve.values()))
        for scale, whole in curve.items() if shared and len(curve) > 1 else ():
            sample = Sample(whole.records, shared)
            scores = sample.statistics(metrics) | {"score": sample.score(ranking)}
            point = {"policy": policy, "scale": scale, "episodes": len(shared)}
            rows.append(point | {name: score.interval() for name, score in scores.items()})
    return rows
