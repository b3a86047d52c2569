"""A policy on its way along a rig's reference, from one start or restart."""

from collections import deque
from typing import Any, cast

import numpy as np

from baselines.contract.policy import Policy, can_follow
from baselines.controller.window import Window
from baselines.rig.sensors import Seen
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.bodies import motions_of_states
from spine_gym.tasks.sensing import SensorMap

_AHEAD_SECONDS, _AHEAD_STEPS = 0.2, 14  # As far as any of our controllers reads the reference
_TOP_SPEED = 0.6  # Of a live target, in lengths of the spine per second


class Pilot:
    """Resets the policy, which then expects the spine at rest under `first_command`.

    Args:
        targets: The whole reference or, with `is_live`, the one target at which it starts.

    Attributes:
        goal: Where a live target is heading.
        steps: How many it has taken.
    """

    def __init__(self, task: Task, policy: Policy, targets: Array, is_live: bool) -> None:
        self._task, self._policy, self._whole, self._is_live = task, policy, targets, is_live
        ahead = task.uncertainty.delay_steps + max(round(_AHEAD_SECONDS / task.dt), _AHEAD_STEPS)
        self._window, self.goal, self.steps = Window(targets[0], task.dt, ahead), targets[0], 0
        self._window.along(targets)
        self._use(self._window.values if can_follow(policy) else targets)
        policy.reset(self._reference, np.random.default_rng(0))
        self.first_command = self._feedforward[0].copy()
        self._sensors = SensorMap(task.sensors())
        oldest = task.lateness.most if task.lateness else 0.0
        self._past = deque[Array](maxlen=round(oldest / task.dt) + 1)  # Targets, the latest first

    @property
    def target(self) -> Array:
        """A target that is only to be hit is not smoothed."""
        if self._is_live and self._task.hit_radius:
            return self.goal.copy()
        return np.array(self._targets[min(self._window.step, self._reference.steps)])

    @property
    def planned_command(self) -> Array:
        """The command that would hold the nominal spine at the present target."""
        return np.asarray(self._feedforward[min(self._window.step, self._reference.steps)])

    def target_before(self, seconds: float) -> Array:
        """Return the target that held so long before the step that is about to be taken."""
        targets = [self.target, *self._past]
        return targets[round(min(seconds / self._task.dt, len(targets) - 1))]

    def command(self, seen: Seen, last: Array) -> Array | None:
        """Take one step. Returns None if the policy's action is not valid."""
        task, window = self._task, self._window
        if window.is_due and can_follow(self._policy):
            self._move_window()
        step = min(window.step, self._reference.steps)
        state = task.structure.state(seen["pose"], seen["rates"])
        quantities = seen | {"state": state, "command": last}
        if "motion" in self._sensors.quantities:
            quantities["motion"] = motions_of_states(state[None], task.spine.num_vertebrae).ravel()
        values = self._sensors.read(quantities)
        values |= {name: seen[name] for name in values.keys() & {"orientation", "angular_rate"}}
        values["target"] = self.target
        values["preview"] = task.goal.previews(self._targets[None], np.array([step]))[0]
        for name, sensor in self._sensors.sensors.items():
            age = np.zeros(1)
            if sensor.late:
                age = values[sensor.late.field] = np.minimum(seen["tip_age"], sensor.late.most)
            if sensor.less_target:
                values[name] = values[name] - self.target_before(np.nan_to_num(age[0]))
        self._past.appendleft(self.target)
        observation = task.observations.encode({name: own[None] for name, own in values.items()})[0]
        action = np.asarray(self._policy.act(observation, step), dtype=float)
        window.step, self.steps = window.step + 1, self.steps + 1
        if action.shape != last.shape or not np.isfinite(action).all():
            return None
        return task.actions.rest_lengths(action, task.actions.origin(last, self._feedforward[step]))

    def _move_window(self) -> None:
        task, window = self._task, self._window
        if self._is_live:
            weights = task.goal.lever / (_TOP_SPEED * task.structure.length)
            shift = window.towards(self.goal, lambda change: np.abs(change * weights).max())
        else:
            shift = window.along(self._whole)
        self._use(
            window.values,
            self._feedforward.take(shift + np.arange(window.steps + 1), 0, mode="clip"),
        )
        cast(Any, self._policy).follow(self._reference, shift)

    def _use(self, targets: Array, near: Array | None = None) -> None:
        self._targets = targets
        self._reference = self._task.goal.through(targets, near)
        self._feedforward = self._task.feedforward(self._reference)
