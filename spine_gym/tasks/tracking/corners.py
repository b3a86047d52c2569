"""Short trials of a task on plants that have every parameter at an end of its stated range."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from spine_gym.arrays import Array
from spine_gym.simulation.physics import SinglePhysics
from spine_gym.tasks.tracking.reference import Reference

if TYPE_CHECKING:
    from spine_gym.tasks.tracking.task import Task

_SECONDS, _FEWEST_STEPS, _MOST_STEPS = 2.0, 30, 150
_CORNERS = 4
Actor = Callable[[np.ndarray, int], np.ndarray]


class Corners:
    """The plants are drawn here, from fixed seeds. They say nothing of any other episode's.

    Attributes:
        task: The shortened task.
        trials: One for each plant.
    """

    def __init__(self, task: "Task") -> None:
        self.task = task = copy.copy(task)
        task.steps = int(np.clip(round(_SECONDS / task.dt), _FEWEST_STEPS, _MOST_STEPS))
        if whole := task.fixed_reference:  # Its fastest part, and then a pause if it is short
            fastest = int(np.abs(whole.states[:, task.structure.rate_index]).sum(axis=1).argmax())
            first = int(np.clip(fastest - task.steps // 2, 0, max(whole.steps - task.steps, 0)))
            rows = whole.rows(first, task.steps + 1)
            task.fixed_reference = Reference(
                whole.poses[rows], whole.states[rows], whole.times[rows]
            )
        self._episodes = task.make_episodes(SinglePhysics(task.make_model()))
        ranges = task.uncertainty
        varied = ranges.changes_parameters or ranges.push_force or ranges.motor_lag[1]
        self.trials = range(_CORNERS if varied else 1)

    def run(self, trial: int, start: Callable[[Reference], Actor] | None = None) -> Array:
        """The mean squared position error after each step, which is NaN from any failure on.

        `start` is given the reference, and returns what acts. By default, inverse statics does.
        """
        task, episodes = self.task, self._episodes
        episodes.draw_plant.corner = trial
        episodes.reset(np.zeros(1, dtype=np.intp), [np.random.default_rng(trial)])
        observations, _ = episodes.observe(fresh=np.ones(1, dtype=bool))
        act = (start or self._open_loop)(episodes.now.references[0])
        squares = np.full(task.steps, np.nan)
        for step in range(task.steps):
            action = np.asarray(act(observations[0], step), dtype=float)
            observations, _, terminated, _, info = episodes.step(action[None])
            if terminated[0]:
                break
            squares[step] = np.mean(info["position_error"] ** 2)
        return squares

    def _open_loop(self, reference: Reference) -> Actor:
        static = self.task.feedforward(reference)
        return lambda observation, step: self._episodes.action_for(static[step])
