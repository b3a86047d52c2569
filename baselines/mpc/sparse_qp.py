"""Solves a sequence of sparse QPs that share one cost matrix and one sparsity pattern."""

import signal

import numpy as np
import osqp
import piqp
from scipy import sparse

from baselines.mpc.interrupts import interrupts_held
from spine_gym.arrays import AnyArray, Array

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


_Point = tuple[Array, Array]  # A solution, and the multiplier of each row


class SparseQp:
    """minimise x'Hx / 2 + f'x subject to lower <= Ax <= upper, the first `equalities` rows exact.

    Three attempts, each dearer than the last:

    1. OSQP without the `rarely_binding` rows, which halves its factorisation. If the result meets
       them anyway, it solves the whole problem.
    2. OSQP with every row. It takes a few iterations while the solution moves smoothly, and
       thousands when it jumps. While it keeps missing, it is rarely tried.
    3. PIQP, an interior-point method, which takes about twenty iterations either way.
    """

    def __init__(
        self, hessian: sparse.csc_matrix, equalities: int, rarely_binding: AnyArray
    ) -> None:
        self._hessian, self._equalities = sparse.triu(hessian, format="csc"), equalities
        self._rare = rarely_binding
        self.reset()

    def reset(self) -> None:
        self._relaxed = _Osqp(self._hessian, ~self._rare)
        self._whole = _Osqp(self._hessian, np.ones_like(self._rare))
        self._last: _Point | None = None
        self._misses = 0

    def solve(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> Array | None:
        if (lower > upper).any():
            return None  # OSQP would only print an error, and solve the last problem again.
        data, found = (gradient, matrix, lower, upper), None
        if not self._misses and not (self._last and self._last[1][self._rare].any()):
            found = self._relaxed.solve(self._last, *data)
        if found:
            values = matrix @ found[0]
            if ((values < lower) | (values > upper))[self._rare].any():
                self._last, found = found, None
        if not found and (self._misses < 2 or self._misses % _RETRY_INTERVAL == 0):
            found = self._whole.solve(self._last, *data)
        self._misses = 0 if found else self._misses + 1
        self._last = found or self._interior_point(*data)
        return self._last[0] if self._last else None

    def _interior_point(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> _Point | None:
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
            return None
        result = solver.result
        return np.array(result.x), np.append(result.y, result.z_u - result.z_l)


class _Osqp:
    """OSQP on the chosen rows of a problem."""

    def __init__(self, hessian: sparse.csc_matrix, rows: AnyArray) -> None:
        self._hessian, self._rows = hessian, rows
        self._solver: osqp.OSQP | None = None

    def solve(
        self,
        start: _Point | None,
        gradient: Array,
        matrix: sparse.csc_matrix,
        lower: Array,
        upper: Array,
    ) -> _Point | None:
        rows, duals = self._rows, np.zeros(len(lower))
        if self._solver is None:
            self._solver = osqp.OSQP()
            self._entries = np.flatnonzero(rows[matrix.indices])
            chosen = matrix[rows].sorted_indices()
            self._solver.setup(
                self._hessian, gradient, chosen, lower[rows], upper[rows], **_OSQP_SETTINGS
            )
        else:
            entries = matrix.data.take(self._entries)
            self._solver.update(q=gradient, l=lower[rows], u=upper[rows], Ax=entries)
        point, multipliers = start or (np.zeros(len(gradient)), duals)
        self._solver.warm_start(point, multipliers[rows])
        with interrupts_held():
            result = self._solver.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # Another thread took it.
            signal.raise_signal(signal.SIGINT)
            return self.solve(start, gradient, matrix, lower, upper)
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None  # It still returns a finite x, which may be huge.
        duals[rows] = np.where(np.abs(result.y) > 1e-9, result.y, 0.0)
        return result.x, duals
