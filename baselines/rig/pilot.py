"""A policy on its way along a rig's reference, from one start or restart."""

from typing import Any, cast

import numpy as np

from baselines.contract.policy import Policy, can_follow
from baselines.controller.window import Window
from baselines.rig.sensors import Seen
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.tasks.tracking.observations import previews
from spine_gym.tasks.tracking.reference import make_reference

_AHEAD_SECONDS, _AHEAD_STEPS = 0.2, 14  # As far as any of our controllers reads the reference
_TOP_SPEED = 0.6  # Of a live target, in lengths of the spine per second


class Pilot:
    """Resets the policy, which then expects the spine at rest under `first_command`.

    Args:
        poses: The whole reference or, with `is_live`, the one pose at which it starts.

    Attributes:
        goal: Where a live target is heading.
        steps: How many it has taken.
    """

    def __init__(self, task: Task, policy: Policy, poses: Array, is_live: bool) -> None:
        self._task, self._policy, self._poses, self._is_live = task, policy, poses, is_live
        ahead = task.uncertainty.delay_steps + max(round(_AHEAD_SECONDS / task.dt), _AHEAD_STEPS)
        self._window, self.goal, self.steps = Window(poses[0], task.dt, ahead), poses[0], 0
        self._window.along(poses)
        self._use(self._window.values if can_follow(policy) else poses)
        policy.reset(self._reference, np.random.default_rng(0))
        self.first_command = self._feedforward[0].copy()

    @property
    def target(self) -> Array:
        return np.array(self._reference.poses[min(self._window.step, self._reference.steps)])

    def command(self, seen: Seen, last: Array) -> Array:
        """Take one step. An action that is not valid leaves the last command in force."""
        task, window = self._task, self._window
        if window.is_due and can_follow(self._policy):
            self._move_window()
        step = min(window.step, self._reference.steps)
        target = self._reference.poses[step]
        values = seen | {"rest_lengths": last, "preview": self._previews[step], "target": target}
        values |= {
            "state": task.structure.state(seen["pose"], seen["rates"]),
            "error": seen["pose"] - target,
        }
        observation = task.observations.encode({name: own[None] for name, own in values.items()})[0]
        action = np.asarray(self._policy.act(observation, step), dtype=float)
        window.step, self.steps = window.step + 1, self.steps + 1
        if action.shape != last.shape or not np.isfinite(action).all():
            return last
        return task.actions.rest_lengths(action, task.actions.origin(last, self._feedforward[step]))

    def _move_window(self) -> None:
        structure, window = self._task.structure, self._window
        if self._is_live:
            weights = structure.lever / (_TOP_SPEED * structure.length)
            shift = window.towards(self.goal, lambda change: np.abs(change * weights).max())
        else:
            shift = window.along(self._poses)
        self._use(window.values)
        cast(Any, self._policy).follow(self._reference, shift)

    def _use(self, poses: Array) -> None:
        self._reference = make_reference(self._task.spine, poses, self._task.dt)
        self._feedforward = self._task.feedforward(self._reference)
        self._previews = previews(poses, self._task.dt)
