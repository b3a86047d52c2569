"""The paper's rigid-body force-density problem, for any number of bodies in 2D or 3D:

minimise q'q   subject to   A_b q = p_b,   q >= c,   u_min <= l - l q / k <= u_max
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import piqp
from scipy import sparse

from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import required_force
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.qp import EQUALITY, solve_qp
from spine_gym.mechanics.structure import Structure, gaps_of

_CHUNK_ENTRIES = 2_000_000  # Bounds the memory that a long trajectory takes.
_LONG_TRAJECTORY = 8  # Poses, from which the compiled solver of chains.py is tried first
_MOST_DENSE_ENTRIES = 20_000  # Of the balance. Above it, its structure is worth using.


def solve_poses(
    structure: Structure,
    poses: Array,
    floor: Array | float,
    low: Array,
    high: Array,
    solver: str = "fast",
) -> tuple[Array, Array]:
    """Cable lengths and force densities for poses (T, Q). An infeasible pose gets NaN densities."""
    solve: Callable[..., Array] = partial(holding_densities, structure)
    if solver == "cvxpy":
        from spine_gym.mechanics import statics_cvxpy

        solve = statics_cvxpy.least_densities
    lengths = np.empty((len(poses), len(low)))
    densities = np.full_like(lengths, np.nan)
    if solver == "fast" and len(poses) >= _LONG_TRAJECTORY and gaps_of(structure):
        from spine_gym.mechanics.chains import chain_densities  # It loads Numba.

        lengths, densities = chain_densities(structure, poses, (floor, low, high))
    unsolved = np.flatnonzero(np.isnan(densities.sum(axis=1)))
    for part in _chunks(len(unsolved), structure.attachments.size * 18):
        rows = unsolved[part]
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
    if balance[0].size <= _MOST_DENSE_ENTRIES or not (gaps := gaps_of(structure)):
        return least_densities(balance, load, lower, upper)
    densities, size = np.zeros_like(lower), balance.shape[1] // len(gaps)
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
        solution = solve_qp(*problem, kinds=kinds, primal_tol=1e-9)
        if solution is None:
            solution = _with_independent_equations(balance[row], load[row], lower[row], upper[row])
        if solution is not None:
            densities[row] = solution
    # The solver drops equations that depend on the others, consistent or not.
    residual = np.abs(np.matvec(balance, densities) - load).max(axis=1)
    densities[residual > 1e-6 * (1.0 + np.abs(load).max(axis=1))] = np.nan
    return densities


def _with_independent_equations(
    balance: Array, load: Array, lower: Array, upper: Array
) -> Array | None:
    """In a symmetric spine, some equations say the same as others, and that can stop DAQP."""
    left, sizes, rows = np.linalg.svd(balance, full_matrices=False)
    kept = sizes > 1e-7 * sizes[0]
    if kept.sum() == len(load):
        return None
    values, kinds = (
        (load @ left)[kept] / sizes[kept],
        np.repeat([0, EQUALITY], [len(lower), kept.sum()]),
    )
    problem = rows[kept], np.append(lower, values), np.append(upper, values)
    return solve_qp(*_objective(len(lower)), *problem, kinds=kinds, primal_tol=1e-9)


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
