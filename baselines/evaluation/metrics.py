"""Scores an episode from its true states, and summarises several."""

from dataclasses import dataclass

import numpy as np

from baselines.documents import Document
from spine_gym import Task
from spine_gym._types import AnyArray, Array
from spine_gym.mechanics.structure import structure_of


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One episode, in SI units. Each array has a row for each step taken, recorded after it.

    Attributes:
        failure: Why the episode ended early, or "".
        raised: Whether the cause was an exception from the policy, or an invalid action.
    """

    seed: int
    failure: str
    raised: bool
    solver_failures: int
    times: Array
    states: Array
    target_states: Array
    actions: Array
    rewards: Array
    position_error: Array
    angle_error: Array
    tensions: Array
    rest_lengths: Array
    cable_travel: Array
    slack: AnyArray
    cost: Array
    step_times: Array


def failure_error(task: Task) -> float:
    """Twice the spine's length: more than a spine that is still in one piece can be wrong by."""
    return 2.0 * structure_of(task.spine).length


def episode_metrics(task: Task, episode: Trajectory) -> Document:
    """A failed episode is charged the worst for its last step and for each that it did not take."""
    structure = structure_of(task.spine)

    def charged(values: AnyArray, worst: float) -> Array:
        if not episode.failure:
            return values
        full = np.full((task.steps, *values.shape[1:]), max(worst, values.max(initial=0.0)))
        full[: max(len(values) - 1, 0)] = values[:-1]
        return full

    errors = 1e3 * charged(episode.position_error, failure_error(task))
    overload = min(structure.max_tensions.max(), structure.stiffness.max() * structure.travel)
    tensions = charged(episode.tensions, overload)
    metrics = {
        "return": episode.rewards.sum(),
        "rms_position_error_mm": np.sqrt(np.mean(errors**2)),
        "max_position_error_mm": errors.max(),
        "final_position_error_mm": errors[-1].max(),
        "max_angle_error_deg": np.degrees(charged(episode.angle_error, np.pi).max()),
        "slack_fraction": charged(episode.slack, 1.0).mean(),
        "mean_cost": charged(episode.cost, 1.0).mean(),
        "mean_tension_n": tensions.mean(),
        "max_tension_n": tensions.max(),
        "cable_travel_mm": 1e3 * charged(episode.cable_travel, structure.travel).sum(axis=0).mean(),
    }
    return {
        "seed": episode.seed,
        "steps": len(episode.rewards),
        "failed": bool(episode.failure),
        "failure_reason": episode.failure,
        "solver_failures": episode.solver_failures,
        **{name: float(value) for name, value in metrics.items()},
        **_step_times(episode.step_times),
    }


def summarize(task: Task, episodes: list[Trajectory]) -> Document:
    records = [episode_metrics(task, episode) for episode in episodes]
    column = {key: np.array([record[key] for record in records]) for key in records[0]}
    means = ("slack_fraction", "mean_cost", "mean_tension_n", "cable_travel_mm")
    maxima = ("max_position_error_mm", "max_angle_error_deg", "max_tension_n")
    return {
        "rms_position_error_mm": float(np.sqrt(np.mean(column["rms_position_error_mm"] ** 2))),
        "mean_return": float(column["return"].mean()),
        **{key: float(column[key].mean()) for key in ("final_position_error_mm", *means)},
        **{key: float(column[key].max()) for key in maxima},
        "failed_episodes": int(column["failed"].sum()),
        "solver_failures": int(column["solver_failures"].sum()),
        **_step_times(np.concatenate([episode.step_times for episode in episodes])),
    }


def _step_times(seconds: Array) -> dict[str, float]:
    median, tail = np.percentile(1e3 * seconds, (50, 99)) if len(seconds) else (0.0, 0.0)
    return {"step_time_p50_ms": float(median), "step_time_p99_ms": float(tail)}
