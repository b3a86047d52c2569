"""Short trials of a task on plants that have every parameter at an end of its stated range."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spine_gym.arrays import Array
from spine_gym.files.spine_file import STOCK_SPINES, load_spine
from spine_gym.simulation.physics import SinglePhysics
from spine_gym.tasks.episodes import Episodes
from spine_gym.tasks.tracking.reference import Reference
from spine_gym.tasks.tracking.setup import TrackingSetup

_SECONDS = 2.0
_FEWEST_STEPS = 30
_MOST_STEPS = 150
_CORNERS = 4
_MOST_TRIED = 12  # Vertebrae. On a longer spine, a trial of the ranges would take too long.
_overwhelmed: dict[str, bool] = {}
Actor = Callable[[np.ndarray, int], np.ndarray]


class Corners:
    """The plants are drawn here, from fixed seeds. They say nothing of any other episode's.

    Attributes:
        task: The shortened task.
        trials: One for each plant.
    """

    def __init__(self, task: TrackingSetup) -> None:
        steps = int(np.clip(round(_SECONDS / task.dt), _FEWEST_STEPS, _MOST_STEPS))
        part = None
        if whole := task.goal.fixed:  # Its fastest part, and then a pause if it is short
            fastest = int(np.abs(whole.states[:, task.structure.rate_index]).sum(axis=1).argmax())
            first = int(np.clip(fastest - steps // 2, 0, max(whole.steps - steps, 0)))
            rows = whole.rows(first, steps + 1)
            part = Reference(whole.poses[rows], whole.states[rows], whole.times[rows])
        self.task = task = task.with_goal(replace(task.goal, steps=steps, fixed=part))
        self._episodes = Episodes(task, SinglePhysics(task.make_model()))
        ranges = task.uncertainty
        varied = ranges.changes_parameters or ranges.push_force or ranges.motor_lag[1]
        self.trials = range(_CORNERS if varied else 1)

    def run(self, trial: int, start: Callable[[Reference], Actor] | None = None) -> Array:
        """The mean squared position error after each step, which is NaN from any failure on.

        `start` is given the reference, and returns what acts. By default, inverse statics does.
        """
        task = self.task
        episodes = self._episodes
        episodes.corner = trial
        episodes.reset(np.zeros(1, dtype=np.intp), [np.random.default_rng(trial)])
        observations, _ = episodes.observe()
        act = (start or self._open_loop)(episodes.references[0])
        squares = np.full(task.steps, np.nan)
        for step in range(task.steps):
            action = np.asarray(act(observations[0], step), dtype=float)
            outcome = episodes.step(action[None])
            if outcome.terminated[0]:
                break
            observations = outcome.observations
            squares[step] = np.mean(outcome.info["position_error"] ** 2)
        return squares

    def _open_loop(self, reference: Reference) -> Actor:
        static = self.task.feedforward(reference)
        actions = self.task.actions
        robots = self._episodes.robots
        return lambda _, step: actions.action(
            static[step], actions.origin(robots.command[0], static[step])
        )


def warn_if_overwhelmed(task: TrackingSetup) -> None:
    """The Robust ranges follow mass and size alone, and can be too much for a soft robot."""
    spine = task.spine
    ranges = task.uncertainty
    is_stock = spine.name in STOCK_SPINES and spine == load_spine(spine.name)
    if is_stock or spine.num_vertebrae > _MOST_TRIED:
        return
    if (key := repr(task.describe())) not in _overwhelmed:
        corners = Corners(task)
        _overwhelmed[key] = any(np.isnan(corners.run(trial)[-1]) for trial in corners.trials)
    if _overwhelmed[key]:
        warnings.warn(
            f"the Robust ranges do not suit spine {spine.name!r}: at their ends (a payload of "
            f"{ranges.payload[1]:.3g} kg, a push of {ranges.push_force:.3g} N, calibration errors "
            f"of {ranges.calibration_error:.3g} m) it collides or topples in open loop, and "
            "controllers may fail too. Lower disturbance_scale, or raise the pretension.",
            stacklevel=3,
        )
