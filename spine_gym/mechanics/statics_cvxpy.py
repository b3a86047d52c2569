"""The inverse-statics problem in CVXPY, as the paper prints it. It checks the fast solver."""

import cvxpy as cp
import numpy as np

from spine_gym.arrays import Array


def least_densities(balance: Array, load: Array, lower: Array, upper: Array) -> Array:
    """Solve one problem for each leading entry. An infeasible one gives NaN."""
    densities = np.full(lower.shape, np.nan)
    q_s = cp.Variable(balance.shape[2])
    a_b, p_b = cp.Parameter(balance.shape[1:]), cp.Parameter(balance.shape[1])
    c, q_max = cp.Parameter(q_s.shape), cp.Parameter(q_s.shape)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(q_s)),
        [
            a_b @ q_s == p_b,
            -q_s <= -c,
            q_s <= q_max,  # Not in the paper: the least rest length.
        ],
    )
    for row, values in enumerate(zip(balance, load, lower, upper, strict=True)):
        a_b.value, p_b.value, c.value, q_max.value = values
        problem.solve(solver=cp.CLARABEL)
        if problem.status == cp.OPTIMAL:
            densities[row] = q_s.value
    return densities


def least_weighted(weights: Array, rows: Array, lower: Array, upper: Array) -> Array | None:
    """Minimise the weighted sum of squares of x, with lower <= rows @ x <= upper."""
    x, equal = cp.Variable(len(weights)), lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    limits = [
        rows[equal] @ x == lower[equal],
        rows[below] @ x >= lower[below],
        rows[above] @ x <= upper[above],
    ]
    problem = cp.Problem(cp.Minimize(weights @ cp.square(x)), limits)
    problem.solve(solver=cp.CLARABEL)
    return np.asarray(x.value) if problem.status == cp.OPTIMAL else None
