"""Forward statics: the pose in which rest lengths leave a spine, and what few motors can hold."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import required_force
from spine_gym.mechanics.energy import potential
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.qp import solve_qp
from spine_gym.mechanics.spools import Spools
from spine_gym.mechanics.structure import Structure

_MAX_ITERATIONS, _MAX_SEARCH_STEPS = 300, 30
_CACHED_ENTRIES = 60_000  # Hessians with more entries than this in all would outgrow the cache.
_LAST_STEP = 1e-5  # Of the spine's reach. Newton's method leaves about the square of this.
_LONGEST_STEP = 0.1  # Likewise: keeps the search in the basin where it starts.


def settle(structure: Structure, poses: Array, rest_lengths: Array) -> Array:
    """Descend from poses (N, Q) to the nearest minima of the potential energy.

    Levenberg-Marquardt, because slack cables make the stiffness singular or indefinite. Each row
    stops on its own, so its result does not depend on the others.
    """
    if len(poses) > (size := max(_CACHED_ENTRIES // poses.shape[1] ** 2, 1)):
        parts = (slice(first, first + size) for first in range(0, len(poses), size))
        rest_lengths = np.broadcast_to(rest_lengths, (len(poses), rest_lengths.shape[-1]))
        return np.vstack(
            [settle(structure.of_plants(at), poses[at], rest_lengths[at]) for at in parts]
        )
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


def compliance(structure: Structure, poses: Array, rest_lengths: Array) -> Array:
    """Return (N, Q, C): how equilibria at poses (N, Q) move with the rest lengths."""
    cables = cable_geometry(structure, frames(structure.dimension, poses, 1))
    springs = structure.stiffness * (cables.lengths > rest_lengths)
    ridge = 1e-9 * structure.stiffness.mean() * np.diag(structure.lever**2)  # For any free spin
    hessian = potential(structure, poses, rest_lengths)[2] + ridge
    return np.asarray(np.linalg.solve(hessian, cables.gradient * springs[:, None]))


def nearest_held(structure: Structure, spools: Spools, wanted: Array) -> tuple[Array, Array]:
    """Return the motors' positions (N, M) and the poses (N, Q) that come nearest to `wanted`.

    It is a Gauss-Newton search within the motors' ranges, in which angles count as arcs.
    """
    lever, ranges = structure.lever, spools.ranges
    # If a pose can be held with every cable taut, the balance of its forces gives the answer.
    jets = frames(structure.dimension, wanted, 1)
    cables = cable_geometry(structure, jets)
    springs = cables.gradient * structure.stiffness
    stretch = cables.lengths - spools.true_lengths(0 * ranges)
    forces = (np.matvec(springs, stretch) + required_force(structure, jets)) / lever
    motors = _bounded_steps(springs @ spools.matrix / lever[:, None], forces, -ranges, ranges)
    poses = settle(structure, wanted, spools.true_lengths(motors))
    rows, shares = np.arange(len(wanted)), np.ones(len(wanted))
    for _ in range(_MAX_SEARCH_STEPS):
        here, errors = motors[rows], (wanted - poses)[rows] * lever
        slopes = compliance(structure, poses[rows], spools.true_lengths(here)) @ spools.matrix
        steps = _bounded_steps(slopes * lever[:, None], errors, -ranges - here, ranges - here)
        steps *= shares[rows, None]
        going = np.abs(steps / ranges).max(axis=1) > 1e-5
        if not going.any():
            break
        rows, trial = rows[going], (here + steps)[going]
        found = settle(structure, poses[rows], spools.true_lengths(trial))
        misses = (wanted[rows] - found) * lever
        better = np.vecdot(misses, misses) < np.vecdot(errors, errors)[going]
        motors[rows[better]], poses[rows[better]] = trial[better], found[better]
        shares[rows] = np.where(better, 1.0, shares[rows] / 4)
    return motors, poses


def _bounded_steps(slopes: Array, errors: Array, low: Array, high: Array) -> Array:
    """Minimise |slopes @ step - errors| between bounds, for each leading entry."""
    squares, pulls = slopes.mT @ slopes, np.vecmat(errors, slopes)
    scale = np.trace(squares, axis1=1, axis2=2)[:, None] + 1e-30
    squares, pulls = squares / scale[..., None] + 1e-10 * np.eye(pulls.shape[1]), pulls / scale
    steps = np.linalg.solve(squares, pulls[..., None])[..., 0]
    low, high, _ = np.broadcast_arrays(low, high, steps)
    for row in np.flatnonzero(((steps < low) | (steps > high)).any(axis=1)):
        bounds, nothing = (low[row].copy(), high[row].copy()), np.zeros((0, steps.shape[1]))
        found = solve_qp(squares[row], -pulls[row], nothing, *bounds, primal_tol=1e-10)
        steps[row] = steps[row] if found is None else found
    return np.asarray(np.clip(steps, low, high))
