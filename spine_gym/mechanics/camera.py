"""Moves poses between a spine's own frame and its camera's."""

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import Array
from spine_gym.mechanics.kinematics import frames
from spine_gym.mechanics.spine import Spine


def seen_by_camera(spine: Spine, poses: Array) -> Array:
    """Return poses (..., Q) as the spine's camera would report them."""
    return _moved(spine, poses + _marker_arms(spine, poses), inverse=False)


def in_own_frame(spine: Spine, poses: Array, angles: Array | float = 0.0) -> Array:
    """Return the poses that a camera's readings stand for. A gap spreads to what it mixes with.

    Where the last vertebra's angles were not seen, `angles` stand in for them to place its marker.
    """
    own = _moved(spine, poses, inverse=True)
    return own - _marker_arms(spine, own, angles)


def _marker_arms(spine: Spine, poses: Array, angles: Array | float = 0.0) -> Array | float:
    """Return what the marker adds to poses: the way to it from the last vertebra's origin."""
    if spine.camera is None or spine.camera.marker is None:
        return 0.0
    size, count = spine.dimension, 1 if spine.dimension == 2 else 3
    last, arms = poses[..., -size - count :].copy(), np.zeros(poses.shape)
    last[..., size:] = np.where(np.isnan(last[..., size:]), angles, last[..., size:])
    placed = frames(size, last)[0].reshape(*last.shape[:-1], size, size + 1)
    arms[..., -size - count : -count] = placed[..., :size] @ spine.camera.marker
    return arms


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
