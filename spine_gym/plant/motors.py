"""Motors: a delay line, a first-order lag, a speed limit and backlash."""

import math
from collections import deque
from functools import partial
from typing import Any

import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.compiled import compiled
from spine_gym.plant.uncertainty import Uncertainty

_LONGEST_SINGLE_TICK, _TICK = 0.1, 0.01  # s


def motor_ticks(period: float) -> int:
    """How often the motors' speed is updated in one control step.

    A motor keeps one speed through a tick. Over a long period that would turn its quick response
    into a slow ramp, so such a period is divided.
    """
    return 1 if period <= _LONGEST_SINGLE_TICK else math.ceil(period / _TICK - 1e-9)


def motor_gain(lag: Array | float, period: float) -> Array:
    """The fraction of the way to its command that a motor covers in `period`."""
    return -np.expm1(-period / np.maximum(lag, 1e-12))


def moved(position: Any, command: Any, gain: Any, longest: Any) -> Any:
    """The motors' law: a first-order lag with a limit on speed. It takes numbers or arrays."""
    return position + np.minimum(np.maximum(gain * (command - position), -longest), longest)


def through_play(output: Any, position: Any, play: Any) -> Any:
    """Backlash: a motor's output follows it only once it is `play` away."""
    return np.minimum(np.maximum(output, position - play), position + play)


compiled_move = compiled(moved)
compiled_play = compiled(through_play)


class Motors:
    """The motors of N robots. Every array is (N, motors).

    Attributes:
        positions: What the encoders read.
        outputs: What reaches the cables, which backlash leaves behind the positions.
        history: If this is a list, each `move` adds to it what `reverse` needs.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        tick: float,
        ranges: Uncertainty,
        top_speed: Array | float | None,
    ) -> None:
        self.positions = np.zeros(shape)
        self.outputs = np.zeros(shape)
        self._tick = tick
        self._is_ideal = top_speed is None and not ranges.motor_lag[1]
        self._longest_move = np.full(shape, np.inf if top_speed is None else top_speed * tick)
        self._pending = deque(np.zeros(shape) for _ in range(ranges.delay_steps))
        self._gains = np.ones(shape)
        self._half_backlash = np.zeros(shape)
        self._has_backlash = False
        self.history: list[tuple[Array, BoolArray]] | None = None

    def reset(self, ids: IntArray, positions: Array, lag: Array, backlash: Array) -> None:
        self.place(ids, positions)
        self._gains[ids] = motor_gain(lag, self._tick)
        self._half_backlash[ids] = backlash / 2
        self._has_backlash |= bool(backlash.any())

    def place(self, ids: IntArray, positions: Array) -> None:
        """Put the motors of the robots `ids` at rest at these positions."""
        arrays = [array.copy() for array in (self.positions, self.outputs, *self._pending)]
        for array in arrays:
            array[ids] = positions
        self.positions, self.outputs, *pending = arrays
        self._pending = deque(pending)

    def delayed(self, command: Array) -> Array:
        """Send this step's command, and return the one that arrives."""
        self._pending.append(command)
        return self._pending.popleft()

    def move(self, target: Array) -> Array:
        """Run for one tick, and return the outputs at its end."""
        positions = self.positions
        outputs = self.outputs
        if self._is_ideal and not self._has_backlash:
            self.positions = self.outputs = target
        else:
            laws = self._gains, self._longest_move, self._half_backlash
            self.positions, self.outputs = _moved(positions, outputs, target, *laws)
        if self.history is not None:
            is_free = np.abs(self._gains * (target - positions)) < self._longest_move
            is_engaged = np.abs(self.positions - outputs) >= self._half_backlash
            self.history.append((self._gains * is_free, is_engaged))
        return self.outputs

    @staticmethod
    def reverse(
        move: tuple[Array, BoolArray], position_gradient: Array, output_gradient: Array
    ) -> Array:
        """Take gradients back through a move, in place, and return the gradient by its target."""
        gains, is_engaged = move
        position_gradient += output_gradient * is_engaged
        output_gradient *= ~is_engaged
        target_gradient = position_gradient * gains
        position_gradient -= target_gradient
        return target_gradient


@partial(compiled, boundscheck=False)  # The arrays all have the motors' shape.
def _moved(
    positions: Array, outputs: Array, target: Array, gains: Array, longest: Array, play: Array
) -> tuple[Array, Array]:
    assert target.shape == positions.shape
    new_positions = np.empty(positions.shape)
    new_outputs = np.empty(positions.shape)
    for robot in range(len(positions)):
        for motor in range(positions.shape[1]):
            at = robot, motor
            new_positions[at] = compiled_move(positions[at], target[at], gains[at], longest[at])
            new_outputs[at] = compiled_play(outputs[at], new_positions[at], play[at])
    return new_positions, new_outputs
