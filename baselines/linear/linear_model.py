"""Exact discretisations of the linearised spine, and a nominal model of its motors."""

from collections import deque
from functools import reduce
from typing import NamedTuple

import numpy as np

from baselines.linear.exponential import held_exponential
from baselines.linear.scales import expected_structure
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import Linearization, linearize
from spine_gym.mechanics.structure import Structure
from spine_gym.plant.motors import motor_gain, motor_ticks, moved


class AffineModel(NamedTuple):
    """next state = A state + B rest lengths + c"""

    state_matrix: Array
    input_matrix: Array
    offset: Array


class MotorizedModel(NamedTuple):
    """next state = A state + B0 starting rest lengths + B1 final rest lengths + W load + c

    The load is a generalised force, constant over the step.
    """

    state_matrix: Array
    start_matrix: Array
    end_matrix: Array
    load_matrix: Array
    offset: Array


def zero_order_hold(system: Array, state: Array, inputs: Array, dt: float) -> AffineModel:
    """Discretise [A B g], a linearisation that was taken at (state, inputs)."""
    size, step = len(state), held_exponential(system * dt)
    a, b = step[:, :size], step[:, size:-1]
    return AffineModel(a, b, state - step.dot(np.concatenate((state, inputs, (-1.0,)))))


def motorized_hold(
    structure: Structure, model: Linearization, state: Array, inputs: Array, dt: float, ramp: bool
) -> MotorizedModel:
    """As `zero_order_hold`. With `ramp`, rest lengths move at constant speed through the step."""
    size, rates = len(state), structure.rate_index
    held = np.arange(size, size + len(rates))  # A held acceleration, then its rate of growth
    system = np.zeros((size + len(rates) * ramp, size + len(rates) * (1 + ramp) + 1))
    system[:size, :size] = model.state_matrix * dt
    system[:size, -1] = model.derivative * dt
    system[rates, held] = dt
    if ramp:
        system[held, held + len(rates)] = 1.0
    step = held_exponential(system)[:size]
    a, b = step[:, :size], step[:, held] @ model.input_matrix[rates]
    end = step[:, held + len(rates)] @ model.input_matrix[rates] if ramp else b
    offset = state + step[:, -1] - a @ state - b @ inputs
    return MotorizedModel(a, b - end, end, step[:, held] @ model.inverse_mass, offset)


def ramps(task: Task) -> bool:
    """Whether a rest length moves steadily through a step, and does not jump at its start."""
    return task.uncertainty.has_motors and motor_ticks(task.dt) == 1


class NominalMotors:
    """Where the motors should be by now, from the commands sent and the middle of the lag's range.

    Attributes:
        gain: The fraction of the way to its command that a motor covers in a step.
        longest_move: The farthest that it goes in a step.
        lag_error: The standard deviation of a motor's lag, in s.
        positions: Where the motors are now.
        pending: The commands still in the delay line, oldest first.
    """

    def __init__(self, task: Task, start: Array) -> None:
        ranges = task.uncertainty
        speeds = ranges.top_speeds(task.spine)
        self.gain = float(motor_gain(sum(ranges.motor_lag) / 2, task.dt))
        self.longest_move = np.inf if speeds is None else speeds * task.dt
        self.ramps, self.lag_error = ramps(task), float(np.ptp(ranges.motor_lag)) / 12**0.5
        self.positions = start
        self.pending = deque([start] * ranges.delay_steps)

    def moved(self, positions: Array, command: Array) -> Array:
        return np.asarray(moved(positions, command, self.gain, self.longest_move))

    def after_delay(self) -> Array:
        """Where the motors will be when the next command reaches them."""
        return reduce(self.moved, self.pending, self.positions)

    def advance(self, command: Array) -> None:
        """Account for the step on which `command` was sent."""
        self.pending.append(command)
        self.positions = self.moved(self.positions, self.pending.popleft())


def resting_model(task: Task, *, delayed: bool = True) -> tuple[Array, Array]:
    """A and B of the task's loop at rest, from the command to (state, motors, delay line)."""
    structure, ranges = expected_structure(task), task.uncertainty
    rest, center = task.spine.rest_state, task.actions.center
    lengths, winding = task.spools.true_lengths(center), task.spools.matrix
    upright = linearize(structure, rest, lengths, taut=True)
    model = motorized_hold(structure, upright, rest, lengths, task.dt, ramps(task))
    states, cables, gain = len(rest), len(center), NominalMotors(task, center).gain
    size = states + cables * (1 + ranges.delay_steps * delayed)
    system = np.eye(size, size + cables, cables)
    motors = slice(states, states + cables)
    system[motors] = gain * system[motors] + (1 - gain) * np.eye(cables, size + cables, states)
    system[:states] = model.end_matrix @ winding @ system[motors]
    system[:states, : motors.stop] += np.hstack([model.state_matrix, model.start_matrix @ winding])
    return system[:, :size], system[:, size:]
