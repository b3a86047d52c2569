"""Converts between states, which have Euler angles, and the engine's bodies.

A body is 13 numbers: its origin, its attitude as a quaternion, its origin's velocity and its
angular velocity. Arrays of them are (B, 13, N), and states are (N, state size).

Gradients pass between the two through the torque that they stand for: the gradient by a small turn
about the world's axes.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.compiled import compiled
from spine_gym.engine.lanes import inner

# These loops make many slices, whose references need no counting, and check no bounds.
_quick: Any = partial(compiled, boundscheck=False, _nrt=False)
BALL_ROWS = [0, 1, 2, 7, 8, 9]  # Of a body, those that make up a ball's state
_Vector = tuple[float, float, float]
_Axes = tuple[float, float, float, float]  # The cosine and sine of gamma, and those of phi


@_quick
def write_bodies(states: Array, bodies: AnyArray) -> None:
    size = states.shape[1] // len(bodies)
    for robot, index in np.ndindex(len(states), len(bodies)):
        own, body = states[robot, size * index :], bodies[index, :, robot]
        if size == 6:
            x, y, z, theta, gamma, phi = own[0], 0.0, own[1], 0.0, own[2], 0.0
            vx, vy, vz, theta_rate, gamma_rate, phi_rate = own[3], 0.0, own[4], 0.0, own[5], 0.0
        else:
            x, y, z, theta, gamma, phi = own[0], own[1], own[2], own[3], own[4], own[5]
            vx, vy, vz = own[6], own[7], own[8]
            theta_rate, gamma_rate, phi_rate = own[9], own[10], own[11]
        ct, cg, cp = math.cos(theta / 2), math.cos(gamma / 2), math.cos(phi / 2)
        st, sg, sp = math.sin(theta / 2), math.sin(gamma / 2), math.sin(phi / 2)
        cos_gamma, cos_phi, sin_phi = cg * cg - sg * sg, cp * cp - sp * sp, 2 * sp * cp
        body[0], body[1], body[2] = x, y, z
        body[3], body[4] = cp * cg * ct + sp * sg * st, cp * cg * st - sp * sg * ct
        body[5], body[6] = cp * sg * ct + sp * cg * st, sp * cg * ct - cp * sg * st
        body[7], body[8], body[9] = vx, vy, vz
        body[10] = theta_rate * cos_gamma * cos_phi - gamma_rate * sin_phi
        body[11] = theta_rate * cos_gamma * sin_phi + gamma_rate * cos_phi
        body[12] = phi_rate - theta_rate * 2 * sg * cg


@_quick
def write_states(bodies: AnyArray, states: Array) -> None:
    size = states.shape[1] // len(bodies)
    for robot, index in np.ndindex(len(states), len(bodies)):
        own, body = states[robot, size * index :], bodies[index, :, robot]
        w, x, y, z = float(body[3]), float(body[4]), float(body[5]), float(body[6])
        if size == 6:
            own[0], own[1], own[2] = body[0], body[2], _angle(2 * w * y, w * w - y * y)
            own[3], own[4], own[5] = body[7], body[9], body[11]
            continue
        up_y, up_z = 2 * (y * z + w * x), w * w - x * x - y * y + z * z  # The world's z axis
        cos_gamma, sin_gamma, cos_phi, sin_phi = _euler_axes(body)
        theta_rate = (body[10] * cos_phi + body[11] * sin_phi) / cos_gamma
        own[0], own[1], own[2] = body[0], body[1], body[2]
        own[3], own[4] = _angle(up_y, up_z), _angle(sin_gamma, cos_gamma)
        own[5] = _angle(sin_phi, cos_phi)
        own[6], own[7], own[8] = body[7], body[8], body[9]
        own[9], own[10] = theta_rate, body[11] * cos_phi - body[10] * sin_phi
        own[11] = body[12] + theta_rate * sin_gamma


@inner
def _angle(sine: float, cosine: float) -> float:
    """This is atan2, which takes twice as long as atan."""
    return math.atan(sine / cosine) if cosine > 0.0 else math.atan2(sine, cosine)


@_quick
def add_state_weights(bodies: AnyArray, by_state: Array, by_body: AnyArray) -> None:
    """Add to the gradients by bodies those that gradients by their states stand for."""
    size = by_state.shape[1] // len(bodies)
    for robot, index in np.ndindex(len(by_state), len(bodies)):
        own, body, total = by_state[robot, size * index :], bodies[index, :, robot], by_body[index]
        if size == 6:
            _add(total, robot, 0, (own[0], 0.0, own[1]))
            _add(total, robot, 7, (own[3], 0.0, own[4]))
            _add(total, robot, 10, (0.0, own[5], 0.0))
            _add_torque(total, robot, body, (0.0, own[2], 0.0))
            continue
        axes = _euler_axes(body)
        by_spin = _by_world_axes(axes, own[9], own[10], own[11])
        by_gamma, by_phi = _through_spin(axes, body, by_spin)
        _add(total, robot, 0, (own[0], own[1], own[2]))
        _add(total, robot, 7, (own[6], own[7], own[8]))
        _add(total, robot, 10, by_spin)
        torque = _by_world_axes(axes, own[3], own[4] - by_gamma, own[5] - by_phi)
        _add_torque(total, robot, body, torque)


@_quick
def add_motion_weights(bodies: AnyArray, by_motion: AnyArray, by_body: AnyArray) -> None:
    """Likewise for gradients (N, B × 12) by what `motions_of` gives."""
    for robot, index in np.ndindex(len(by_motion), len(bodies)):
        own, body, total = by_motion[robot, 12 * index :], bodies[index, :, robot], by_body[index]
        _add(total, robot, 0, (own[0], own[1], own[2]))
        _add(total, robot, 7, (own[6], own[7], own[8]))
        _add(total, robot, 10, (own[9], own[10], own[11]))
        gain, square = _turn_gain(body), body[4] ** 2 + body[5] ** 2 + body[6] ** 2 + 1e-12
        along = own[3] * body[4] + own[4] * body[5] + own[5] * body[6]
        total[3, robot] -= 2 * along
        for axis in range(3):
            bend = (2 * body[3] - gain) / square * along * body[4 + axis]
            total[4 + axis, robot] += gain * own[3 + axis] + bend


@compiled
def state_gradients(bodies: Array, by_body: Array, states: Array) -> Array:
    """Return the gradients by `states`, from those by the bodies that `write_bodies` made."""
    size, by_state = states.shape[1] // len(bodies), np.empty(states.shape)
    for robot, index in np.ndindex(len(states), len(bodies)):
        own, given = by_state[robot, size * index :], by_body[index, :, robot]
        w, x, y, z = bodies[index, 3:7, robot]
        torque = (
            (w * given[4] - x * given[3] + y * given[6] - z * given[5]) / 2,
            (w * given[5] - y * given[3] + z * given[4] - x * given[6]) / 2,
            (w * given[6] - z * given[3] + x * given[5] - y * given[4]) / 2,
        )
        if size == 6:
            own[0], own[1], own[2] = given[0], given[2], torque[1]
            own[3], own[4], own[5] = given[7], given[9], given[11]
            continue
        gamma, phi = states[robot, size * index + 4], states[robot, size * index + 5]
        axes = cos_gamma, sin_gamma, cos_phi, sin_phi = (
            math.cos(gamma),
            math.sin(gamma),
            math.cos(phi),
            math.sin(phi),
        )
        by_spin = given[10], given[11], given[12]
        for at, (a, b, c) in ((3, torque), (9, by_spin)):
            own[at] = cos_gamma * (cos_phi * a + sin_phi * b) - sin_gamma * c
            own[at + 1], own[at + 2] = cos_phi * b - sin_phi * a, c
        by_gamma, by_phi = _through_spin(axes, bodies[index, :, robot], by_spin)
        own[4], own[5] = own[4] + by_gamma, own[5] + by_phi
        own[:3], own[6:9] = given[:3], given[7:10]
    return by_state


@inner
def _euler_axes(body: AnyArray) -> _Axes:
    w, x, y, z = float(body[3]), float(body[4]), float(body[5]), float(body[6])
    forward = w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)
    cos_gamma = math.sqrt(forward[0] ** 2 + forward[1] ** 2 + 1e-30)
    return cos_gamma, -forward[2], forward[0] / cos_gamma, forward[1] / cos_gamma


@inner
def _by_world_axes(axes: _Axes, by_theta: float, by_gamma: float, by_phi: float) -> _Vector:
    """Turn gradients by the three angles, or by their rates, into those by the world's axes."""
    cos_gamma, sin_gamma, cos_phi, sin_phi = axes
    level = (by_theta + sin_gamma * by_phi) / cos_gamma
    return cos_phi * level - sin_phi * by_gamma, sin_phi * level + cos_phi * by_gamma, by_phi


@inner
def _through_spin(axes: _Axes, body: AnyArray, by_spin: _Vector) -> tuple[float, float]:
    """Return the gradients by gamma and phi, which turn the spin that fixed rates stand for."""
    (cos_gamma, sin_gamma, cos_phi, sin_phi), (a, b, c) = axes, by_spin
    theta_rate = (body[10] * cos_phi + body[11] * sin_phi) / cos_gamma
    by_gamma = -theta_rate * (sin_gamma * (cos_phi * a + sin_phi * b) + cos_gamma * c)
    return by_gamma, body[10] * b - body[11] * a


@inner
def _add(total: AnyArray, robot: int, row: int, vector: _Vector) -> None:
    for axis in range(3):
        total[row + axis, robot] += vector[axis]


@inner
def _add_torque(total: AnyArray, robot: int, body: AnyArray, torque: _Vector) -> None:
    (w, x, y, z), (a, b, c) = (body[3], body[4], body[5], body[6]), torque
    total[3, robot] -= 2 * (a * x + b * y + c * z)
    turn = 2 * (w * a + b * z - c * y), 2 * (w * b + c * x - a * z), 2 * (w * c + a * y - b * x)
    _add(total, robot, 4, turn)


def states_of(bodies: AnyArray, dimension: int) -> Array:
    states = np.empty((bodies.shape[-1], len(bodies) * (6 if dimension == 2 else 12)))
    write_states(bodies, states)
    return states


def motions_of(bodies: AnyArray) -> Array:
    """Return bodies as (N, B × 12), with a rotation vector for each attitude.

    Unlike Euler angles, it is smooth until a body has turned by 180°.
    """
    motions = np.empty((bodies.shape[2], 12 * len(bodies)))
    _write_motions(bodies, motions)
    return motions


@_quick
def _write_motions(bodies: AnyArray, motions: Array) -> None:
    for robot, index in np.ndindex(len(motions), len(bodies)):
        own, body = motions[robot, 12 * index :], bodies[index, :, robot]
        gain = _turn_gain(body)
        for axis in range(3):
            own[axis], own[3 + axis] = body[axis], gain * body[4 + axis]
            own[6 + axis], own[9 + axis] = body[7 + axis], body[10 + axis]


@inner
def _turn_gain(body: AnyArray) -> float:
    """Return what turns the last three entries of a quaternion into the rotation vector."""
    sine = math.sqrt(float(body[4]) ** 2 + float(body[5]) ** 2 + float(body[6]) ** 2) + 1e-12
    return math.copysign(2 * _angle(sine, abs(float(body[3]))) / sine, body[3])


def motions_of_states(states: Array, count: int) -> Array:
    """Return the motions of `count` bodies, from their states."""
    bodies = np.empty((len(states), count, 13)).transpose(1, 2, 0)
    write_bodies(states, bodies)
    return motions_of(bodies)


def bodies_of(motions: AnyArray) -> AnyArray:
    """This undoes `motions_of`, for motions (B, 12, N)."""
    turn = motions[:, 3:6]
    angle = np.sqrt((turn * turn).sum(axis=1, keepdims=True)) + 1e-12
    attitude = np.cos(angle / 2), turn * (np.sin(angle / 2) / angle)
    return np.concatenate((motions[:, :3], *attitude, motions[:, 6:]), axis=1)
