"""Scores an episode by its task's declared metrics, and summarises several."""

from dataclasses import dataclass

import numpy as np

from baselines.storage.documents import Document
from spine_gym.arrays import Array
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.scoring import EpisodeLog, Metric

FAILED = Metric("failed", "Failed", "%", pool="sum", factor=100, table="results")
# What every kind of task reports of a policy, beside its own metrics.
POLICY_METRICS = (
    FAILED,
    Metric("solver_failures", "Fallback steps", pool="sum", table="compute"),
    Metric("infeasible_steps", "Of them infeasible", pool="sum", table="compute"),
    Metric("filtered_fraction", "Steps filtered", "%", factor=100, table="compute"),
    Metric("step_time_p50_ms", "Step p50", "ms", table="compute"),
    Metric("step_time_p99_ms", "Step p99", "ms", table="compute"),
    Metric("overrun_time_fraction", "Steps over the period", "%", factor=100, table="compute"),
    Metric("reset_time_ms", "Reset", "ms", table="compute"),
)
# The entries of an episode that depend on the machine.
TIMINGS = (*(m.name for m in POLICY_METRICS if "time" in m.name), "episode_time_s", "cpu_time_s")
_SUMMARY_NAMES = {"return": "mean_return", "failed": "failed_episodes"}


@dataclass(frozen=True, eq=False)
class Trajectory(EpisodeLog):
    """An episode, and how the policy fared.

    Attributes:
        traceback: If the policy raised or sent an invalid action, where.
        filtered_steps: Those on which a safety filter changed the command.
    """

    seed: int
    traceback: str
    solver_failures: int
    infeasible_steps: int
    filtered_steps: int
    reset_time: float
    step_times: Array

    @property
    def raised(self) -> bool:
        return bool(self.traceback)


def summary_name(metric: str) -> str:
    return _SUMMARY_NAMES.get(metric, metric)


def episode_metrics(task: BaseTask, episode: Trajectory) -> Document:
    steps = len(episode.rewards)
    return {
        "seed": episode.seed,
        "steps": steps,
        "failed": bool(episode.failure),
        "crashed": episode.raised,
        "failure_reason": episode.failure,
        "solver_failures": episode.solver_failures,
        "infeasible_steps": episode.infeasible_steps,
        "filtered_fraction": episode.filtered_steps / max(steps, 1),
        **{name: float(value) for name, value in task.scoring.score(task, episode).items()},
        **_step_times(episode.step_times, task.dt),
        "reset_time_ms": 1e3 * episode.reset_time,
    }


def summarize(task: BaseTask, episodes: list[Trajectory]) -> Document:
    records = [episode_metrics(task, episode) for episode in episodes]
    summary: Document = {}
    for metric in (*task.scoring.metrics, *POLICY_METRICS):
        value = metric.over(records)
        summary[summary_name(metric.name)] = round(value) if metric.pool == "sum" else value
    worst = worst_episodes(records, task.score_metric)[0]
    summary |= {"score": task.score_metric.score(records), "score_metric": task.score_metric.name}
    times = np.concatenate([episode.step_times for episode in episodes])
    return summary | _step_times(times, task.dt) | {"worst_seed": worst["seed"]}


def worst_episodes(records: list[Document], metric: Metric) -> list[Document]:
    """The episodes from worst to best: failures first, and then by `metric`."""
    sign = 1 if metric.better == "higher" else -1
    return sorted(records, key=lambda record: (not record["failed"], sign * record[metric.name]))


def _step_times(seconds: Array, period: float) -> dict[str, float]:
    median, tail = np.percentile(1e3 * seconds, (50, 99)) if len(seconds) else (0.0, 0.0)
    return {
        "step_time_p50_ms": float(median),
        "step_time_p99_ms": float(tail),
        "overrun_time_fraction": float((seconds > period).sum() / max(len(seconds), 1)),
    }
