"""Predicts the spine over a horizon, as an affine function of the commands."""

from typing import NamedTuple

import numpy as np

from baselines.linear.estimator import Estimator
from baselines.linear.linear_model import NominalMotors
from baselines.linear.stages import Stage, Stages
from spine_gym import Task
from spine_gym.arrays import Array


class Forecast(NamedTuple):
    """Values at the end of each step of the horizon, with a row for each.

    As a response, each has two more axes: the control step first, and all the commands last.
    Tension enters as the stretch that would give it, so that everything is a length.
    """

    states: Array
    motors: Array
    moves: Array
    stretches: Array


class Forecaster:
    """The horizon starts once the commands in the delay line have taken effect."""

    def __init__(self, task: Task, stages: Stages, horizon: int) -> None:
        self._task, self._stages, self.horizon = task, stages, horizon
        self._delay = task.uncertainty.delay_steps

    def window(self, step: int) -> list[Stage]:
        """The horizon's stages, with one more on each side."""
        return [self._stages[step + self._delay + k] for k in range(-1, self.horizon + 1)]

    def prepare(self, watched: Array) -> Forecast:
        """Work out the responses at each step of the stages' block. They need no measurement.

        `watched` picks the linear functions of the state that `rows` covers.
        """
        by, self._watched, self.first = self._responses(), watched, self._stages.first
        parts, shape = (
            (by.moves, by.stretches, watched @ by.states),
            (len(by.states), -1, by.states.shape[-1]),
        )
        self._rows = np.concatenate([part.reshape(shape) for part in parts], axis=1)
        return by

    def rows(self, step: int) -> Array:
        """The derivatives of the moves, the stretches and the watched values, in that order."""
        if self.first != self._stages.first:
            self.prepare(self._watched)
        return np.asarray(self._rows[step - self.first])

    def _responses(self) -> Forecast:
        block, horizon, width = self._stages.block, self.horizon, self._task.num_actions
        count, size = len(block.pose) - self._delay - horizon - 1, block.target.shape[1]
        gain = NominalMotors(self._task, self._task.actions.center).gain
        states, motors = (
            np.zeros((count, size, horizon * width)),
            np.zeros((width, horizon * width)),
        )
        rows, winding = [], self._task.spools.matrix
        for k in range(horizon):
            own = slice(1 + self._delay + k, 1 + self._delay + k + count)
            moves = gain * (np.eye(width, horizon * width, k * width) - motors)
            lengths = np.vstack([winding @ motors, winding @ (motors + moves)])
            driven = block.transition[own, :, size : size + len(lengths)] @ lengths
            states, motors = block.transition[own, :, :size] @ states + driven, motors + moves
            stretches = (
                block.tension_gradient[own] @ states / self._stages.structure.stiffness[:, None]
                - winding @ motors
            )
            rows.append(
                (
                    states,
                    *(np.broadcast_to(x, (count, *x.shape)) for x in (motors, moves)),
                    stretches,
                )
            )
        return Forecast(*(np.stack(each, axis=1) for each in zip(*rows, strict=True)))

    def holding_commands(
        self, estimator: Estimator, window: list[Stage]
    ) -> tuple[Array, Array, Array]:
        """What would follow the reference under the estimated disturbances.

        Returns the commands, the motors' positions at the horizon's end, and the tensions now.
        """
        first, stages = window[1], self._stages
        tensions = stages.loaded(first, estimator.load)
        stretch = (tensions - first.tensions) / stages.structure.stiffness
        means = np.array([s.rest_lengths + s.give - estimator.offsets(s) for s in window]) - stretch
        means = stages.commands(means)
        if not estimator.motors.ramps:
            return means[1:-1], means[-2], tensions
        # The motors must pass through these between steps, and a command has to lead its motor.
        knots = (means[:-1] + means[1:]) / 2
        return knots[:-1] + (knots[1:] - knots[:-1]) / estimator.motors.gain, knots[-1], tensions

    def forecast(self, estimator: Estimator, window: list[Stage], commands: Array) -> Forecast:
        state, motors, model = estimator.state, estimator.motors.positions, estimator.motors
        for ahead, sent in enumerate(model.pending):
            start, motors = motors, model.moved(motors, sent)
            state = estimator.advanced(state, self._stages[estimator.clock + ahead], start, motors)
        rows = []
        for stage, command in zip(window[1:-1], commands, strict=True):
            move = model.gain * (command - motors)
            state, motors = estimator.advanced(state, stage, motors, motors + move), motors + move
            rows.append((state, motors, move, estimator.tensions(state, stage, motors)))
        states, positions, moves, tensions = map(np.array, zip(*rows, strict=True))
        return Forecast(states, positions, moves, tensions / self._stages.structure.stiffness)
