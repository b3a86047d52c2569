"""Inverse statics: the rest lengths that hold a pose.

The paper's rigid-body force-density problem, for any number of bodies in 2D or 3D:

    minimise q'q   subject to   A_b q = p_b,   q >= c,   u_min <= l - l q / k <= u_max
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import daqp
import numpy as np
from numpy.typing import ArrayLike

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_choice, check_number
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.dynamics import required_force
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import Structure, structure_of

SOLVERS = ("fast", "cvxpy")
_EQUALITY = 5  # DAQP's constraint code
_CHUNK_ENTRIES = 2_000_000  # Bounds the memory that a long trajectory takes.


@dataclass(frozen=True, eq=False)
class StaticsSolution:
    """One value per cable, with the leading axes of the states that were solved."""

    rest_lengths: Array  # u, in m
    tensions: Array  # F, in N
    force_densities: Array  # q, in N/m


def inverse_statics(
    spine: Spine,
    state: ArrayLike,
    min_force_density: float = 50.0,
    *,
    min_rest_length: ArrayLike | None = None,
    max_rest_length: ArrayLike | None = None,
    solver: str = "fast",
) -> StaticsSolution:
    """The least force densities that hold a pose, or each pose of a trajectory.

    Args:
        state: One state, or a stack of them. Rates are ignored.
        min_force_density: The floor c, in N/m.
        min_rest_length: One limit or one per cable, in metres, as is `max_rest_length`. The
            default is the spine's own.
        solver: "fast" (DAQP), or "cvxpy" for the readable statement of the same problem.

    Raises:
        InfeasiblePoseError: For the first pose that cannot be held.
    """
    structure = structure_of(spine)
    states = check_array("state", state, 2 * len(structure.rest_pose), stacked=True)
    floor = check_number("min_force_density", min_force_density)
    check_choice("solver", solver, SOLVERS)
    low = _limit("min_rest_length", min_rest_length, structure.min_rest_lengths)
    high = _limit("max_rest_length", max_rest_length, structure.max_rest_lengths)
    poses = states[..., structure.pose_index].reshape(-1, len(structure.rest_pose))
    lengths, densities = solve_poses(structure, poses, floor, low, high, solver)
    failed = np.flatnonzero(np.isnan(densities[:, 0]))
    if len(failed):
        index = int(failed[0])
        pose = ", ".join(f"{value:.4g}" for value in poses[index])
        which = f"pose {index} of the trajectory" if states.ndim > 1 else "the pose"
        raise InfeasiblePoseError(
            f"{which} ({pose}) cannot be held with force densities of at least {floor:g} N/m and "
            "rest lengths within their limits. Move it nearer to rest, or relax those bounds.",
            index,
        )
    shape = (*states.shape[:-1], spine.num_cables)
    tensions = densities * lengths
    rest_lengths = lengths - tensions / structure.stiffness
    return StaticsSolution(*(x.reshape(shape) for x in (rest_lengths, tensions, densities)))


def solve_poses(
    structure: Structure, poses: Array, floor: float, low: Array, high: Array, solver: str = "fast"
) -> tuple[Array, Array]:
    """Cable lengths and force densities for poses (T, Q). An infeasible pose gets NaN densities."""
    solve = least_densities
    if solver == "cvxpy":
        from spine_gym.mechanics.statics_cvxpy import least_densities as solve
    lengths = np.empty((len(poses), len(low)))
    densities = np.empty_like(lengths)
    for rows in _chunks(len(poses), structure.attachments.size * 18):
        jets = frames(structure.dimension, poses[rows], 1)
        cables = cable_geometry(structure, jets)
        lengths[rows] = length = cables.lengths
        densities[rows] = solve(
            -cables.gradient * length[:, None],
            required_force(structure, jets),
            np.maximum(floor, structure.stiffness * (1.0 - high / length)),
            structure.stiffness * (1.0 - low / length),
        )
    return lengths, densities


def least_densities(balance: Array, load: Array, lower: Array, upper: Array) -> Array:
    """Minimise q'q with balance q = load and lower <= q <= upper, for each leading entry."""
    count, equations, cables = balance.shape
    hessian, zeros = _objective(cables)
    # Unit rows put forces and moments on one footing against the solver's tolerance.
    norms = np.maximum(np.linalg.norm(balance, axis=-1), 1e-9)
    balance, load = np.ascontiguousarray(balance / norms[..., None]), load / norms
    above, below = np.hstack([upper, load]), np.hstack([lower, load])
    sense = np.repeat(np.array([0, _EQUALITY], dtype=np.intc), [cables, equations])
    densities = np.full((count, cables), np.nan)
    for row in np.flatnonzero((lower <= upper).all(axis=1)):
        solution, _, status, _ = daqp.solve(
            hessian, zeros, balance[row], above[row], below[row], sense.copy(), primal_tol=1e-9
        )
        if status > 0:
            densities[row] = solution
    # The solver drops equations that depend on the others, consistent or not.
    residual = np.abs(np.matvec(balance, densities) - load).max(axis=1)
    densities[residual > 1e-6 * (1.0 + np.abs(load).max(axis=1))] = np.nan
    return densities


@cache
def _objective(cables: int) -> tuple[Array, Array]:
    return np.eye(cables), np.zeros(cables)


def _chunks(count: int, entries_per_row: int) -> Iterator[slice]:
    size = max(1, _CHUNK_ENTRIES // entries_per_row)
    return (slice(start, start + size) for start in range(0, count, size))


def _limit(name: str, value: ArrayLike | None, default: Array) -> Array:
    if value is None:
        return default
    try:
        limit = np.broadcast_to(np.asarray(value, dtype=float), default.shape)
    except (TypeError, ValueError):
        limit = np.array(np.nan)
    if not (limit >= 0).all():
        raise InputError(
            f"{name} must be one length of at least 0, or one for each of the {len(default)} "
            f"cables, got {value!r}."
        )
    return limit
