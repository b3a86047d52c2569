"""Forward statics: the pose in which given rest lengths leave a spine."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import geometric_stiffness, required_force
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.structure import Structure

_MAX_ITERATIONS = 300
_LAST_STEP = 1e-5  # Of the spine's reach. Newton's method leaves about the square of this.
_LONGEST_STEP = 0.1  # Likewise: keeps the search in the basin where it starts.


def potential(
    structure: Structure, poses: Array, rest_lengths: Array
) -> tuple[Array, Array, Array]:
    """The potential energy (...,), its gradient (..., Q) and its Hessian (..., Q, Q)."""
    jets = frames(structure.dimension, poses, 2)
    cables = cable_geometry(structure, jets)
    stretch = cables.lengths - rest_lengths
    springs = structure.stiffness * (stretch > 0.0)
    tensions = springs * stretch
    weights = structure.gravity @ structure.pseudo_inertia
    fall = np.vecdot(jets[0][..., 0, :], weights.reshape(*weights.shape[:-2], -1)).sum(axis=-1)
    gradient = np.matvec(cables.gradient, tensions) + required_force(structure, jets)
    hessian = (cables.gradient * springs[..., None, :]) @ cables.gradient.mT
    hessian += geometric_stiffness(structure, jets, cables, tensions)
    return 0.5 * np.vecdot(tensions, stretch) - fall, gradient, hessian


def settle(structure: Structure, poses: Array, rest_lengths: Array) -> Array:
    """Descend from poses (N, Q) to the nearest minima of the potential energy.

    Levenberg-Marquardt, because slack cables make the stiffness singular or indefinite. Each row
    stops on its own, so its result does not depend on the others.
    """
    lever, poses = structure.lever, poses.copy()
    metric = np.diag(lever**2) * structure.stiffness.mean(axis=-1)[..., None, None]
    regularizer = np.full(len(poses), 1e-6)
    moving = np.ones(len(poses), dtype=bool)
    energy, gradient, hessian = potential(structure, poses, rest_lengths)
    for _ in range(_MAX_ITERATIONS):
        damped = hessian + regularizer[:, None, None] * metric
        step = -np.linalg.solve(damped, gradient[..., None])[..., 0]
        size = np.abs(step * lever).max(axis=1) / structure.reach
        trial = poses + step * (_LONGEST_STEP / np.maximum(size, _LONGEST_STEP))[:, None]
        last = moving & (size <= _LAST_STEP)
        poses[last] = trial[last]
        moving &= ~last
        if not moving.any():
            break
        found = potential(structure, trial, rest_lengths)
        better = moving & (found[0] <= energy)
        for kept, new in zip((poses, energy, gradient, hessian), (trial, *found), strict=True):
            kept[better] = new[better]
        regularizer = np.maximum(regularizer * np.where(better, 0.1, 30.0 * moving), 1e-9)
    return poses
