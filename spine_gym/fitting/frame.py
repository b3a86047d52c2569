"""Finds the frame of a camera that stands anywhere in a room, by a rigid alignment."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import Array
from spine_gym.files.log_file import Log
from spine_gym.mechanics.camera import in_own_frame
from spine_gym.mechanics.parts import Camera
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import to_3d

_NEAR = 0.15  # In radians, and in lengths of the spine. A fit finds a nearer frame by itself.


def with_camera_found(spine: Spine, logs: list[Log], replays: list[Log]) -> Spine:
    """Return the spine with the frame that best turns the replays' poses into the logs'."""
    structure, size = structure_of(spine), spine.dimension
    width = len(structure.rest_pose) // structure.num_bodies
    seen = np.vstack([log.poses for log in logs]).reshape(-1, width)
    model = in_own_frame(spine, np.vstack([log.poses for log in replays])).reshape(-1, width)
    placed = ~np.isnan(seen[:, :size]).any(axis=1)
    if placed.sum() < 3:
        return spine
    seen, model = seen[placed], model[placed]
    turned, points = ~np.isnan(seen).any(axis=1), [to_3d(each[:, :size]) for each in (seen, model)]
    # Each pair is a direction in the two frames: from the middle to a vertebra, or along its axes.
    seen_ways, model_ways = (
        np.vstack([own - np.median(own, axis=0), structure.reach * _axes(poses[turned, size:])])
        for own, poses in zip(points, (seen, model), strict=True)
    )
    weights = np.ones(len(seen_ways))
    for _ in range(5):  # Outliers lose their weight.
        left, _, right = np.linalg.svd((seen_ways.T * weights) @ model_ways + 1e-12 * np.eye(3))
        matrix = left * [1, 1, np.linalg.det(left @ right)] @ right
        errors = np.linalg.norm(seen_ways - model_ways @ matrix.T, axis=1)
        weights = 1 / (errors**2 + np.median(errors) ** 2 + 1e-18)
    shift = np.median(points[0] - points[1] @ matrix.T, axis=0)
    angles = (
        Rotation.from_matrix(matrix).as_euler("xyz")
        if size == 3
        else np.arctan2(matrix[:1, 2], matrix[:1, 0])
    )
    old = spine.camera or Camera((0.0,) * size, (0.0,) * len(angles))
    found = replace(old, position=tuple(shift[:: 4 - size].tolist()), angles=tuple(angles.tolist()))
    turn = np.abs(_axes(np.array([old.angles])) - matrix.T).max()
    distance = np.linalg.norm(np.subtract(found.position, old.position)) / structure.length
    return replace(spine, camera=found) if max(turn, float(distance)) > _NEAR else spine


def _axes(angles: Array) -> Array:
    """Return the three axes of each attitude, as rows."""
    if not len(angles):
        return np.zeros((0, 3))
    rotations = Rotation.from_euler("y" if angles.shape[1] == 1 else "xyz", angles)
    return np.asarray(rotations.as_matrix().mT.reshape(-1, 3))
