"""Solves a sequence of sparse QPs that share one cost matrix and one sparsity pattern."""

import numpy as np
import osqp
import piqp
from scipy import sparse

from spine_gym._types import Array

_OSQP_SETTINGS = {
    "eps_abs": 1e-3,
    "eps_rel": 1e-3,
    "max_iter": 2000,
    "check_termination": 5,
    "adaptive_rho_interval": 50,  # Fixed, so that reruns are identical.
    "scaling": 0,  # The problem arrives scaled.
    "verbose": False,
}
_RETRY_INTERVAL = 20


class SparseQp:
    """minimise x'Hx / 2 + f'x subject to lower <= Ax <= upper, the first `equalities` rows exact.

    Warm-started OSQP takes a few cheap iterations while the solution moves smoothly, and thousands
    when it jumps. PIQP, an interior-point method, takes about twenty dear ones either way. So OSQP
    goes first and PIQP solves what it leaves. While OSQP keeps missing, it is rarely tried.
    """

    def __init__(self, hessian: sparse.csc_matrix, equalities: int) -> None:
        self._hessian, self._equalities = sparse.triu(hessian, format="csc"), equalities
        self.reset()

    def reset(self) -> None:
        self._osqp: osqp.OSQP | None = None
        self._start: tuple[Array, Array] | None = None
        self._misses = 0

    def solve(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> Array | None:
        if (lower > upper).any():
            return None  # OSQP would only print an error, and solve the last problem again.
        if self._misses < 2 or self._misses % _RETRY_INTERVAL == 0:
            solution = self._first_order(gradient, matrix, lower, upper)
            if solution is not None:
                self._misses = 0
                return solution
        self._misses += 1
        return self._interior_point(gradient, matrix, lower, upper)

    def _first_order(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> Array | None:
        if self._osqp is None:
            self._osqp = osqp.OSQP()
            self._osqp.setup(self._hessian, gradient, matrix, lower, upper, **_OSQP_SETTINGS)
        else:
            self._osqp.update(q=gradient, l=lower, u=upper, Ax=matrix.data)
        if self._start is not None:
            self._osqp.warm_start(*self._start)
            self._start = None
        result = self._osqp.solve(raise_error=False)
        # Any other status still comes with a finite x, which may be huge.
        return result.x if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED else None

    def _interior_point(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> Array | None:
        solver, split = piqp.SparseSolver(), self._equalities
        settings = solver.settings
        settings.kkt_solver, settings.max_iter = piqp.KKTSolver.sparse_multistage, 80
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-5
        settings.eps_rel = settings.eps_duality_gap_rel = 1e-6
        # At its default, the test for infeasibility fires on feasible problems with these weights.
        settings.eps_primal_inf = settings.eps_dual_inf = 1e-14
        rows = (matrix[:split], lower[:split], matrix[split:], lower[split:], upper[split:])
        solver.setup(self._hessian, gradient, *rows)
        if solver.solve() != piqp.PIQP_SOLVED:
            self._start = np.zeros(len(gradient)), np.zeros(len(lower))
            return None
        result = solver.result
        self._start = np.array(result.x), np.append(result.y, result.z_u - result.z_l)
        return self._start[0]
