"""Passes gradients between states and the engine's bodies.

They pass through the torque that they stand for: the gradient by a small turn about the world's
axes.
"""

import math

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.compiled import compiled, inner, quick
from spine_gym.mechanics.bodies import Axes, euler_axes, turn_gain

_Vector = tuple[float, float, float]


@quick
def add_state_weights(bodies: AnyArray, state_gradients: Array, body_gradients: AnyArray) -> None:
    """Add to the gradients by bodies those that gradients by their states stand for."""
    size = state_gradients.shape[1] // len(bodies)
    for robot, index in np.ndindex(len(state_gradients), len(bodies)):
        given = state_gradients[robot, size * index :]
        body = bodies[index, :, robot]
        total = body_gradients[index]
        if size == 6:
            _add(total, robot, 0, (given[0], 0.0, given[1]))
            _add(total, robot, 7, (given[3], 0.0, given[4]))
            _add(total, robot, 10, (0.0, given[5], 0.0))
            _add_torque(total, robot, body, (0.0, given[2], 0.0))
            continue
        axes = euler_axes(body)
        spin_gradient = _in_world_axes(axes, given[9], given[10], given[11])
        gamma_gradient, phi_gradient = _through_spin(axes, body, spin_gradient)
        _add(total, robot, 0, (given[0], given[1], given[2]))
        _add(total, robot, 7, (given[6], given[7], given[8]))
        _add(total, robot, 10, spin_gradient)
        torque = _in_world_axes(axes, given[3], given[4] - gamma_gradient, given[5] - phi_gradient)
        _add_torque(total, robot, body, torque)


@quick
def add_motion_weights(
    bodies: AnyArray, motion_gradients: AnyArray, body_gradients: AnyArray
) -> None:
    """Likewise for gradients (N, B × 12) by what `motions_of` gives."""
    for robot, index in np.ndindex(len(motion_gradients), len(bodies)):
        given = motion_gradients[robot, 12 * index :]
        body = bodies[index, :, robot]
        total = body_gradients[index]
        _add(total, robot, 0, (given[0], given[1], given[2]))
        _add(total, robot, 7, (given[6], given[7], given[8]))
        _add(total, robot, 10, (given[9], given[10], given[11]))
        gain = turn_gain(body)
        square = body[4] ** 2 + body[5] ** 2 + body[6] ** 2 + 1e-12
        along = given[3] * body[4] + given[4] * body[5] + given[5] * body[6]
        total[3, robot] -= 2 * along
        for axis in range(3):
            bend = (2 * body[3] - gain) / square * along * body[4 + axis]
            total[4 + axis, robot] += gain * given[3 + axis] + bend


@compiled
def gradients_by_states(bodies: Array, body_gradients: Array, states: Array) -> Array:
    """Return the gradients by `states`, from those by the bodies that `write_bodies` made."""
    size = states.shape[1] // len(bodies)
    gradients = np.empty(states.shape)
    for robot, index in np.ndindex(len(states), len(bodies)):
        found = gradients[robot, size * index :]
        given = body_gradients[index, :, robot]
        w, x, y, z = bodies[index, 3:7, robot]
        torque = (
            (w * given[4] - x * given[3] + y * given[6] - z * given[5]) / 2,
            (w * given[5] - y * given[3] + z * given[4] - x * given[6]) / 2,
            (w * given[6] - z * given[3] + x * given[5] - y * given[4]) / 2,
        )
        if size == 6:
            found[0], found[1], found[2] = given[0], given[2], torque[1]
            found[3], found[4], found[5] = given[7], given[9], given[11]
            continue
        gamma, phi = states[robot, size * index + 4], states[robot, size * index + 5]
        axes = cos_gamma, sin_gamma, cos_phi, sin_phi = (
            math.cos(gamma),
            math.sin(gamma),
            math.cos(phi),
            math.sin(phi),
        )
        spin_gradient = given[10], given[11], given[12]
        for at, (a, b, c) in ((3, torque), (9, spin_gradient)):
            found[at] = cos_gamma * (cos_phi * a + sin_phi * b) - sin_gamma * c
            found[at + 1], found[at + 2] = cos_phi * b - sin_phi * a, c
        gamma_gradient, phi_gradient = _through_spin(axes, bodies[index, :, robot], spin_gradient)
        found[4], found[5] = found[4] + gamma_gradient, found[5] + phi_gradient
        found[:3], found[6:9] = given[:3], given[7:10]
    return gradients


@inner
def _in_world_axes(
    axes: Axes, theta_gradient: float, gamma_gradient: float, phi_gradient: float
) -> _Vector:
    """Turn gradients by the three angles, or by their rates, into those by the world's axes."""
    cos_gamma, sin_gamma, cos_phi, sin_phi = axes
    level = (theta_gradient + sin_gamma * phi_gradient) / cos_gamma
    return (
        cos_phi * level - sin_phi * gamma_gradient,
        sin_phi * level + cos_phi * gamma_gradient,
        phi_gradient,
    )


@inner
def _through_spin(axes: Axes, body: AnyArray, spin_gradient: _Vector) -> tuple[float, float]:
    """Return the gradients by gamma and phi, which turn the spin that fixed rates stand for."""
    cos_gamma, sin_gamma, cos_phi, sin_phi = axes
    a, b, c = spin_gradient
    theta_rate = (body[10] * cos_phi + body[11] * sin_phi) / cos_gamma
    gamma_gradient = -theta_rate * (sin_gamma * (cos_phi * a + sin_phi * b) + cos_gamma * c)
    return gamma_gradient, body[10] * b - body[11] * a


@inner
def _add(total: AnyArray, robot: int, row: int, vector: _Vector) -> None:
    for axis in range(3):
        total[row + axis, robot] += vector[axis]


@inner
def _add_torque(total: AnyArray, robot: int, body: AnyArray, torque: _Vector) -> None:
    w, x, y, z = (body[3], body[4], body[5], body[6])
    a, b, c = torque
    total[3, robot] -= 2 * (a * x + b * y + c * z)
    turn = 2 * (w * a + b * z - c * y), 2 * (w * b + c * x - a * z), 2 * (w * c + a * y - b * x)
    _add(total, robot, 4, turn)
