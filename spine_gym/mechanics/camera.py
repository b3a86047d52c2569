"""Moves poses between a spine's own frame and its camera's."""

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine


def seen_by_camera(spine: Spine, poses: Array) -> Array:
    """Return poses (..., Q) as the spine's camera would report them."""
    return _moved(spine, poses, inverse=False)


def in_own_frame(spine: Spine, poses: Array) -> Array:
    """Return the poses that a camera's readings stand for. A gap spreads to what it mixes with."""
    return _moved(spine, poses, inverse=True)


def _moved(spine: Spine, poses: Array, inverse: bool) -> Array:
    if spine.camera is None:
        return poses
    size = spine.dimension
    bodies = poses.reshape(-1, 3 if size == 2 else 6)
    points, angles, shift = bodies[:, :size], bodies[:, size:], np.array(spine.camera.position)
    if size == 2:
        (turn,) = spine.camera.angles
        matrix = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        angles = angles - turn if inverse else angles + turn
    else:
        rotation = Rotation.from_euler("xyz", spine.camera.angles)
        own = Rotation.from_euler("xyz", np.nan_to_num(angles))
        turned = ((rotation.inv() if inverse else rotation) * own).as_euler("xyz")
        matrix = rotation.as_matrix()
        angles = np.where(np.isnan(angles).any(axis=1, keepdims=True), np.nan, turned)
    points = (points - shift) @ matrix if inverse else points @ matrix.T + shift
    return np.hstack([points, angles]).reshape(poses.shape)
