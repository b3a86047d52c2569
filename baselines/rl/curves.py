"""Periodic evaluation during training, and the learning curve that it draws."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.agents.agent import Actor, Agent
from baselines.storage.documents import Document
from spine_gym.files.text import atomic_path, write_csv
from spine_gym.tasks.scoring import RETURN, Metric, Scoring

_FIRST_SEED = 900  # A tuning seed: results are reported on seeds from 1000 up.


def curve_metric(scoring: Scoring) -> Metric:
    """Return the metric that a curve shows: the task's error or, if it has none, the return."""
    if scoring.has_step_errors:
        return scoring.metric(scoring.headline[0])
    return replace(RETURN, name="mean_return", label="Mean return")


def score_agent(agent: Agent, envs: Any) -> dict[str, float]:
    """Run one episode in each of a vector environment's members, without exploration."""
    observations, _ = envs.reset(seed=_FIRST_SEED)
    running, failed = np.ones(envs.num_envs, dtype=bool), np.zeros(envs.num_envs, dtype=bool)
    scoring, actor, total, squares = envs.task.scoring, Actor(agent, envs.num_envs), 0.0, []
    for step in range(envs.task.steps):
        observations, rewards, terminated, truncated, info = envs.step(actor(observations, step))
        total += rewards @ running
        failed |= running & terminated
        if scoring.has_step_errors:
            errors, worst = scoring.step_errors(envs.task, info)
            squares.append((np.where(failed[:, None], worst, errors) ** 2)[running | failed])
        running &= ~(terminated | truncated)
        if not running.any() and not failed.any():
            break
    scores = {"mean_return": float(total / envs.num_envs)}
    if squares:
        scores[scoring.headline[0]] = float(np.sqrt(np.mean(np.concatenate(squares))))
    return scores | {"failed_episodes": int(failed.sum())}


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
