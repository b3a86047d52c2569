"""Solves a sequence of small, dense, strictly convex QPs."""

import daqp
import numpy as np
from scipy.linalg.lapack import dposv

from spine_gym.arrays import AnyArray, Array

SOFT = 8  # DAQP's code for a constraint that may be violated, at a quadratic cost
_INFEASIBLE = -1  # Its exit flag


class DenseQp:
    """minimise x'Hx / 2 + f'x subject to lower <= (x, Ax) <= upper.

    On most steps no constraint binds, and one Cholesky solve is the whole answer. Otherwise DAQP
    starts from the last active set.
    """

    def __init__(self, sense: AnyArray | None = None, softness: float = 1e-6) -> None:
        self._sense, self._softness = sense, softness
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
        sense = np.zeros(len(lower), np.intc) if self._sense is None else self._sense.copy()
        solution, _, status, report = daqp.solve(
            *(hessian, gradient, matrix, upper, lower, sense),
            dual_start=duals,
            rho_soft=self._softness,
            iter_limit=10 * len(lower),
        )
        if status <= 0:
            self.infeasible = status == _INFEASIBLE
            return None if duals is None else self.solve(hessian, gradient, matrix, lower, upper)
        self._duals = report["lam"]
        return np.asarray(solution)
