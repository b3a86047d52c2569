"""Ranks the policies on a task, and compares each pair on the episodes that they share."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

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

    def grid(self, values: Iterable[float]) -> Array:
        return np.array(list(values), dtype=float).reshape(self.variants, -1)

    def statistics(self, metrics: Iterable[Metric], finished: bool = False) -> dict[str, Score]:
        """Return each metric's mean, or its root mean square.

        A metric that the episodes lack, being from an earlier release, is left out. With
        `finished`, so are the episodes that failed.
        """
        counts = self.grid(not (finished and record["failed"]) for record in self.records)
        scores = {}
        for metric in (m for m in metrics if all(m.name in record for record in self.records)):
            values = self.grid(record[metric.name] for record in self.records)
            weights = self.grid(metric.weights(self.records)) * counts
            power = 2.0 if metric.pool == "rms" else 1.0
            scores[metric.name] = Score.of(values, weights if weights.any() else counts, power)
        return scores

    def finished_statistics(self, metrics: Iterable[Metric]) -> dict[str, Score]:
        """Return the same over the episodes that did not fail, or nothing if all of them did."""
        if all(record["failed"] for record in self.records):
            return {}
        return {FINISHED + name: row for name, row in self.statistics(metrics, True).items()}


def samples_of(episodes: Iterable[Document]) -> list[Sample]:
    groups = defaultdict(list)
    for episode in episodes:
        groups[episode["policy"]].append(episode)
    return [sample for sample in map(Sample, groups.values()) if sample.seeds]


def shared_seeds(samples: Sequence[Sample]) -> list[int]:
    """Return the seeds that all the policies have run, leaving aside any policy that crashed."""
    sound = [s for s in samples if not any(r.get("crashed") for r in s.records)] or samples
    return sorted(set.intersection(*(set(sample.seeds) for sample in sound)))


def leaderboard(samples: list[Sample], scoring: Declared) -> list[Document]:
    """Return a row for each policy on one task, best first.

    Policies are scored on the seeds that they share or, if they share none, each on its own. One
    that crashed ranks last. The others rank by failures, and then by the task's ranking metric.
    """
    ranking, headline = (
        scoring.metric(scoring.ranked_by),
        list(map(scoring.metric, scoring.headline)),
    )
    shared, rows = set(shared_seeds(samples)), []
    for whole in samples:
        sample = Sample(whole.records, shared) if shared & set(whole.seeds) else whole
        scores = sample.statistics((*scoring.metrics, *POLICY_METRICS))
        scores |= sample.finished_statistics(headline)
        worst = worst_episodes(sample.records, headline[0])[:_WORST]
        shown = ("seed", "variant", "failure_reason", *scoring.headline, RETURN.name)
        rows.append(
            {
                "policy": sample.policy,
                "episodes": len(sample.seeds),
                "training_seeds": sample.variants,
                "crashed": sum(bool(record.get("crashed")) for record in whole.records),
                **{name: score.interval() for name, score in scores.items()},
                "failure_rate": failure_interval(sample.grid(r["failed"] for r in sample.records)),
                "episodes_run": len(whole.seeds),
                "seeds": sample.seeds,
                "worst": [{name: record[name] for name in shown} for record in worst],
            }
        )
    sign = -1 if ranking.better == "higher" else 1

    def standing(row: Document) -> tuple[float, ...]:
        failed = round(row[FAILED.name]["value"], 9)
        return row["crashed"] > 0, failed, sign * row[ranking.name]["value"]

    return [{"rank": rank} | row for rank, row in enumerate(sorted(rows, key=standing), start=1)]


def paired_differences(ranked: Sequence[Sample], scoring: Declared) -> list[Document]:
    """For each two policies on a task, the lower ranked less the higher, on shared seeds."""
    headline = list(map(scoring.metric, scoring.headline))

    def statistics(sample: Sample) -> dict[str, Score]:
        return sample.statistics([*headline, RETURN, FAILED]) | sample.finished_statistics(headline)

    whole, rows = {sample.policy: statistics(sample) for sample in ranked}, []
    for better, worse in itertools.combinations(ranked, 2):
        if shared := set(better.seeds) & set(worse.seeds):
            first, second = (
                whole[s.policy]
                if len(shared) == len(s.seeds)
                else statistics(Sample(s.records, shared))
                for s in (better, worse)
            )
            scores = {name: second[name].less(first[name]) for name in first if name in second}
            pair = {"policy": worse.policy, "versus": better.policy, "episodes": len(shared)}
            rows.append(pair | scores)
    return rows


def ties(policy: str, pairs: list[Document], scoring: Declared) -> list[str]:
    """Return the policies that differ clearly from this one in neither failures nor score."""
    return [
        pair["versus" if pair["policy"] == policy else "policy"]
        for pair in pairs
        if policy in (pair["policy"], pair["versus"])
        and not any(pair[name]["clear"] for name in (FAILED.name, scoring.ranked_by))
    ]


def robustness(episodes: list[Document], scoring: Declared) -> list[Document]:
    """One task's first headline metric at each disturbance scale.

    Each policy's curve is on the seeds that it has at all its scales.
    """
    metrics, rows = (scoring.metric(scoring.headline[0]), FAILED), []
    curves: dict[str, dict[float, Sample]] = defaultdict(dict)
    for scale in sorted({episode["scale"] for episode in episodes}):
        for sample in samples_of(e for e in episodes if e["scale"] == scale):
            curves[sample.policy][scale] = sample
    for policy, curve in curves.items():
        shared = set.intersection(*(set(sample.seeds) for sample in curve.values()))
        for scale, sample in curve.items() if shared and len(curve) > 1 else ():
            scores = Sample(sample.records, shared).statistics(metrics)
            point = {"policy": policy, "scale": scale, "episodes": len(shared)}
            rows.append(point | {name: score.interval() for name, score in scores.items()})
    return rows
