"""Inverse statics: the rest lengths that hold a pose.

The paper's rigid-body force-density problem, for any number of bodies in 2D or 3D:

    minimise q'q   subject to   A_b q = p_b,   q >= c,   u_min <= l - l q / k <= u_max
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_choice, check_number
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.dynamics import required_force
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.qp import EQUALITY, solve_qp
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.standing import standing_solution
from spine_gym.mechanics.structure import Structure, structure_of

SOLVERS = ("fast", "cvxpy")
_CHUNK_ENTRIES = 2_000_000  # Bounds the memory that a long trajectory takes.
_MOST_DENSE_ENTRIES = 20_000  # Of the balance. Above it, its structure is worth using.


class _Default(float):
    """Tells a default from the same number given on purpose."""


_USUAL_FLOOR = _Default(50.0)


@dataclass(frozen=True, eq=False)
class StaticsSolution:
    """One value per cable, with the leading axes of the states that were solved."""

    rest_lengths: Array  # u, in m: what to command, after any offsets and spool gains
    tensions: Array  # F, in N
    force_densities: Array  # q, in N/m
    foot_forces: Array | None = None  # (feet, 3), in N: the ground's push on a legged robot


def inverse_statics(
    spine: Spine,
    state: ArrayLike,
    min_force_density: float | None = _USUAL_FLOOR,
    *,
    min_rest_length: ArrayLike | None = None,
    max_rest_length: ArrayLike | None = None,
    solver: str = "fast",
    friction: float | None = None,
) -> StaticsSolution:
    """The least force densities that hold a pose, or each pose of a trajectory.

    Args:
        state: One state, or a stack of them. Rates are ignored.
        min_force_density: The floor c, in N/m. None takes the spine's own `pretension`.
        min_rest_length: One limit or one per cable, in metres, as is `max_rest_length`. The
            default is the spine's own.
        solver: "fast" (DAQP), or "cvxpy" for the readable statement of the same problem.
        friction: For a legged robot, in place of its feet's own. It stands on its lowest feet,
            with its hinges held at zero.

    Raises:
        InfeasiblePoseError: For the first pose that cannot be held.
    """
    states = check_array("state", state, len(spine.rest_state), stacked=True)
    if isinstance(min_force_density, _Default) and spine.pretension != min_force_density:
        warnings.warn(
            f"inverse_statics uses 50 N/m, but spine {spine.name!r} has a pretension of "
            f"{spine.pretension:g} N/m. Pass min_force_density=None for the spine's own.",
            stacklevel=2,
        )
    given = spine.pretension if min_force_density is None else min_force_density
    floor = check_number("min_force_density", given)
    check_choice("solver", solver, SOLVERS)
    low = _limit("min_rest_length", min_rest_length, [c.min_rest_length for c in spine.cables])
    high = _limit(
        "max_rest_length", max_rest_length, [c.max_rest_length or np.inf for c in spine.cables]
    )
    spools = spools_of(spine)  # The spine's own limits are true lengths, and the caller's commands.
    low = low if min_rest_length is None else spools.true_lengths(low)
    high = high if max_rest_length is None else spools.true_lengths(high)
    bodies = states.reshape(-1, spine.num_vertebrae, 2, len(POSE_COORDINATES[spine.dimension]))
    poses, forces = bodies[:, :, 0].reshape(len(bodies), -1), None
    if spine.feet:
        grip = spine.feet.friction if friction is None else check_number("friction", friction)
        solved = [standing_solution(spine, pose, floor, low, high, grip, solver) for pose in poses]
        lengths, densities, forces = map(np.array, zip(*solved, strict=True))
        forces = forces.reshape(*states.shape[:-1], -1, 3)
    else:
        lengths, densities = solve_poses(structure_of(spine), poses, floor, low, high, solver)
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
    rest_lengths = spools.commands(lengths - tensions / [c.stiffness for c in spine.cables])
    rest_lengths, tensions, densities = (
        x.reshape(shape) for x in (rest_lengths, tensions, densities)
    )
    return StaticsSolution(rest_lengths, tensions, densities, forces)


def solve_poses(
    structure: Structure, poses: Array, floor: float, low: Array, high: Array, solver: str = "fast"
) -> tuple[Array, Array]:
    """Cable lengths and force densities for poses (T, Q). An infeasible pose gets NaN densities."""
    solve: Callable[..., Array] = partial(holding_densities, structure)
    if solver == "cvxpy":
        from spine_gym.mechanics import statics_cvxpy

        solve = statics_cvxpy.least_densities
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


def holding_densities(
    structure: Structure, balance: Array, load: Array, lower: Array, upper: Array
) -> Array:
    """As `least_densities`, but a long chain is solved one gap at a time, from the top.

    That is exact: whatever their tensions, a gap's cables carry the same total load.
    """
    tied = structure.attachments[:, -1] != 0.0
    highest = len(tied) - 1 - tied[::-1].argmax(axis=0)
    neighbours = (highest == 0) | tied[highest - 1, np.arange(len(highest))]
    gaps = [np.flatnonzero(highest == body) for body in range(len(tied))]
    if balance[0].size <= _MOST_DENSE_ENTRIES or not (neighbours.all() and all(map(len, gaps))):
        return least_densities(balance, load, lower, upper)
    densities, size = np.zeros_like(lower), balance.shape[1] // len(tied)
    for body, own in reversed(list(enumerate(gaps))):
        rows = slice(body * size, (body + 1) * size)
        remaining = load[:, rows] - np.matvec(balance[:, rows], np.nan_to_num(densities))
        problem = (balance[:, rows, own], remaining, lower[:, own], upper[:, own])
        densities[:, own] = least_densities(*problem)
    densities[np.isnan(densities).any(axis=1)] = np.nan
    return densities


def least_densities(balance: Array, load: Array, lower: Array, upper: Array) -> Array:
    """Minimise q'q with balance q = load and lower <= q <= upper, for each leading entry."""
    count, equations, cables = balance.shape
    hessian, zeros = _objective(cables)
    # Unit rows put forces and moments on one footing against the solver's tolerance.
    norms = np.maximum(np.linalg.norm(balance, axis=-1), 1e-9)
    balance, load = np.ascontiguousarray(balance / norms[..., None]), load / norms
    above, below = np.hstack([upper, load]), np.hstack([lower, load])
    kinds = np.repeat([0, EQUALITY], [cables, equations])
    densities = np.full((count, cables), np.nan)
    for row in np.flatnonzero((lower <= upper).all(axis=1)):
        if equations * cables > _MOST_DENSE_ENTRIES:
            densities[row] = _sparse_solution(balance[row], load[row], lower[row], upper[row])
            continue
        problem = hessian, zeros, balance[row], below[row], above[row]
        if (solution := solve_qp(*problem, kinds=kinds, primal_tol=1e-9)) is not None:
            densities[row] = solution
    # The solver drops equations that depend on the others, consistent or not.
    residual = np.abs(np.matvec(balance, densities) - load).max(axis=1)
    densities[residual > 1e-6 * (1.0 + np.abs(load).max(axis=1))] = np.nan
    return densities


def _sparse_solution(balance: Array, load: Array, lower: Array, upper: Array) -> Array:
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel, solver.settings.max_iter = 1e-9, 1e-11, 60
    identity = sparse.identity(len(lower), format="csc")
    solver.setup(identity, 0 * lower, sparse.csc_matrix(balance), load, x_l=lower, x_u=upper)
    solved = solver.solve() == piqp.PIQP_SOLVED
    return np.clip(solver.result.x, lower, upper) if solved else np.full_like(lower, np.nan)


@cache
def _objective(cables: int) -> tuple[Array, Array]:
    return np.eye(cables), np.zeros(cables)


def _chunks(count: int, entries_per_row: int) -> Iterator[slice]:
    size = max(1, _CHUNK_ENTRIES // entries_per_row)
    return (slice(start, start + size) for start in range(0, count, size))


def _limit(name: str, value: ArrayLike | None, own: list[float]) -> Array:
    default = np.array(own, dtype=float)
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
