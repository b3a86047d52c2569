"""The potential energy of a spine, with its first two derivatives by the pose.

It is compiled, since every reset needs it several times for each robot.
"""

import math
from functools import partial

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.compiled import compiled, inner
from spine_gym.mechanics.placing import Vector, arm_of, in_space, place_frame, point_of, store
from spine_gym.mechanics.structure import Structure

_SHORTEST = 1e-12  # m: a floor on length, so that a direction always exists


def potential(
    structure: Structure, poses: Array, rest_lengths: Array
) -> tuple[Array, Array, Array]:
    """Return the energies (N,), their gradients (N, Q) and their Hessians (N, Q, Q)."""
    count, bodies = len(poses), structure.num_bodies
    spatial, axes, places = in_space(structure.dimension, poses)

    attachments = np.zeros((len(structure.owners), bodies + 1, 4))  # The base comes last.
    attachments[:, :-1, [*axes, 3]] = structure.attachments.transpose(2, 0, 1)
    attachments[:, -1, axes] = structure.anchors.T
    moments = np.zeros((count, bodies, 4))  # Each body's mass times its centre, and its mass
    moments[..., [*axes, 3]] = structure.pseudo_inertia[..., -1, :]
    gravity = np.zeros(3)
    gravity[axes] = structure.gravity[:, -1]
    laws = np.empty((count, 2, structure.stiffness.shape[-1]))
    laws[:, 0], laws[:, 1] = structure.stiffness, rest_lengths

    firsts = np.searchsorted(structure.owners, np.arange(laws.shape[2] + 1))
    energies, gradients, hessians = _potentials(
        spatial, attachments, firsts, laws, moments, gravity
    )
    if structure.dimension == 2:
        return energies, gradients[:, places], hessians[:, places][:, :, places]
    return energies, gradients, hessians


@partial(compiled, boundscheck=False, nogil=True)
def _potentials(
    poses: Array, attachments: Array, firsts: IntArray, laws: Array, moments: Array, gravity: Array
) -> tuple[Array, Array, Array]:
    """Cable c has the segments from `firsts[c]` up to `firsts[c + 1]`."""
    count, size = poses.shape
    bodies, segments = size // 6, len(attachments)
    energies, gradients = np.zeros(count), np.zeros((count, size))
    hessians = np.zeros((count, size, size))
    frames = np.empty((bodies, 7, 3))
    vectors, spans = np.empty((segments, 3)), np.empty(segments)
    motion, slopes, cable_slopes = np.zeros((3, size)), np.zeros(size), np.zeros(size)
    is_tied = (attachments[:, :-1] != 0.0).sum(axis=2) > 0

    for robot in range(count):
        gradient, hessian = gradients[robot], hessians[robot]
        lifting = -gravity[0], -gravity[1], -gravity[2]
        for body in range(bodies):
            place_frame(poses[robot, 6 * body :], frames[body])
            energies[robot] += _dot(lifting, point_of(frames[body], moments[robot, body]))
            _add_force(frames[body], moments[robot, body], lifting, 6 * body, gradient, hessian)

        for cable in range(len(firsts) - 1):
            length = 0.0
            for segment in range(firsts[cable], firsts[cable + 1]):
                spans[segment] = _span(
                    frames, attachments[segment], is_tied[segment], vectors[segment]
                )
                length += spans[segment]
            stiffness, stretch = laws[robot, 0, cable], length - laws[robot, 1, cable]
            if stretch <= 0.0:
                continue
            tension = stiffness * stretch
            energies[robot] += 0.5 * tension * stretch

            cable_slopes[:] = 0.0
            lowest, highest = size, 0  # Only the coordinates between these move the cable.
            for segment in range(firsts[cable], firsts[cable + 1]):
                x, y, z = vectors[segment, 0], vectors[segment, 1], vectors[segment, 2]
                density = tension / spans[segment]
                pull = density * x, density * y, density * z
                low, high = size, 0
                motion[:] = 0.0
                for body in range(bodies):
                    if is_tied[segment, body]:
                        point = attachments[segment, body]
                        _add_force(frames[body], point, pull, 6 * body, gradient, hessian)
                        _write_motion(frames[body], point, 6 * body, motion)
                        low, high = min(low, 6 * body), 6 * body + 6
                for i in range(low, high):
                    slopes[i] = (x * motion[0, i] + y * motion[1, i] + z * motion[2, i]) / spans[
                        segment
                    ]
                    cable_slopes[i] += slopes[i]
                # A taut segment resists a move across itself.
                for axis in range(3):
                    _add_square(hessian, motion[axis], density, low, high)
                _add_square(hessian, slopes, -density, low, high)
                lowest, highest = min(lowest, low), max(highest, high)
            _add_square(hessian, cable_slopes, stiffness, lowest, highest)
    return energies, gradients, hessians


@inner
def _span(frames: Array, points: Array, is_tied: Array, vector: Array) -> float:
    """Write a segment's vector, and return its length."""
    store(vector, (points[-1, 0], points[-1, 1], points[-1, 2]))
    for body in range(len(frames)):
        if is_tied[body]:
            x, y, z = point_of(frames[body], points[body])
            store(vector, (vector[0] + x, vector[1] + y, vector[2] + z))
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2 + _SHORTEST**2)


@inner
def _add_force(
    frame: Array, point: Array, force: Vector, first: int, gradient: Array, hessian: Array
) -> None:
    """Add the derivatives of a fixed force times a point, whose body's pose starts at `first`."""
    arm = arm_of(frame, point)
    for i in range(3):
        gradient[first + i] += point[3] * force[i]
        velocity = _cross(frame[4 + i], arm)
        gradient[first + 3 + i] += _dot(force, velocity)
        for j in range(i, 3):  # A later angle also turns the axis of an earlier one.
            curvature = _dot(force, _cross(frame[4 + j], velocity))
            hessian[first + 3 + i, first + 3 + j] += curvature
            if j > i:
                hessian[first + 3 + j, first + 3 + i] += curvature


@inner
def _write_motion(frame: Array, point: Array, first: int, motion: Array) -> None:
    """Write the derivatives of a point by its body's coordinates, as columns of `motion`."""
    arm = arm_of(frame, point)
    for i in range(3):
        motion[i, first + i] = point[3]
        store(motion[:, first + 3 + i], _cross(frame[4 + i], arm))


@inner
def _add_square(matrix: Array, vector: Array, weight: float, low: int, high: int) -> None:
    part = vector[low:high]
    for i in range(len(part)):
        row, factor = matrix[low + i, low:high], weight * part[i]
        if factor != 0.0:
            for j in range(len(part)):
                row[j] += factor * part[j]


@inner
def _cross(a: Array, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
