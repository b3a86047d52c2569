"""The paper's two problems in CVXPY, line for line. Subclass one to try a new cost or constraint.

Names follow the paper: xi is the state, u the input, and a bar marks the reference. Constraints on
the state start at k = 1, since the state at k = 0 is measured and not chosen.
"""

import warnings
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import cvxpy as cp
import numpy as np

from baselines.mpc.interrupts import interrupts_held, raise_if_interrupted
from baselines.mpc.problem import (
    IsMpcSettings,
    PaperSettings,
    Plan,
    Problem,
    SmoothingMpcSettings,
    limits_for,
)
from spine_gym import Task
from spine_gym.mechanics.structure import structure_of

__all__ = ["IsMpcProgram", "SmoothingMpcProgram"]

_COMPILING = ("gp", "enforce_dpp", "ignore_dpp", "canon_backend")  # CVXPY's own options


class _Program(ABC):
    """A parametrised program, compiled on its first solve. `solve_options` go to CVXPY."""

    _built_from: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        program = super().__new__(cls)
        program._built_from = args, kwargs
        return program

    def __init__(
        self, task: Task, settings: PaperSettings, inputs: int, solve_options: dict[str, Any]
    ) -> None:
        self.task, self.limits, self.N = task, limits_for(task, settings), settings.horizon
        structure = structure_of(task.spine)
        self.pose, self.rate = structure.pose_index, structure.rate_index
        states, cables = 2 * len(self.pose), task.num_actions
        self.xi, self.u = cp.Variable((self.N + 1, states)), cp.Variable((inputs, cables))
        self.A, self.B = cp.Parameter((states, states)), cp.Parameter((states, cables))
        self.c, self.xi_now, self.u_last = map(cp.Parameter, (states, states, cables))
        self.xi_bar, self.u_bar = cp.Parameter(self.xi.shape), cp.Parameter((self.N, cables))
        self._solve_options = solve_options
        self.program = cp.Problem(cp.Minimize(self.cost()), self.constraints())
        self.reset()

    @abstractmethod
    def cost(self) -> cp.Expression: ...

    def constraints(self) -> list[cp.Constraint]:
        xi, u, limits = self.xi, self.u, self.limits
        return [
            *(xi[k + 1] == self.A @ xi[k] + self.B @ u[k] + self.c for k in range(self.N)),
            xi[0] == self.xi_now,
            *(u[k] >= limits.low for k in range(u.shape[0])),
            *(u[k] <= limits.high for k in range(u.shape[0])),
            *(limits.gap_matrix @ xi[k] >= limits.least_gaps for k in range(1, self.N + 1)),
        ]

    @property
    def infeasible(self) -> bool:
        return self.program.status == cp.INFEASIBLE

    def reset(self) -> None:
        self._warm = False

    def __reduce__(self) -> tuple[Any, ...]:
        """CVXPY's objects do not survive copying, so a copy is built afresh, and starts cold."""
        args, kwargs = self._built_from
        return partial(type(self), **kwargs), args

    def solve(self, problem: Problem) -> Plan | None:
        self.A.value, self.B.value, self.c.value = problem.model
        self.xi_now.value, self.u_last.value = problem.state, problem.last_input
        self.xi_bar.value, self.u_bar.value = problem.target_states, problem.target_inputs
        self._warm = self._solved(warm_start=self._warm, **self._solve_options)
        # CVXPY's default, OSQP, sometimes runs out of iterations on the smoothing problem.
        if self._warm or (not self._solve_options and self._solved(solver=cp.CLARABEL)):
            return Plan(np.array(self.u.value)[: self.N], np.array(self.xi.value)[1:])
        return None

    def _solved(self, solver: str | None = None, warm_start: bool = True, **options: Any) -> bool:
        """This is `program.solve` in its three steps, since only the solver's own answer shows that
        OSQP took a Ctrl-C for itself."""
        verbose = options.pop("verbose", False)
        own = {key: options.pop(key) for key in _COMPILING if key in options}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                data, chain, inverse = self.program.get_problem_data(
                    solver, verbose=verbose, solver_opts=options, **own
                )
                with interrupts_held():
                    answer = chain.solve_via_data(self.program, data, warm_start, verbose, options)
                raise_if_interrupted(answer)
                self.program.unpack_results(answer, chain, inverse)
        except cp.SolverError:
            return False
        return self.program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


class IsMpcProgram(_Program):
    """MPC with inverse-statics input tracking."""

    def __init__(self, task: Task, settings: IsMpcSettings, **solve_options: Any) -> None:
        self.settings = settings
        super().__init__(task, settings, settings.horizon, solve_options)

    def cost(self) -> cp.Expression:
        w2, w3 = self.settings.state_weight, self.settings.input_weight

        def tracking(k: int) -> cp.Expression:
            return w2 * cp.sum_squares(self.xi[k, self.pose] - self.xi_bar[k, self.pose])

        def stage(k: int) -> cp.Expression:
            return tracking(k) + w3 * cp.sum_squares(self.u[k] - self.u_bar[k])

        return tracking(self.N) + sum(stage(k) for k in range(self.N))


class SmoothingMpcProgram(_Program):
    """MPC with smoothing terms."""

    def __init__(self, task: Task, settings: SmoothingMpcSettings, **solve_options: Any) -> None:
        self.settings = settings
        # The tracking error times the root of Q^k. No solver copes with 30^10 in the cost itself.
        self.weighted_error = cp.Variable((settings.horizon, len(structure_of(task.spine).lever)))
        super().__init__(task, settings, settings.horizon + 1, solve_options)

    def delta_u(self, k: int) -> cp.Expression:
        return self.u[k] - (self.u[k - 1] if k else self.u_last)

    def delta_pose(self, k: int) -> cp.Expression:
        return self.xi[k, self.pose] - self.xi[k - 1, self.pose]

    def cost(self) -> cp.Expression:
        w8, w11 = self.settings.input_change_weight, self.settings.pose_change_weight

        def state_cost(k: int) -> cp.Expression:
            tracking = cp.sum_squares(self.weighted_error[k - 1])
            return tracking + cp.sum_squares(w11 ** (k / 2) * self.delta_pose(k))

        # The state cost at k = 0 is a constant, and is left out.
        states = sum(state_cost(k) for k in range(1, self.N + 1))
        inputs = cp.hstack([cp.norm_inf(self.delta_u(k)) for k in range(self.N)])
        return w8 * cp.sum(inputs) + states

    def constraints(self) -> list[cp.Constraint]:
        u, n, settings = self.u, self.N, self.settings
        q, w4_to_w6 = settings.tracking_weights(self.task), settings.pose_step_limits(self.task)
        errors = self.xi[1:, self.pose] - self.xi_bar[1:, self.pose]
        return [
            *super().constraints(),
            errors == cp.multiply(q ** (-np.arange(1, n + 1)[:, None] / 2), self.weighted_error),
            cp.norm_inf(u[0] - self.u_last) <= settings.first_input_step,
            *(cp.norm_inf(u[k] - u[0]) <= settings.input_spread for k in range(1, n)),
            cp.norm_inf(u[n] - u[0]) <= settings.last_input_spread,
            *(cp.abs(self.delta_pose(k)) <= w4_to_w6 for k in range(1, n + 1)),
        ]
