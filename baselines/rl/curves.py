"""Periodic evaluation during training, and the learning curve that it draws."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.agents.agent import Actor, Agent
from baselines.environments import columns_of
from baselines.rl.batches import one_info
from baselines.storage.documents import Document
from spine_gym.envs.single import Step
from spine_gym.files.text import atomic_path, write_csv
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.scoring import RETURN, SETTLED, EpisodeLog, Metric

FIRST_CURVE_SEED = 900  # A tuning seed: results are reported on seeds from 1000 up.


def curve_metrics(task: BaseTask) -> list[Metric]:
    """Return a curve's columns: the first headline metric, any settled error, and the score."""
    lead, ranking = task.scoring.metric(task.scoring.headline[0]), task.score_metric
    lead = replace(RETURN, name="mean_return", label="Mean return") if lead == RETURN else lead
    return [lead, *[SETTLED] * (ranking == SETTLED), replace(ranking, name="score")]


def curve_metric(task: BaseTask, rows: Iterable[Document]) -> Metric:
    """Return the score or, if some rows of curves lack it as older ones do, the headline metric."""
    return curve_metrics(task)[-1 if all("score" in row for row in rows) else 0]


def score_agent(agent: Agent, envs: Any) -> dict[str, float]:
    """Run one episode in each of a vector environment's members, without exploration."""
    count, task = envs.num_envs, envs.task
    observations, info = envs.reset(seed=FIRST_CURVE_SEED)
    references, actor = envs.references, Actor(agent, count)
    paths = [
        [Step(None, observations[i], 0.0, s, one_info(info, i))] for i, s in enumerate(envs.states)
    ]
    running, failures = np.ones(count, dtype=bool), [""] * count
    for step in range(task.steps):
        actions = actor(observations, step)
        observations, rewards, terminated, truncated, info = envs.step(actions)
        states, ended = envs.states, terminated | truncated
        for i in np.flatnonzero(running).tolist():
            paths[i].append(
                Step(actions[i], observations[i], rewards[i], states[i], one_info(info, i))
            )
            failures[i] = "failed" * bool(terminated[i])
        if not (running := running & ~ended).any():
            break
        if ended.any():
            observations = envs.reset(options={"reset_mask": ended})[0]
    records = []
    for reference, path, failure in zip(references, paths, failures, strict=True):
        rewards = np.array([each.reward for each in path[1:]])
        log = EpisodeLog(failure, rewards=rewards, **columns_of(task, reference, path))
        records.append(
            task.scoring.score(task, log) | {"mean_return": rewards.sum(), "failed": bool(failure)}
        )
    lead, *others, _ = curve_metrics(task)
    scores = {"mean_return": float(np.mean([record["mean_return"] for record in records]))}
    scores |= {lead.name: lead.over(records), "failed_episodes": sum(map(bool, failures))}
    return (
        scores
        | {m.name: m.over(records) for m in others}
        | {"score": task.score_metric.score(records)}
    )


def write_curve(curve: list[Document], folder: Path, title: str, error: Metric) -> None:
    write_csv(folder / "curve.csv", [list(curve[0]), *(list(row.values()) for row in curve)])
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    figure.suptitle(title)
    labels = {"mean_return": "Mean return", error.name: error.heading}
    for axes, (key, label) in zip(
        figure.subplots(1, len(labels), squeeze=False)[0], labels.items(), strict=True
    ):
        axes.plot([row["steps"] for row in curve], [row[key] for row in curve], marker="o")
        axes.set(xlabel="Environment steps", ylabel=label)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    if error.better == "lower":
        axes.set_yscale("log")
    with atomic_path(folder / "curve.png") as scratch:
        figure.savefig(scratch, dpi=110)
