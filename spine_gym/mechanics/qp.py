"""Small, dense, strictly convex quadratic programs. Every call of the solver DAQP is here.

    minimise x'Hx / 2 + f'x   subject to   lower <= (x, Ax) <= upper

If the bounds have no more entries than A has rows, they apply to Ax alone.
"""

from typing import Any

import daqp
import numpy as np
from scipy.linalg.lapack import dposv

from spine_gym.arrays import AnyArray, Array

EQUALITY, SOFT = 5, 8  # DAQP's codes. A soft constraint may be violated, at a quadratic cost.
_INFEASIBLE = -1  # Its exit flag


def solve_qp(*problem: Array, kinds: AnyArray | None = None, **settings: Any) -> Array | None:
    """Return the solution of `problem`, which is (H, f, A, lower, upper), or None."""
    solution, status, _ = _solved(*problem, kinds=kinds, **settings)
    return solution if status > 0 else None


def _solved(*problem: Array, kinds: AnyArray | None, **settings: Any) -> tuple[Array, int, Array]:
    *objective, lower, upper = map(np.ascontiguousarray, problem)  # DAQP ignores strides.
    sense = np.zeros(len(lower), np.intc) if kinds is None else kinds.astype(np.intc)
    solution, _, status, report = daqp.solve(*objective, upper, lower, sense, **settings)
    return solution, status, report["lam"]


class DenseQp:
    """Solves a sequence of like problems, whose constraints have the codes in `kinds`.

    On most steps no constraint binds, and one Cholesky solve is the whole answer. Otherwise DAQP
    starts from the last active set.
    """

    def __init__(self, kinds: AnyArray | None = None, softness: float = 1e-6) -> None:
        self._kinds, self._softness = kinds, softness
        self.reset()

    def reset(self) -> None:
        self._duals: Array | None = None
        self.infeasible = False

    def solve(
        self, hessian: Array, gradient: Array, matrix: Array, lower: Array, upper: Array
    ) -> Array | None:
        duals, self._duals, self.infeasible = self._duals, None, False
        _, solution, failed = dposv(hessian, -gradient)
        values = np.concatenate((solution, matrix.dot(solution)))
        if not failed and ((lower <= values) & (values <= upper)).all():
            return np.asarray(solution)
        if failed or not np.isfinite(values).all():
            return None
        problem = hessian, gradient, matrix, lower, upper
        settings = {"dual_start": duals, "rho_soft": self._softness, "iter_limit": 10 * len(lower)}
        solution, status, multipliers = _solved(*problem, kinds=self._kinds, **settings)
        if status <= 0:
            self.infeasible = status == _INFEASIBLE
            return None if duals is None else self.solve(*problem)
        self._duals = multipliers
        return np.asarray(solution)
