"""Converts between states, which have Euler angles, and bodies, which have quaternions.

A body is 13 numbers: its origin, its attitude as a quaternion, its origin's velocity and its
angular velocity. Arrays of them are (B, 13, N), and states are (N, state size).
"""

import math

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.compiled import inner, quick

BALL_ROWS = [0, 1, 2, 7, 8, 9]  # Of a body, those that make up a ball's state
Axes = tuple[float, float, float, float]  # The cosine and sine of gamma, and those of phi


@quick
def write_bodies(states: Array, bodies: AnyArray) -> None:
    size = states.shape[1] // len(bodies)
    for robot, index in np.ndindex(len(states), len(bodies)):
        state = states[robot, size * index :]
        body = bodies[index, :, robot]
        if size == 6:
            x, y, z, theta, gamma, phi = state[0], 0.0, state[1], 0.0, state[2], 0.0
            vx, vy, vz, theta_rate, gamma_rate, phi_rate = (
                state[3],
                0.0,
                state[4],
                0.0,
                state[5],
                0.0,
            )
        else:
            x, y, z, theta, gamma, phi = state[0], state[1], state[2], state[3], state[4], state[5]
            vx, vy, vz = state[6], state[7], state[8]
            theta_rate, gamma_rate, phi_rate = state[9], state[10], state[11]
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


@quick
def write_states(bodies: AnyArray, states: Array) -> None:
    size = states.shape[1] // len(bodies)
    for robot, index in np.ndindex(len(states), len(bodies)):
        state = states[robot, size * index :]
        body = bodies[index, :, robot]
        w, x, y, z = float(body[3]), float(body[4]), float(body[5]), float(body[6])
        if size == 6:
            state[0], state[1], state[2] = body[0], body[2], _angle(2 * w * y, w * w - y * y)
            state[3], state[4], state[5] = body[7], body[9], body[11]
            continue
        cos_gamma, sin_gamma, cos_phi, sin_phi = euler_axes(body)
        theta_rate = (body[10] * cos_phi + body[11] * sin_phi) / cos_gamma
        state[0], state[1], state[2] = body[0], body[1], body[2]
        state[3], state[4], state[5] = euler_angles_of(w, x, y, z)
        state[6], state[7], state[8] = body[7], body[8], body[9]
        state[9], state[10] = theta_rate, body[11] * cos_phi - body[10] * sin_phi
        state[11] = body[12] + theta_rate * sin_gamma


@inner
def euler_angles_of(w: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return theta, gamma and phi for a quaternion."""
    up_y, up_z = 2 * (y * z + w * x), w * w - x * x - y * y + z * z  # The world's z axis
    cos_gamma, sin_gamma, cos_phi, sin_phi = _axes_of(w, x, y, z)
    return _angle(up_y, up_z), _angle(sin_gamma, cos_gamma), _angle(sin_phi, cos_phi)


@inner
def _angle(sine: float, cosine: float) -> float:
    """This is atan2, which takes twice as long as atan."""
    return math.atan(sine / cosine) if cosine > 0.0 else math.atan2(sine, cosine)


@inner
def euler_axes(body: AnyArray) -> Axes:
    return _axes_of(float(body[3]), float(body[4]), float(body[5]), float(body[6]))


@inner
def _axes_of(w: float, x: float, y: float, z: float) -> Axes:
    forward = w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)
    cos_gamma = math.sqrt(forward[0] ** 2 + forward[1] ** 2 + 1e-30)
    return cos_gamma, -forward[2], forward[0] / cos_gamma, forward[1] / cos_gamma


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


@quick
def _write_motions(bodies: AnyArray, motions: Array) -> None:
    for robot, index in np.ndindex(len(motions), len(bodies)):
        motion = motions[robot, 12 * index :]
        body = bodies[index, :, robot]
        gain = turn_gain(body)
        for axis in range(3):
            motion[axis], motion[3 + axis] = body[axis], gain * body[4 + axis]
            motion[6 + axis], motion[9 + axis] = body[7 + axis], body[10 + axis]


@inner
def turn_gain(body: AnyArray) -> float:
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
