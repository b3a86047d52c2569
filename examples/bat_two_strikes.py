"""A slow planner for TrunkBat, which also gets ready for the strike after this one.

With no hidden errors, it shows how many hits are possible beyond those of `mppi`.

spine-gym evaluate --env TrunkBat --policy examples/bat_two_strikes.py:TwoStrikes --episodes 20 \\
    --env-option disturbance_scale=0
"""

from typing import Any

import numpy as np

from baselines.planning import TipMppi
from spine_gym import Prediction, Task

OPTIONS = {"samples": 128, "horizon": 1.1, "spacing": 7, "noise": 0.4, "temperature": 0.08}
READINESS = 0.3  # The weight of the next strike
STRIKE_SPEED = 0.8  # m/s: the tip should move this fast towards the ball when they meet.


class TwoStrikes(TipMppi):
    def __init__(self, task: Task, **options: Any) -> None:
        super().__init__(task, **OPTIONS | options)

    def _command(self, seen: Any, step: int) -> np.ndarray | None:
        """Improve the plan twice in each step."""
        super()._command(seen, step)
        return super()._command(seen, step)

    def _pass_costs(self, predicted: Prediction, distances: np.ndarray) -> np.ndarray:
        task, steps = self.task, np.arange(len(distances))[:, None]
        gaps, seconds = task.lures(predicted)["strike"][1:], task.dt * steps
        passes = np.maximum(distances, 0.6 * task.hit_radius) + self.settings.effort * seconds
        nearest, misses = passes.argmin(axis=0), distances.min(axis=0) > task.hit_radius
        first = np.where(steps <= nearest, gaps, np.inf).min(axis=0)
        speeds = np.diff(predicted.positions[..., -1, 0], axis=0) / task.dt
        meetings = gaps + 0.06 * np.maximum(STRIKE_SPEED - speeds, 0.0) + 0.15 * seconds
        is_later = steps >= np.minimum(nearest + 3, steps[-1])
        second = np.where(is_later, meetings, np.inf).min(axis=0)
        costs = passes.min(axis=0) + self.settings.lure * first * misses + READINESS * second
        return np.asarray(costs)
