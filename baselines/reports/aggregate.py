"""One score across tasks, with the profile and the probabilities of Agarwal et al. (2021).

On each task, 0 is the score of `hold` and 1 is that of the best baseline when the anchors were
frozen. Errors are placed between the two on a logarithmic scale. Nothing counts for less than 0,
which is also what a skipped task or a crash counts for, so neither can be a gain. The aggregate is
the mean over the tasks.
"""

from collections.abc import Collection, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np

from baselines.reports.intervals import mean_interval
from baselines.reports.statistics import Sample
from baselines.storage.documents import Document, read_document
from spine_gym import SUITES
from spine_gym.arrays import Array
from spine_gym.tasks.scoring import Metric

PATH = Path(__file__).with_name("anchors.json")
LEVELS = np.linspace(0.0, 1.25, 51)  # Of the profile


@cache
def anchors() -> Document:
    """Return the "version", and for each of the "tasks" its "metric" and its "hold" and "best"."""
    return read_document(PATH, "anchors")


def scaled(anchor: Document, metric: Metric, values: Array | float) -> Array:
    """Return values of a task's metric on the common scale."""
    zero, one, own = (
        np.log(np.maximum(each, 1e-12)) if metric.better == "lower" else np.asarray(each)
        for each in (anchor["hold"], anchor["best"], values)
    )
    return np.asarray(np.maximum((own - zero) / (one - zero), 0.0))


def aggregate(
    metrics: Mapping[str, Metric],
    samples: Mapping[str, Mapping[str, Sample]],
    policies: Collection[str],
) -> Document:
    """Return the aggregate of a sweep, or nothing if fewer than two of its tasks have anchors.

    A sweep that has the whole core suite is judged on that suite alone.

    Args:
        metrics: What each of the sweep's tasks is scored by, even if no policy could run on it.
        samples: By task and then by policy, the episodes of each run that did not crash.
    """
    known, core = anchors()["tasks"], SUITES["core"]
    asked = core if metrics.keys() >= set(core) else metrics
    envs = [env for env in asked if known.get(env, {}).get("metric") == metrics[env].name]
    rows: list[Document] = []
    for policy in policies if len(envs) > 1 else ():
        parts, profile = [], np.zeros(len(LEVELS))
        for env in (env for env in envs if policy in samples.get(env, {})):
            sample, metric = samples[env][policy], metrics[env]
            scale = partial(scaled, known[env], metric)
            parts.append((sample.score(metric), scale))
            each = scale(metric.standings(sample.records)) * (1 - sample.failed.ravel())
            profile += (each > LEVELS[:, None]).mean(axis=1) / len(envs)
        score, shares = mean_interval(parts, len(envs)), profile.round(4).tolist()
        rows.append({"policy": policy, "score": score, "tasks": len(parts), "profile": shares})
    rows.sort(key=lambda row: -row["score"]["value"])
    return {"anchors": anchors()["version"], "tasks": envs, "rows": rows} if rows else {}
