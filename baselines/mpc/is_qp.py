"""The input-tracking problem, condensed to its inputs."""

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from baselines.mpc.problem import IsMpcSettings, Plan, Problem, limits_for
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.qp import DenseQp
from spine_gym.mechanics.structure import structure_of

_MM = 1e3


class IsMpcQp:
    """The variables are the departures from the inverse-statics inputs, in millimetres."""

    def __init__(self, task: Task, settings: IsMpcSettings) -> None:
        self._settings, self._limits = settings, limits_for(task, settings)
        self._poses = structure_of(task.spine).pose_index
        horizon, cables = settings.horizon, task.num_actions
        # The poses' rows of A^k B for each k, then zeros. `_toeplitz` gathers them into the
        # response of each pose to all the inputs.
        self._impulses = np.zeros((horizon + 1, len(self._poses), cables))
        lags = np.maximum(np.subtract.outer(range(horizon), range(horizon)), -1)
        places = np.arange(self._impulses.size).reshape(self._impulses.shape)[lags]
        self._toeplitz = places.swapaxes(1, 2).reshape(-1, horizon * cables)
        self._gaps = self._limits.gap_matrix[:, self._poses]
        self._ridge = settings.input_weight * np.eye(len(self._toeplitz))
        self._effort = settings.input_weight * np.eye(horizon * cables)
        gaps = self._limits.least_gaps
        self._bounds = np.hstack(
            [
                np.tile([self._limits.low, self._limits.high], horizon),
                np.tile([gaps, gaps + np.inf], horizon),
            ]
        )
        self._qp = DenseQp()

    @property
    def infeasible(self) -> bool:
        return self._qp.infeasible

    def reset(self) -> None:
        self._qp.reset()

    def solve(self, problem: Problem) -> Plan | None:
        (a, b, _), nominal = problem.model, problem.target_inputs
        impulse = b
        for k, rows in enumerate(self._impulses[:-1]):
            impulse = a.dot(impulse) if k else b
            impulse.take(self._poses, 0, rows)
        effect = self._impulses.take(self._toeplitz)
        states = _rolled_out(problem, nominal)
        errors = (states - problem.target_states[1:]).take(self._poses, 1).ravel()

        # Most often no constraint binds. The optimum then follows from one equation for each
        # predicted pose coordinate, of which there are fewer than inputs.
        weight = self._settings.state_weight
        gram = dsyrk(weight, effect.T, 1.0, self._ridge, trans=1)
        _, multipliers, failed = dposv(gram, errors, overwrite_a=True)
        inputs = nominal - weight * multipliers.dot(effect).reshape(nominal.shape)
        plan = Plan(inputs, _rolled_out(problem, inputs))
        values = self._constrained(plan)
        if not failed and ((self._bounds[0] <= values) & (values <= self._bounds[1])).all():
            self._qp.reset()
            return plan

        lower, upper = _MM * (self._bounds - self._constrained(Plan(nominal, states)))
        gaps = self._gaps @ effect.reshape(len(nominal), len(self._poses), -1)
        change = self._qp.solve(
            weight * effect.T.dot(effect) + self._effort,
            _MM * weight * errors.dot(effect),
            gaps.reshape(-1, nominal.size),
            lower,
            upper,
        )
        if change is None:
            return None
        inputs = nominal + change.reshape(nominal.shape) / _MM
        return Plan(inputs, _rolled_out(problem, inputs))

    def _constrained(self, plan: Plan) -> Array:
        return np.concatenate((plan.inputs, plan.states.dot(self._limits.gap_matrix.T)), axis=None)


def _rolled_out(problem: Problem, inputs: Array) -> Array:
    (a, b, c), state = problem.model, problem.state
    states = inputs.dot(b.T) + c
    for row in states:
        row += a.dot(state)
        state = row
    return np.asarray(states)
