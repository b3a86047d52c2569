"""Solves a sequence of sparse QPs that share one cost matrix and one sparsity pattern."""

from typing import Any

import numpy as np
import osqp
import piqp
from scipy import sparse
from scipy.optimize import linprog

from baselines.mpc.interrupts import interrupts_held, raise_if_interrupted
from spine_gym.arrays import AnyArray, Array

_OSQP_SETTINGS = {
    "eps_abs": 1e-3,
    "eps_rel": 1e-3,
    "max_iter": 500,
    "check_termination": 5,
    "adaptive_rho_interval": 50,  # Fixed, so that reruns are identical.
    "scaling": 0,  # The problem arrives scaled.
    "verbose": False,
}
_RETRY_INTERVAL = 20
_INTERIOR_ITERATIONS = 30
_SIZES = (1e2, 1e5, 1e3, 1.0)  # Of the weighted errors, tried in turn after the best guess
_LARGEST_FOR_OSQP = 1e3  # An optimum above this is out of its reach.


_Point = tuple[Array, Array]  # A solution, and the multiplier of each row


class SparseQp:
    """minimise x'Hx / 2 + f'x subject to lower <= Ax <= upper, the first `equalities` rows exact.

    Three attempts, each dearer than the last:

    1. OSQP without the `rarely_binding` rows, which halves its factorisation. If the result meets
       them anyway, it solves the whole problem.
    2. OSQP with every row. It takes a few iterations while the solution moves smoothly, and
       thousands when it jumps. While it keeps missing, it is rarely tried.
    3. PIQP, an interior-point method, which takes about twenty iterations either way, if the
       problem is scaled to its optimum. That lies anywhere from 1 to 10^15, so a few scales are
       tried, starting from the last optimum.

    Every attempt has a limit on its iterations, which bounds the time of a step.

    Attributes:
        infeasible: Whether the last problem had no solution, as against none being found.
    """

    def __init__(
        self, hessian: sparse.csc_matrix, equalities: int, rarely_binding: AnyArray, weights: Array
    ) -> None:
        """`weights` are the factors by which the variables have been enlarged, to even the cost."""
        self._weights = np.maximum(weights, 1.0)
        self._hessian, self._equalities = sparse.triu(hessian, format="csc"), equalities
        self._rare = rarely_binding
        self.reset()

    def reset(self) -> None:
        self._relaxed = _Osqp(self._hessian, ~self._rare)
        self._whole = _Osqp(self._hessian, np.ones_like(self._rare))
        self._last: _Point | None = None
        self._misses, self._optimum, self.infeasible = 0, 0.0, False

    def solve(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> Array | None:
        self.infeasible = bool((lower > upper).any())
        if self.infeasible:
            return None  # OSQP would only print an error, and solve the last problem again.
        if not _is_well_posed(gradient, matrix, lower, upper):
            return None
        data, found = (gradient, matrix, lower, upper), None
        small = self._optimum < _LARGEST_FOR_OSQP
        if small and not self._misses and not (self._last and self._last[1][self._rare].any()):
            found = self._relaxed.solve(self._last, *data)
        if found:
            values = matrix @ found[0]
            if ((values < lower) | (values > upper))[self._rare].any():
                self._last, found = found, None
        if small and not found and (self._misses < 2 or self._misses % _RETRY_INTERVAL == 0):
            found = self._whole.solve(self._last, *data)
        self._misses = 0 if found or not small else self._misses + 1
        self._last = found or self._interior_point(*data)
        return self._last[0] if self._last else None

    def _interior_point(
        self, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> _Point | None:
        sizes, rough = [_size_for(self._optimum), *_SIZES], None
        for attempt in range(len(sizes)):
            point, optimum = self._scaled(sizes[attempt], gradient, matrix, lower, upper)
            if point and sizes[attempt] <= 30 * _size_for(optimum):
                self._optimum = optimum
                return point
            if point:  # At this scale, the tolerance is not small beside the optimum.
                rough, self._optimum = point, optimum
                sizes.insert(attempt + 1, _size_for(optimum))
            elif attempt == 2 and not rough and self._is_infeasible(matrix, lower, upper):
                self.infeasible = True
                break
        return rough

    def _scaled(
        self, size: float, gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array
    ) -> tuple[_Point | None, float]:
        """Solve for weighted errors of about `size`. Returns the point, if found, and its cost."""
        solver, split, scale = (
            piqp.SparseSolver(),
            self._equalities,
            np.minimum(size, self._weights),
        )
        settings = solver.settings
        settings.kkt_solver, settings.max_iter = (
            piqp.KKTSolver.sparse_multistage,
            _INTERIOR_ITERATIONS,
        )
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-5
        settings.eps_rel = settings.eps_duality_gap_rel = 1e-6
        scaling = sparse.diags(scale, format="csc")
        matrix, hessian = matrix @ scaling, scaling @ self._hessian @ scaling / size**2
        rows = (matrix[:split], lower[:split], matrix[split:], lower[split:], upper[split:])
        solver.setup(hessian, gradient * scale / size**2, *rows)
        if solver.solve() != piqp.PIQP_SOLVED:
            return None, 0.0
        result = solver.result
        duals = size**2 * np.append(result.y, result.z_u - result.z_l)
        return (scale * result.x, duals), abs(result.info.primal_obj) * size**2

    def _is_infeasible(self, matrix: sparse.csc_matrix, lower: Array, upper: Array) -> bool:
        """Asked of a linear program, with no weights. PIQP's own verdict is often wrong here."""
        rows, split = (matrix @ sparse.diags(self._weights)).tocsr(), self._equalities
        sides = sparse.vstack([rows[split:], -rows[split:]], format="csr")
        limits = np.append(upper[split:], -lower[split:])
        finite, cost = np.isfinite(limits), np.zeros(rows.shape[1])
        constraints = sides[finite], limits[finite], rows[:split], lower[:split]
        return bool(
            linprog(cost, *constraints, (None, None), options={"maxiter": 3000}).status == 2
        )


def _is_well_posed(gradient: Array, matrix: sparse.csc_matrix, lower: Array, upper: Array) -> bool:
    """A model that was linearised far from any equilibrium can overflow. No solver takes that."""
    has_numbers = np.isfinite(gradient).all() and np.isfinite(matrix.data).all()
    return bool(has_numbers and (lower < np.inf).all() and (upper > -np.inf).all())


def _size_for(optimum: float) -> float:
    return max(1.0, float(np.sqrt(optimum)) / 100)


class _Osqp:
    """OSQP on the chosen rows of a problem."""

    def __init__(self, hessian: sparse.csc_matrix, rows: AnyArray) -> None:
        self._hessian, self._rows = hessian, rows
        self._solver: osqp.OSQP | None = None
        self._rho = 0.1  # OSQP's step size, which it adapts

    def __getstate__(self) -> dict[str, Any]:
        """OSQP cannot be copied. Its step size is all that it carries between our solves."""
        return vars(self) | {"_solver": None}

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
                self._hessian,
                gradient,
                chosen,
                lower[rows],
                upper[rows],
                rho=self._rho,
                **_OSQP_SETTINGS,
            )
        else:
            entries = matrix.data.take(self._entries)
            self._solver.update(q=gradient, l=lower[rows], u=upper[rows], Ax=entries)
        point, multipliers = start or (np.zeros(len(gradient)), duals)
        self._solver.warm_start(point, multipliers[rows])
        with interrupts_held():
            result = self._solver.solve(raise_error=False)
        self._rho = self._solver._solver.get_settings().rho  # `info` has only its next guess.
        if raise_if_interrupted(result):  # The program's own handler lets it go on.
            return self.solve(start, gradient, matrix, lower, upper)
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None  # It still returns a finite x, which may be huge.
        duals[rows] = np.where(np.abs(result.y) > 1e-9, result.y, 0.0)
        return result.x, duals
