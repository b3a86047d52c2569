"""One score across tasks, with the performance profile of Agarwal et al. (2021).

On each task, a policy's merit is the ratio of its score to the anchor, taken so that more is
better, times the share of its episodes that did not fail. The aggregate is the geometric mean of
those merits. So 0.5 means half as good as the best baselines, and above the floor no choice of
anchors can change the order of two policies.
"""

from collections.abc import Collection, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np

from baselines.reports.intervals import geometric_mean_interval
from baselines.reports.statistics import Sample
from baselines.storage.documents import Document, read_document
from spine_gym import SUITES
from spine_gym.arrays import Array
from spine_gym.tasks.scoring import Metric

PATH = Path(__file__).with_name("anchors.json")
FLOOR = 0.01  # Of a merit. Without it, one task with no hits would make any aggregate zero.
LEVELS = np.linspace(0.0, 1.25, 51)  # Of the profile


@cache
def anchors() -> Document:
    """Return the "version", and for each of the "tasks" its "metric" and its "best" score."""
    return read_document(PATH, "anchors")


def merit(best: float, metric: Metric, scores: Array | float, failed: Array | float) -> Array:
    """Return scores as ratios to the `best`, times the share that has not `failed`."""
    ratios = best / np.maximum(scores, 1e-12) if metric.better == "lower" else scores / best
    return np.asarray(np.maximum(ratios * (1.0 - failed), FLOOR))


def aggregate(
    metrics: Mapping[str, Metric],
    samples: Mapping[str, Mapping[str, Sample]],
    policies: Collection[str],
    changed: Collection[str] = (),
) -> Document:
    """Return the aggregate of a sweep, or nothing if it has none.

    A sweep that has the whole core suite is judged on that suite alone, and any other on its tasks
    that have anchors. It needs two such tasks, none of them changed, and a policy that ran them
    all. A policy that did not gets a row with no score, after the others.

    Args:
        metrics: What each of the sweep's tasks is scored by, even if no policy could run on it.
        samples: By task and then by policy, the episodes of each run that did not crash.
        changed: The tasks whose settings are not those that the anchors were measured with.
    """
    known, core = anchors()["tasks"], SUITES["core"]
    asked = core if metrics.keys() >= set(core) else metrics
    envs = [env for env in asked if known.get(env, {}).get("metric") == metrics[env].name]
    if len(envs) < 2 or any(env in changed for env in envs):
        return {}
    ranked, unranked = [], []
    for policy in policies:
        ran = {env: samples[env][policy] for env in envs if policy in samples.get(env, {})}
        row: Document = {"policy": policy, "tasks": len(ran)}
        if len(ran) == len(envs):
            ranked.append(row | _scored(ran, metrics))
        else:
            unranked.append(row)
    if not ranked:
        return {}
    ranked.sort(key=lambda row: -row["score"]["value"])
    unranked.sort(key=lambda row: -row["tasks"])
    return {"anchors": anchors()["version"], "tasks": envs, "rows": ranked + unranked}


def _scored(samples: Mapping[str, Sample], metrics: Mapping[str, Metric]) -> Document:
    """Return one policy's aggregate, its mean failure rate and its profile."""
    parts, profiles = [], []
    for env, sample in samples.items():
        metric = metrics[env]
        merit_of = partial(merit, anchors()["tasks"][env]["best"], metric)
        parts.append((sample.score(metric), merit_of))
        merits = merit_of(metric.standings(sample.records), sample.failed.ravel())
        profiles.append((merits > np.maximum(LEVELS, FLOOR)[:, None]).mean(axis=1))
    return {
        "score": geometric_mean_interval(parts),
        "failure_rate": float(np.mean([sample.failed.mean() for sample in samples.values()])),
        "profile": np.mean(profiles, axis=0).round(4).tolist(),
    }
