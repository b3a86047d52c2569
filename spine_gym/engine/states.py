"""Converts between states, which have Euler angles, and the engine's bodies.

A body is 13 numbers: its origin, its attitude as a quaternion, its origin's velocity and its
angular velocity. Arrays of them are (B, 13, N), and states are (N, state size).
"""

import math

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.compiled import compiled


@compiled
def write_bodies(states: Array, bodies: AnyArray) -> None:
    size = states.shape[1] // len(bodies)
    for index, robot in np.ndindex(len(bodies), len(states)):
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


@compiled
def write_states(bodies: AnyArray, states: Array) -> None:
    size = states.shape[1] // len(bodies)
    for index, robot in np.ndindex(len(bodies), len(states)):
        own, body = states[robot, size * index :], bodies[index, :, robot]
        w, x, y, z = float(body[3]), float(body[4]), float(body[5]), float(body[6])
        if size == 6:
            own[0], own[1], own[2] = body[0], body[2], _angle(2 * w * y, w * w - y * y)
            own[3], own[4], own[5] = body[7], body[9], body[11]
            continue
        # The body's x axis, and the world's z axis as the body sees it
        forward = w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)
        up_y, up_z = 2 * (y * z + w * x), w * w - x * x - y * y + z * z
        cos_gamma = math.sqrt(forward[0] ** 2 + forward[1] ** 2 + 1e-30)
        cos_phi, sin_phi = forward[0] / cos_gamma, forward[1] / cos_gamma
        theta_rate = (body[10] * cos_phi + body[11] * sin_phi) / cos_gamma
        own[0], own[1], own[2] = body[0], body[1], body[2]
        own[3], own[4] = _angle(up_y, up_z), _angle(-forward[2], cos_gamma)
        own[5] = _angle(sin_phi, cos_phi)
        own[6], own[7], own[8] = body[7], body[8], body[9]
        own[9], own[10] = theta_rate, body[11] * cos_phi - body[10] * sin_phi
        own[11] = body[12] - theta_rate * forward[2]


@compiled
def _angle(sine: float, cosine: float) -> float:
    """This is atan2, which takes twice as long as atan."""
    return math.atan(sine / cosine) if cosine > 0.0 else math.atan2(sine, cosine)


def states_of(bodies: AnyArray, dimension: int) -> Array:
    states = np.empty((bodies.shape[-1], len(bodies) * (6 if dimension == 2 else 12)))
    write_states(bodies, states)
    return states


def motions_of(bodies: AnyArray) -> AnyArray:
    """Return bodies as (B, 12, N), with a rotation vector for each attitude.

    Unlike Euler angles, it is smooth until a body has turned by 180°.
    """
    w, axis = bodies[:, 3:4], bodies[:, 4:7]
    sine = np.sqrt((axis * axis).sum(axis=1, keepdims=True)) + 1e-12
    turn = axis * np.copysign(2 * np.arctan2(sine, np.abs(w)) / sine, w)
    return np.concatenate((bodies[:, :3], turn, bodies[:, 7:]), axis=1)


def bodies_of(motions: AnyArray) -> AnyArray:
    """This undoes `motions_of`."""
    turn = motions[:, 3:6]
    angle = np.sqrt((turn * turn).sum(axis=1, keepdims=True)) + 1e-12
    attitude = np.cos(angle / 2), turn * (np.sin(angle / 2) / angle)
    return np.concatenate((motions[:, :3], *attitude, motions[:, 6:]), axis=1)
