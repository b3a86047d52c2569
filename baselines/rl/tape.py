"""Records a window of steps for `apg`, and then takes gradients back through them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, Float32Array
from spine_gym.differentiable.step_gradients import StepGradients, StepRecord, TrueValues
from spine_gym.envs.vector import SpineVectorEnv


class _Step(NamedTuple):
    record: StepRecord
    true: TrueValues
    targets: Array
    is_within: BoolArray  # (N, motors): whether the command was within its limits
    spans: Array  # (N, motors): its slope by the action
    has_ended: BoolArray


class Tape:
    """Steps environments on the compiled engine, and resets those that end.

    After some calls of `step`, call `rewind`, and then `back` once for each of those steps.
    """

    def __init__(self, envs: SpineVectorEnv) -> None:
        self._envs = envs
        self._gradients = StepGradients(envs.episodes)
        self._steps: list[_Step] = []

    def step(self, actions: AnyArray, cut: BoolArray) -> tuple[Float32Array, BoolArray, BoolArray]:
        """Return the observations, which episodes have failed, and which have been reset.

        `cut` ends episodes early.
        """
        task, episodes = self._envs.task, self._envs.episodes
        outcome, record = self._gradients.recorded(partial(episodes.step, actions))
        has_ended = outcome.terminated | outcome.truncated | cut
        command, limits = episodes.robots.command, task.actions
        step = _Step(
            record,
            self._gradients.true_values(),
            targets=task.goal.targets_now(episodes.robots, episodes.state).copy(),
            is_within=(limits.low < command) & (command < limits.high),
            spans=(abs(actions) < 1) * (limits.span / limits.spool_gains),
            has_ended=has_ended,
        )
        self._steps.append(step)
        observations = self._envs.restart(has_ended)[0] if has_ended.any() else outcome.observations
        return observations, outcome.terminated, has_ended

    def trajectory(self) -> tuple[TrueValues, Array]:
        """Return what the recorded steps led to, and the targets then. Each is (T, N, ...)."""
        values = zip(*(step.true for step in self._steps), strict=True)
        return TrueValues(*map(np.array, values)), np.array([step.targets for step in self._steps])

    def rewind(self, gradients: TrueValues, decay: float = 1.0) -> None:
        """Start the way back, from a loss's gradients by the trajectory.

        `decay` multiplies the gradient by the bodies in each step, which tames a chaotic motion.
        """
        self._given = gradients
        self._decay = decay
        self._hidden = np.zeros(self._gradients.hidden_shape, np.float32)
        self._last_command_gradient: AnyArray | float = 0.0  # In "rate" mode, the next one's origin

    def back(self, observation_gradient: AnyArray) -> Array:
        """Take the gradient by the latest step's observation, and return that by its action."""
        step = self._steps.pop()
        given = TrueValues(*(values[len(self._steps)] for values in self._given))
        goes_on = ~step.has_ended[:, None]
        self._gradients.parts(self._hidden)["bodies"] *= self._decay
        command_gradient, self._hidden = self._gradients.backward(
            step.record, np.where(goes_on, observation_gradient, 0.0), given, self._hidden
        )
        command_gradient = (
            command_gradient + goes_on * self._last_command_gradient
        ) * step.is_within
        if self._envs.task.actions.mode == "rate":
            self._last_command_gradient = command_gradient
        return np.asarray(command_gradient * step.spans)
