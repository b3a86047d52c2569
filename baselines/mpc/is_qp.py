"""The input-tracking problem, condensed to its inputs."""

import numpy as np

from baselines.models.dense_qp import DenseQp
from baselines.mpc.problem import IsMpcSettings, Plan, Problem, limits_for
from spine_gym import Task
from spine_gym.mechanics.structure import structure_of

_MM = 1e3


class IsMpcQp:
    """The variables are the departures from the inverse-statics inputs, in millimetres."""

    def __init__(self, task: Task, settings: IsMpcSettings) -> None:
        self._settings, self._limits = settings, limits_for(task, settings)
        self._poses = structure_of(task.spine).pose_index
        horizon, cables = settings.horizon, task.spine.num_cables
        # A^k B for each k, then zeros. `_toeplitz` gathers them into the response of each state.
        self._impulses = np.zeros((horizon + 1, 2 * len(self._poses), cables))
        lags = np.maximum(np.subtract.outer(range(horizon), range(horizon)), -1)
        places = np.arange(self._impulses.size).reshape(self._impulses.shape)[lags]
        self._toeplitz = places.swapaxes(1, 2).reshape(horizon, -1, horizon * cables)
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
        (a, b, c), nominal = problem.model, problem.target_inputs
        limits, horizon = self._limits, len(nominal)
        # The states under the nominal inputs, and their derivatives with respect to all inputs.
        states, state, impulse = nominal.dot(b.T) + c, problem.state, b
        for k, row in enumerate(states):
            row += a.dot(state)
            self._impulses[k] = impulse = a.dot(impulse) if k else b
            state = row
        response = self._impulses.take(self._toeplitz)

        errors = (states - problem.target_states[1:]).take(self._poses, 1).ravel()
        effect = response.take(self._poses, 1).reshape(len(errors), -1)
        weighted = self._settings.state_weight * effect.T
        gaps = states.dot(limits.gap_matrix.T).ravel()
        lower, upper = _MM * (self._bounds - np.concatenate((nominal.ravel(), gaps)))
        change = self._qp.solve(
            weighted.dot(effect) + self._effort,
            _MM * weighted.dot(errors),
            (limits.gap_matrix @ response).reshape(horizon * len(limits.least_gaps), -1),
            lower,
            upper,
        )
        if change is None:
            return None
        change = change / _MM
        return Plan(nominal + change.reshape(nominal.shape), states + response @ change)
