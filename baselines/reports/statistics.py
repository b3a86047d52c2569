"""Bootstrap intervals over episodes and training seeds, and paired differences."""

import itertools
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from scipy.special import betaincinv

from baselines.evaluation.metrics import FAILED, POLICY_METRICS, worst_episodes
from baselines.storage.documents import Document
from spine_gym.arrays import Array
from spine_gym.tasks.scoring import RETURN, Declared, Metric

_RESAMPLES = 5000
_CHUNK_ENTRIES = 2_000_000  # Bounds the memory that resampling takes.
_WORST = 3
FINISHED = "finished_"  # Before a metric's name: its value over the episodes that did not fail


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

    def statistics(self, metrics: Iterable[Metric], finished: bool = False) -> dict[str, Array]:
        """Return each metric's mean (or root mean square), then its value in each resample.

        A metric that the episodes lack, being from an earlier release, is left out. With
        `finished`, so are the episodes that failed.
        """
        kept = [m for m in metrics if all(m.name in record for record in self.records)]
        powers = np.array([[2.0 if metric.pool == "rms" else 1.0] for metric in kept])
        values = np.array([[r[m.name] for r in self.records] for m in kept], dtype=float) ** powers
        weights = np.array([metric.weights(self.records) for metric in kept])
        weights *= [not (finished and record["failed"]) for record in self.records]
        rows = np.vstack([values * weights, weights]).reshape(-1, len(self.seeds))
        by_variant = _resampled(rows, 0).reshape(2, len(kept), self.variants, -1)
        shares = _resampled(np.eye(self.variants), zlib.crc32(self.policy.encode()))
        totals, counts = (by_variant * shares).sum(axis=2)
        means = totals / np.where(counts > 0, counts, np.nan)
        return {m.name: row for m, row in zip(kept, means ** (1 / powers), strict=True)}

    def finished_statistics(self, metrics: Iterable[Metric]) -> dict[str, Array]:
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
                **{name: _interval(statistic) for name, statistic in scores.items()},
                "failure_rate": _failure_rate(sample, _interval(scores[FAILED.name])),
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


def _failure_rate(sample: Sample, resampled: dict[str, float]) -> dict[str, float]:
    """Resampling can say nothing of a failure that never happened, so its interval is widened to
    the exact binomial one (Clopper and Pearson)."""
    count, failed = len(sample.records), sum(record["failed"] for record in sample.records)
    low = betaincinv(failed, count - failed + 1, 0.025) if failed else 0.0
    high = betaincinv(failed + 1, count - failed, 0.975) if failed < count else 1.0
    ends = {"low": min(float(low), resampled["low"]), "high": max(float(high), resampled["high"])}
    return resampled | {name: round(value, 8) for name, value in ends.items()}


def paired_differences(ranked: Sequence[Sample], scoring: Declared) -> list[Document]:
    """For each two policies on a task, the lower ranked less the higher, on shared seeds."""
    headline = list(map(scoring.metric, scoring.headline))

    def statistics(sample: Sample) -> dict[str, Array]:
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
            scores = {
                name: _interval(second[name] - first[name]) for name in first if name in second
            }
            pair = {"policy": worse.policy, "versus": better.policy, "episodes": len(shared)}
            rows.append(pair | scores)
    return rows


def is_clear(difference: Document) -> bool:
    """Whether a paired difference's interval leaves out zero."""
    return bool(difference["low"] > 0 or difference["high"] < 0)


def ties(policy: str, pairs: list[Document], scoring: Declared) -> list[str]:
    """Return the policies that differ clearly from this one in neither failures nor score."""
    return [
        pair["versus" if pair["policy"] == policy else "policy"]
        for pair in pairs
        if policy in (pair["policy"], pair["versus"])
        and not any(is_clear(pair[name]) for name in (FAILED.name, scoring.ranked_by))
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
    values = (statistic[0], *np.percentile(statistic[1:][np.isfinite(statistic[1:])], (2.5, 97.5)))
    return {k: float(f"{v:.8g}") for k, v in zip(("value", "low", "high"), values, strict=True)}
