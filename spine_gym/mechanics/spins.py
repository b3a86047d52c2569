"""The spins of a robot at rest that stretch no cable. Nothing resists them, or can cause them."""

import numpy as np
from scipy.linalg import block_diag, null_space

from spine_gym.arrays import Array
from spine_gym.mechanics.kinematics import at_cable_ends, frames
from spine_gym.mechanics.structure import Structure

_TOLERANCE = 1e-6


def free_spins(structure: Structure) -> Array:
    """Changes of pose, as columns (Q, n), which are orthonormal once angles count as arcs.

    A bar spins about its own axis, and a point mass about any. A robot whose base is one bar or
    one point spins about that as a whole, where gravity allows.
    """
    spins = np.hstack([_of_bodies(structure), _of_the_whole(structure)])
    if not spins.size:
        return spins
    directions, sizes, _ = np.linalg.svd(spins * structure.lever[:, None], full_matrices=False)
    return np.asarray(directions[:, sizes > _TOLERANCE * sizes[0]] / structure.lever[:, None])


def _of_bodies(structure: Structure) -> Array:
    """Those that move neither a cable's end nor a centre of mass."""
    slopes = frames(structure.dimension, structure.rest_pose, 1)[1]
    bodies, size = slopes.shape[:2]
    ends = at_cable_ends(structure, slopes).reshape(bodies, size, -1)
    centers = structure.pseudo_inertia[:, :, -1:] / structure.pseudo_inertia[:, -1:, -1:]
    drift = slopes.reshape(bodies, -1, structure.dimension + 1) @ centers
    lever = structure.lever[:size, None]
    motions = np.concatenate((ends, drift.reshape(bodies, size, -1)), axis=2) / lever
    squares, directions = np.linalg.eigh(motions @ motions.mT)
    free = squares < _TOLERANCE**2 * squares[:, -1:]
    return np.asarray(block_diag(*(d[:, f] / lever for d, f in zip(directions, free, strict=True))))


def _of_the_whole(structure: Structure) -> Array:
    """Turns about an axis that is along gravity and through every anchor on the base."""
    dimension, signs = structure.dimension, -structure.attachments[:, -1].sum(axis=0)
    anchors = (structure.anchors * signs).T[signs != 0]
    gravity = structure.gravity[:, -1]
    fixed = np.vstack(
        [(anchors - anchors[0]) / structure.length, gravity / max(*np.abs(gravity), 1e-9)]
    )
    arms = structure.rest_pose.reshape(structure.num_bodies, -1)[:, :dimension] - anchors[0]
    if dimension == 2:
        turn = np.column_stack([arms[:, 1], -arms[:, 0], np.ones(len(arms))]).reshape(-1, 1)
        return turn[:, : int(np.abs(fixed).max() < _TOLERANCE)]
    crosses = np.cross(fixed[:, None], np.eye(3)).swapaxes(1, 2).reshape(-1, 3)
    axes = null_space(crosses, _TOLERANCE).T if crosses.any() else np.eye(3)
    turns = [np.hstack([np.cross(axis, arms), np.tile(axis, (len(arms), 1))]) for axis in axes]
    return np.reshape(turns, (len(axes), arms.size * 2)).T
