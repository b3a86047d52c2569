"""Bootstrap intervals over episodes and training seeds, and paired differences."""

import itertools
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from baselines.evaluation.metrics import FAILED, POLICY_METRICS, worst_episodes
from baselines.storage.documents import Document
from spine_gym.arrays import Array
from spine_gym.tasks.scoring import RETURN, Metric, Scoring

_RESAMPLES = 5000
_CHUNK_ENTRIES = 2_000_000  # Bounds the memory that resampling takes.
_WORST = 3


class Sample:
    """One policy's episodes on one task: a grid of training seeds by episode seeds.

    Every sample with as many episodes resamples them alike, which is what pairs two policies.
    Training seeds are resampled apart for each policy. A seed that some variant lacks is left out.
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

    def statistics(self, metrics: Iterable[Metric]) -> dict[str, Array]:
        """Each metric's mean (or root mean square), then its value in each resample.

        A metric that the episodes lack, being from an earlier release, is left out.
        """
        kept = [m for m in metrics if all(m.name in record for record in self.records)]
        powers = np.array([[2.0 if metric.pool == "rms" else 1.0] for metric in kept])
        values = np.array([[r[m.name] for r in self.records] for m in kept], dtype=float) ** powers
        by_variant = _resampled(values.reshape(-1, len(self.seeds)), 0)
        shares = _resampled(np.eye(self.variants), zlib.crc32(self.policy.encode()))
        means = (by_variant.reshape(len(kept), self.variants, -1) * shares).sum(axis=1)
        return {m.name: row for m, row in zip(kept, means ** (1 / powers), strict=True)}


def samples_of(episodes: Iterable[Document]) -> list[Sample]:
    groups = defaultdict(list)
    for episode in episodes:
        groups[episode["policy"]].append(episode)
    return [sample for sample in map(Sample, groups.values()) if sample.seeds]


def leaderboard(samples: list[Sample], scoring: Scoring) -> list[Document]:
    """A row for each policy on one task, best first.

    A policy ranks below the others if it crashed, then if it has fewer seeds, then by failures, and
    then by the task's ranking metric.
    """
    ranking, rows = scoring.metric(scoring.ranked_by), []
    for sample in samples:
        scores = sample.statistics((*scoring.metrics, *POLICY_METRICS))
        worst = worst_episodes(sample.records, ranking)[:_WORST]
        shown = ("seed", "variant", "failure_reason", *scoring.headline, RETURN.name)
        rows.append(
            {
                "policy": sample.policy,
                "episodes": len(sample.seeds),
                "training_seeds": sample.variants,
                "crashed": sum(bool(record.get("crashed")) for record in sample.records),
                **{name: _interval(statistic) for name, statistic in scores.items()},
                "seeds": sample.seeds,
                "worst": [{name: record[name] for name in shown} for record in worst],
            }
        )
    sign = -1 if ranking.better == "higher" else 1

    def standing(row: Document) -> tuple[float, ...]:
        failed = round(row[FAILED.name]["value"], 9)
        return row["crashed"] > 0, -row["episodes"], failed, sign * row[ranking.name]["value"]

    return [{"rank": rank} | row for rank, row in enumerate(sorted(rows, key=standing), start=1)]


def paired_differences(ranked: Sequence[Sample], scoring: Scoring) -> list[Document]:
    """For each two policies on a task, the lower ranked less the higher, on shared seeds."""
    metrics = [*map(scoring.metric, scoring.headline), RETURN]
    whole = {sample.policy: sample.statistics(metrics) for sample in ranked}
    rows = []
    for better, worse in itertools.combinations(ranked, 2):
        if shared := set(better.seeds) & set(worse.seeds):
            first, second = (
                whole[s.policy]
                if len(shared) == len(s.seeds)
                else Sample(s.records, shared).statistics(metrics)
                for s in (better, worse)
            )
            scores = {name: _interval(second[name] - first[name]) for name in first}
            pair = {"policy": worse.policy, "versus": better.policy, "episodes": len(shared)}
            rows.append(pair | scores)
    return rows


def robustness(episodes: list[Document], scoring: Scoring) -> list[Document]:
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
            rows.append(point | {name: _interval(value) for name, value in scores.items()})
    return rows


def _resampled(values: Array, seed: int) -> Array:
    """The mean of each row, then its mean in each resample of the columns."""
    count, rng = values.shape[1], np.random.default_rng(seed)
    even, size = np.full(count, 1 / count), max(1, _CHUNK_ENTRIES // count)
    means = [values @ even[:, None]]
    for start in range(0, _RESAMPLES, size):
        counts = rng.multinomial(count, even, min(size, _RESAMPLES - start))
        means.append(values @ (counts.T / count))
    return np.hstack(means)


def _interval(statistic: Array) -> dict[str, float]:
    values = (statistic[0], *np.percentile(statistic[1:], (2.5, 97.5)))
    return {k: float(f"{v:.8g}") for k, v in zip(("value", "low", "high"), values, strict=True)}
