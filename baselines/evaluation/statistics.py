"""Bootstrap intervals over episodes and training seeds, and paired differences."""

import itertools
import zlib
from collections import defaultdict

import numpy as np

from baselines.documents import Document
from spine_gym._types import Array

RMS = "rms_position_error_mm"
METRICS = (
    *(RMS, "max_position_error_mm", "final_position_error_mm", "max_angle_error_deg"),
    *("return", "failed", "solver_failures", "slack_fraction", "mean_cost"),
    *("mean_tension_n", "max_tension_n", "cable_travel_mm", "step_time_p50_ms", "step_time_p99_ms"),
)
_PAIRED = (RMS, "return")
_RESAMPLES = 5000


class Sample:
    """One policy's episodes on one task: a grid of training seeds by episode seeds.

    Every sample with as many episodes resamples them alike, which is what pairs two policies.
    Training seeds are resampled apart for each policy.
    """

    def __init__(self, records: list[Document]) -> None:
        self._records = sorted(records, key=lambda record: (record["variant"], record["seed"]))
        self.variants = len({record["variant"] for record in records})
        self.episodes = len(records) // self.variants
        self._episode_weights = _weights(self.episodes, 0)
        self._variant_weights = _weights(self.variants, zlib.crc32(records[0]["policy"].encode()))

    def statistic(self, metric: str) -> Array:
        """The mean (for RMS, the root mean square), then its value in each resample."""
        power = 2 if metric == RMS else 1
        values = np.array([record[metric] for record in self._records], dtype=float) ** power
        by_episode = self._variant_weights @ values.reshape(self.variants, self.episodes)
        return np.vecdot(by_episode, self._episode_weights) ** (1 / power)


def leaderboard(episodes: list[Document]) -> list[Document]:
    """A row for each task and policy, ranked by failures and then by RMS error."""
    rows = []
    for env, samples in _samples([e for e in episodes if e["scale"] == 1.0]).items():
        for rank, (policy, sample) in enumerate(_ranked(samples), start=1):
            sizes = {"episodes": sample.episodes, "training_seeds": sample.variants}
            scores = {metric: _interval(sample.statistic(metric)) for metric in METRICS}
            rows.append({"env": env, "rank": rank, "policy": policy} | sizes | scores)
    return rows


def paired_differences(episodes: list[Document]) -> list[Document]:
    """For each two policies on a task, the lower ranked less the higher, on the same episodes."""
    rows = []
    for env, samples in _samples([e for e in episodes if e["scale"] == 1.0]).items():
        draws = {name: {m: s.statistic(m) for m in _PAIRED} for name, s in _ranked(samples)}
        for better, worse in itertools.combinations(draws, 2):
            scores = {m: _interval(draws[worse][m] - draws[better][m]) for m in _PAIRED}
            rows.append({"env": env, "policy": worse, "versus": better} | scores)
    return rows


def robustness(episodes: list[Document]) -> list[Document]:
    """RMS error at each disturbance scale, on the seeds that every scale has."""
    shared = {(e["env"], e["seed"]) for e in episodes if e["scale"] != 1.0}
    rows = []
    for scale in sorted({e["scale"] for e in episodes}):
        chosen = [e for e in episodes if e["scale"] == scale and (e["env"], e["seed"]) in shared]
        for env, samples in _samples(chosen).items():
            for policy, sample in samples.items():
                scores = {metric: _interval(sample.statistic(metric)) for metric in (RMS, "failed")}
                rows.append({"env": env, "policy": policy, "scale": scale} | scores)
    return rows


def _samples(episodes: list[Document]) -> dict[str, dict[str, Sample]]:
    groups: dict[str, dict[str, list[Document]]] = defaultdict(lambda: defaultdict(list))
    for episode in episodes:
        groups[episode["env"]][episode["policy"]].append(episode)
    return {env: {name: Sample(rs) for name, rs in group.items()} for env, group in groups.items()}


def _ranked(samples: dict[str, Sample]) -> list[tuple[str, Sample]]:
    def standing(item: tuple[str, Sample]) -> tuple[float, float]:
        return round(item[1].statistic("failed")[0], 9), item[1].statistic(RMS)[0]

    return sorted(samples.items(), key=standing)


def _weights(count: int, seed: int) -> Array:
    """Equal weights, then the share of each item in each resample."""
    even = np.full(count, 1 / count)
    counts = np.random.default_rng(seed).multinomial(count, even, _RESAMPLES)
    return np.vstack([even, counts / count])


def _interval(statistic: Array) -> dict[str, float]:
    values = (statistic[0], *np.percentile(statistic[1:], (2.5, 97.5)))
    return {k: float(f"{v:.8g}") for k, v in zip(("value", "low", "high"), values, strict=True)}
