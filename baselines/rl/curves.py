"""Periodic evaluation during training, and the learning curve that it draws."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.rl.agent import Actor, Agent
from baselines.storage.documents import Document
from spine_gym.files.text import atomic_path, write_csv
from spine_gym.tasks.scoring import Metric

_FIRST_SEED = 900  # A tuning seed: results are reported on seeds from 1000 up.


def score_agent(agent: Agent, envs: Any) -> dict[str, float]:
    """Run one episode in each of a vector environment's members, without exploration."""
    observations, _ = envs.reset(seed=_FIRST_SEED)
    alive, total, squares = np.ones(envs.num_envs, dtype=bool), 0.0, []
    scoring, actor = envs.task.scoring, Actor(agent, envs.num_envs)
    for step in range(envs.task.steps):
        observations, rewards, terminated, _, info = envs.step(actor(observations, step))
        alive &= ~terminated
        total += rewards @ alive
        errors, worst = scoring.step_errors(envs.task, info)
        squares.append(np.where(alive[:, None], errors, worst) ** 2)
    return {
        "mean_return": float(total / envs.num_envs),
        scoring.headline[0]: float(np.sqrt(np.mean(squares))),
        "failed_episodes": int((~alive).sum()),
    }


def write_curve(curve: list[Document], folder: Path, title: str, error: Metric) -> None:
    write_csv(folder / "curve.csv", [list(curve[0]), *(list(row.values()) for row in curve)])
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    figure.suptitle(title)
    labels = {"mean_return": "Mean return", error.name: error.heading}
    for axes, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        axes.plot([row["steps"] for row in curve], [row[key] for row in curve], marker="o")
        axes.set(xlabel="Environment steps", ylabel=label)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    axes.set_yscale("log")
    with atomic_path(folder / "curve.png") as scratch:
        figure.savefig(scratch, dpi=110)
