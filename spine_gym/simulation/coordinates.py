"""Converts between the world-frame state and MuJoCo's nested joint coordinates."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from spine_gym.arrays import Array
from spine_gym.compiled import compiled
from spine_gym.mechanics.kinematics import frames
from spine_gym.mechanics.spine import Spine

# The sensors of each vertebra, three values each. "vertical" is the world's z in the body's frame.
_VELOCITIES = {"velocity": "framelinvel", "angular_velocity": "frameangvel"}
SENSORS = {
    2: {"position": "framepos", "z_axis": "framezaxis", **_VELOCITIES},
    3: {"position": "framepos", "x_axis": "framexaxis", "vertical": "framezaxis", **_VELOCITIES},
}


def to_3d(points: ArrayLike) -> Array:
    """Points (..., 2) in the x-z plane as (..., 3). Spatial points pass through."""
    array = np.asarray(points, dtype=float)
    return np.insert(array, 1, 0.0, axis=-1) if array.shape[-1] == 2 else array


def placements(spine: Spine, pose: Array) -> Array:
    """[R | p] of every body in space, base first: (bodies, 3, 4)."""
    placed = np.tile(np.eye(3, 4), (len(spine.bodies), 1, 1))
    placed[0, :, 3] = to_3d(spine.bodies[0].position)
    axes = np.array([0, 2] if spine.dimension == 2 else [0, 1, 2])
    moving = frames(spine.dimension, pose)[0].reshape(spine.num_vertebrae, len(axes), -1)
    placed[1:, axes[:, None], np.append(axes, 3)] = moving
    return placed


def read_state(dimension: int, readings: Array) -> Array:
    """Return the states (N, 2Q) that rows of MuJoCo's `sensordata` show."""
    return _planar_states(readings) if dimension == 2 else _spatial_states(readings)


@compiled
def _planar_states(readings: Array) -> Array:
    bodies = readings.reshape(-1, 4, 3)
    states = np.empty((len(bodies), 6))
    for row in range(len(bodies)):
        position, z_axis, velocity, spin = bodies[row]
        gamma = math.atan2(z_axis[0], z_axis[2])
        states[row] = position[0], position[2], gamma, velocity[0], velocity[2], spin[1]
    return states.reshape(len(readings), -1)


@compiled
def _spatial_states(readings: Array) -> Array:
    bodies = readings.reshape(-1, 5, 3)
    states = np.empty((len(bodies), 4, 3))
    for row in range(len(bodies)):
        position, x_axis, up, velocity, spin = bodies[row]
        cos_gamma = math.hypot(x_axis[0], x_axis[1])
        cos_phi, sin_phi = x_axis[0] / cos_gamma, x_axis[1] / cos_gamma
        theta, gamma = math.atan2(up[1], up[2]), math.atan2(-x_axis[2], cos_gamma)
        theta_rate = (spin[0] * cos_phi + spin[1] * sin_phi) / cos_gamma
        gamma_rate = spin[1] * cos_phi - spin[0] * sin_phi
        states[row, 0] = position[0], position[1], position[2]
        states[row, 1] = theta, gamma, math.atan2(sin_phi, cos_phi)
        states[row, 2] = velocity[0], velocity[1], velocity[2]
        states[row, 3] = theta_rate, gamma_rate, spin[2] - theta_rate * x_axis[2]
    return states.reshape(len(readings), -1)


def joints_from_state(spine: Spine, states: Array) -> tuple[Array, Array]:
    """MuJoCo's `qpos` and `qvel` for states (N, 2Q)."""
    origins = np.array([body.position for body in spine.bodies])
    bodies = np.zeros((len(states), len(origins), states.shape[1] // spine.num_vertebrae))
    bodies[:, 0, : spine.dimension] = origins[0]
    bodies[:, 1:] = states.reshape(bodies[:, 1:].shape)
    qpos, qvel = (_planar_joints if spine.dimension == 2 else _spatial_joints)(bodies)
    qpos[..., : spine.dimension] -= origins[1:] - origins[:-1]
    return qpos.reshape(len(states), -1), qvel.reshape(len(states), -1)


def _planar_joints(bodies: Array) -> tuple[Array, Array]:
    """Each body's pose and rates relative to the one before it. Points are x + iz."""
    relative, parent = bodies[:, 1:] - bodies[:, :-1], bodies[:, :-1]
    unturn = np.exp(1j * parent[..., 2])
    arm = relative[..., 0] + 1j * relative[..., 1]
    slide_rate = relative[..., 3] + 1j * (relative[..., 4] + parent[..., 5] * arm)
    for column, vector in ((0, arm * unturn), (3, slide_rate * unturn)):
        relative[..., column], relative[..., column + 1] = vector.real, vector.imag
    return relative[..., :3], relative[..., 3:]


def _spatial_joints(bodies: Array) -> tuple[Array, Array]:
    position, angles, velocity, rates = np.split(bodies, 4, axis=-1)
    rotation = Rotation.from_euler("xyz", angles).as_matrix()
    phi = angles[..., 2]
    gamma_axis = np.stack([-np.sin(phi), np.cos(phi), 0.0 * phi], axis=-1)
    spin = rotation[..., 0] * rates[..., :1] + gamma_axis * rates[..., 1:2]
    spin[..., 2] += rates[..., 2]

    parent, arm = rotation[:, :-1], np.diff(position, axis=1)
    turn = Rotation.from_matrix(parent.mT @ rotation[:, 1:], assume_valid=True)
    slide_rate = np.vecmat(np.diff(velocity, axis=1) - np.cross(spin[:, :-1], arm), parent)
    turn_rate = np.vecmat(np.diff(spin, axis=1), rotation[:, 1:])
    qpos = np.dstack([np.vecmat(arm, parent), turn.as_quat(scalar_first=True)])
    return qpos, np.dstack([slide_rate, turn_rate])
