"""Forward statics: the pose in which given rest lengths leave a spine."""

import numpy as np

from spine_gym._types import Array
from spine_gym.mechanics.dynamics import geometric_stiffness, required_force
from spine_gym.mechanics.kinematics import cable_geometry, cable_lengths, frames
from spine_gym.mechanics.structure import Structure

_MAX_ITERATIONS = 300
_STEP_TOLERANCE = 1e-10  # Of the spine's reach
_LONGEST_STEP = 0.1  # Likewise: keeps the search in the basin where it starts.


def force_and_stiffness(
    structure: Structure, poses: Array, rest_lengths: Array
) -> tuple[Array, Array]:
    """The gradient (..., Q) and Hessian (..., Q, Q) of the potential energy."""
    jets = frames(structure.dimension, poses, 2)
    cables = cable_geometry(structure, jets)
    springs = structure.stiffness * (cables.lengths > rest_lengths)
    tensions = springs * (cables.lengths - rest_lengths)
    gradient = np.matvec(cables.gradient, tensions) + required_force(structure, jets)
    elastic = (cables.gradient * springs[..., None, :]) @ cables.gradient.mT
    return gradient, elastic + geometric_stiffness(structure, jets, cables, tensions)


def settle(structure: Structure, poses: Array, rest_lengths: Array) -> Array:
    """Descend from poses (N, Q) to the nearest minima of the potential energy.

    Levenberg-Marquardt, because slack cables make the stiffness singular or indefinite. Each row
    stops on its own, so its result does not depend on the others.
    """
    lever = structure.lever
    metric = np.diag(lever**2) * structure.stiffness.mean(axis=-1)[..., None, None]
    regularizer = np.full(len(poses), 1e-4)
    moving = np.ones(len(poses), dtype=bool)
    energy = _energy(structure, poses, rest_lengths)
    for _ in range(_MAX_ITERATIONS):
        gradient, hessian = force_and_stiffness(structure, poses, rest_lengths)
        hessian += regularizer[:, None, None] * metric
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        size = np.abs(step * lever).max(axis=1) / structure.reach
        moving &= size > _STEP_TOLERANCE
        if not moving.any():
            break
        trial = poses + step * (_LONGEST_STEP / np.maximum(size, _LONGEST_STEP))[:, None]
        trial_energy = _energy(structure, trial, rest_lengths)
        better = moving & (trial_energy <= energy + 1e-13 * np.abs(energy))
        poses = np.where(better[:, None], trial, poses)
        energy = np.where(better, trial_energy, energy)
        regularizer = np.clip(regularizer * np.where(better, 0.1, 30.0), 1e-9, 1e9)
    return poses


def _energy(structure: Structure, poses: Array, rest_lengths: Array) -> Array:
    stretch = np.maximum(cable_lengths(structure, poses) - rest_lengths, 0.0)
    weights = structure.gravity @ structure.pseudo_inertia
    frame = frames(structure.dimension, poses)[0].reshape(len(poses), *weights.shape[-3:])
    elastic = 0.5 * (structure.stiffness * stretch**2).sum(axis=-1)
    return elastic - (frame * weights).sum(axis=(1, 2, 3))
