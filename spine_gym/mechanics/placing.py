"""Places the points of bodies in the world, in compiled code.

A planar spine is treated as a spatial one that lies in the plane y = 0. A point has four entries:
its place in its body, and the weight of the body's origin.
"""

import math
from functools import partial

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.compiled import compiled, inner

Vector = tuple[float, float, float]


def in_space(dimension: int, poses: Array) -> tuple[Array, list[int], IntArray]:
    """Return spatial poses for poses (N, Q), and where a spine's own axes and coordinates went."""
    if dimension == 3:
        return np.ascontiguousarray(poses), [0, 1, 2], np.arange(poses.shape[1])
    places = 2 * np.arange(poses.shape[1])  # x, z and gamma are every second coordinate.
    spatial = np.zeros((len(poses), 2 * poses.shape[1]))
    spatial[:, places] = poses
    return spatial, [0, 2], places


def world_points(dimension: int, poses: Array, bodies: IntArray, points: Array) -> Array:
    """Return (N, D, P), for points (D + 1, P) on the moving bodies `bodies`."""
    spatial, axes, _ = in_space(dimension, poses)
    whole = np.zeros((len(bodies), 4))
    whole[:, [*axes, 3]] = points.T
    return _world_points(spatial, bodies, whole)[:, :: 4 - dimension]


@partial(compiled, boundscheck=False, nogil=True)
def _world_points(poses: Array, bodies: IntArray, points: Array) -> Array:
    placed = np.empty((len(poses), 3, len(points)))
    frames = np.empty((poses.shape[1] // 6, 7, 3))
    for row in range(len(poses)):
        for body in range(len(frames)):
            place_frame(poses[row, 6 * body :], frames[body])
        for index in range(len(points)):
            store(placed[row, :, index], point_of(frames[bodies[index]], points[index]))
    return placed


@inner
def place_frame(pose: Array, frame: Array) -> None:
    """A frame's rows are a body's three axes, its origin, and the axes of its three angles."""
    ct, cg, cp = math.cos(pose[3]), math.cos(pose[4]), math.cos(pose[5])
    st, sg, sp = math.sin(pose[3]), math.sin(pose[4]), math.sin(pose[5])
    store(frame[0], (cg * cp, cg * sp, -sg))
    store(frame[1], (st * sg * cp - ct * sp, st * sg * sp + ct * cp, st * cg))
    store(frame[2], (ct * sg * cp + st * sp, ct * sg * sp - st * cp, ct * cg))
    store(frame[3], (pose[0], pose[1], pose[2]))
    store(frame[4], (cg * cp, cg * sp, -sg))
    store(frame[5], (-sp, cp, 0.0))
    store(frame[6], (0.0, 0.0, 1.0))


@inner
def arm_of(frame: Array, point: Array) -> Vector:
    return (
        point[0] * frame[0, 0] + point[1] * frame[1, 0] + point[2] * frame[2, 0],
        point[0] * frame[0, 1] + point[1] * frame[1, 1] + point[2] * frame[2, 1],
        point[0] * frame[0, 2] + point[1] * frame[1, 2] + point[2] * frame[2, 2],
    )


@inner
def point_of(frame: Array, point: Array) -> Vector:
    """Return a point in the world."""
    x, y, z = arm_of(frame, point)
    return x + point[3] * frame[3, 0], y + point[3] * frame[3, 1], z + point[3] * frame[3, 2]


@inner
def store(row: Array, vector: Vector) -> None:
    row[0], row[1], row[2] = vector
