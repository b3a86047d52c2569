"""The input-tracking problem, condensed to its inputs."""

import numpy as np

from baselines.mpc.dense_qp import DenseQp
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
        self._response = np.zeros((horizon, 2 * len(self._poses), horizon * cables))
        self._effort = settings.input_weight * np.eye(horizon * cables)
        self._no_ceiling = np.full(horizon * task.spine.num_vertebrae, np.inf)
        self._qp = DenseQp()

    def reset(self) -> None:
        self._qp.reset()

    def solve(self, problem: Problem) -> Plan | None:
        (a, b, c), nominal = problem.model, problem.target_inputs
        limits, response, cables = self._limits, self._response, b.shape[1]
        states, state, impulse = nominal @ b.T + c, problem.state, b
        for k in range(len(nominal)):
            states[k] = state = a @ state + states[k]
            if k:
                impulse = a @ impulse
                response[k, :, cables:] = response[k - 1, :, :-cables]
            response[k, :, :cables] = impulse

        errors = _MM * (states - problem.target_states[1:])[:, self._poses].ravel()
        effect = response[:, self._poses].reshape(len(errors), -1)
        weighted = self._settings.state_weight * effect.T
        shortfall = limits.least_gaps - states @ limits.gap_matrix.T
        change = self._qp.solve(
            weighted @ effect + self._effort,
            weighted @ errors,
            (limits.gap_matrix @ response).reshape(shortfall.size, -1),
            _MM * np.append(limits.low - nominal, shortfall),
            _MM * np.append(limits.high - nominal, self._no_ceiling),
        )
        if change is None:
            return None
        change = change / _MM
        return Plan(nominal + change.reshape(nominal.shape), states + response @ change)
