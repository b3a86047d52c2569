"""The smoothing problem, as a sparse QP."""

import numpy as np
from scipy import sparse

from baselines.mpc.problem import Plan, Problem, SmoothingMpcSettings, limits_for
from baselines.mpc.sparse_qp import SparseQp
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.structure import structure_of

_MM = 1e3
_RATE_UNIT = 30.0  # mm/s: puts rates on the scale of the other variables


class SmoothingMpcQp:
    """The variables, for each step k of the horizon, are:

    - the input's departure from the last one applied, in millimetres;
    - a bound on the input's change, whose sum is the infinity-norm cost;
    - the error of state k + 1, its poses scaled by the root of their weight, which reaches 30^10.

    The cost is 1000 times the paper's. The last input, u_N, is left out: it affects no state and no
    cost, and u_N = u_0 always meets its constraints.
    """

    def __init__(self, task: Task, settings: SmoothingMpcSettings) -> None:
        self._settings, self._limits = settings, limits_for(task, settings)
        structure, n, cables = structure_of(task.spine), settings.horizon, task.spine.num_cables
        self._poses = poses = structure.pose_index
        self._pose_steps = _MM * np.tile(settings.pose_step_limits(task), n)
        self._range = np.array([[self._limits.low] * n, [self._limits.high] * n])
        states, powers = 2 * len(poses), np.arange(1.0, n + 1)[:, None]
        weights = settings.tracking_weights(task) ** powers / _MM
        self._row_units = structure.state(np.ones(len(poses)), _RATE_UNIT)

        # Step by step, but u_0 last, since every step refers to it: the block-tridiagonal-arrow
        # form that the interior-point solver exploits.
        size = n * (cables + 1 + states)
        places = (np.arange(size).reshape(n, -1) - cables) % size
        self._inputs, self._errors = places[:, :cables], places[:, cables + 1 :]
        self._units = np.ones(size)
        self._units[self._errors] = structure.state(weights**-0.5, _RATE_UNIT)
        variables = sparse.diags(self._units, format="csr")
        inputs, errors = variables[self._inputs.ravel()], variables[self._errors.ravel()]
        bounds = variables[places[:, cables]]

        def blocks(steps: Array, block: Array) -> sparse.csr_matrix:
            return sparse.kron(sparse.csr_matrix(steps), sparse.csr_matrix(block), format="csr")

        each, before = np.eye(n), np.eye(n, k=-1)
        pose_errors = blocks(each, np.eye(states)[poses]) @ errors
        pose_changes = blocks(each - before, np.eye(len(poses))) @ pose_errors
        change_weights = np.repeat(settings.pose_change_weight**powers / _MM, len(poses))
        self._change_cost = (pose_changes.T @ sparse.diags(change_weights)).tocsr()
        hessian = pose_errors.T @ sparse.diags(weights.ravel()) @ pose_errors
        hessian += self._change_cost @ pose_changes
        self._gradient = settings.input_change_weight * (np.ones(n) @ bounds)

        input_changes = blocks(each - before, np.eye(cables)) @ inputs
        change_bounds = blocks(each, np.ones((cables, 1))) @ bounds
        constant = [
            -blocks(each, np.diag(1 / self._row_units)) @ errors,
            inputs,
            blocks(each[1:] - each[0], np.eye(cables)) @ inputs,
            pose_changes,
            blocks(each, self._limits.gap_matrix) @ errors,
            change_bounds - input_changes,
            change_bounds + input_changes,
        ]
        rare = np.repeat([0, 0, 1, 1, 1, 0, 0], [block.shape[0] for block in constant]) > 0
        self._qp = SparseQp(2 * hessian, n * states, rare, 1 / self._units)
        # Each entry that comes from [A B] is numbered with its place there, so that an update is
        # one gather into a pattern that never changes.
        numbers = np.arange(1.0, states * (states + cables) + 1).reshape(states, -1)
        marks = blocks(before, numbers[:, :states]) @ errors.sign()
        marks += blocks(each, numbers[:, states:]) @ inputs
        fixed = sparse.vstack(constant, format="csr")
        marks.resize(fixed.shape)
        pattern = (abs(fixed) + marks).tocsc().sorted_indices()
        rows, columns = pattern.indices, np.repeat(np.arange(size), np.diff(pattern.indptr))
        values, sources = (np.ravel(part[rows, columns]) for part in (fixed, marks.tocsr()))
        self._matrix = sparse.csc_matrix((values, rows, pattern.indptr), pattern.shape)
        self._slots = np.flatnonzero(sources)
        self._sources = sources[self._slots].astype(int) - 1
        self._slot_units = self._units[columns[self._slots]]

    @property
    def infeasible(self) -> bool:
        return self._qp.infeasible

    def reset(self) -> None:
        self._qp.reset()

    def solve(self, problem: Problem) -> Plan | None:
        (a, b, c), last = problem.model, problem.last_input
        settings, limits = self._settings, self._limits
        targets = np.vstack([problem.state, problem.target_states[1:]])
        drift = _MM * (targets[1:] - targets[:-1] @ a.T - b @ last - c) / self._row_units
        moves = _MM * np.diff(targets[:, self._poses], axis=0).ravel()
        low, high = _MM * (self._range - last)
        low[0] = np.maximum(low[0], -_MM * settings.first_input_step)
        high[0] = np.minimum(high[0], _MM * settings.first_input_step)
        spread = np.full(low[1:].size, _MM * settings.input_spread)
        gaps = _MM * (limits.least_gaps - targets[1:] @ limits.gap_matrix.T)
        one_sided = np.append(gaps, np.zeros(2 * low.size))
        lower = (drift, low, -spread, -self._pose_steps - moves, one_sided)
        upper = (drift, high, spread, self._pose_steps - moves, one_sided + np.inf)

        dynamics = np.hstack([a, b]) / self._row_units[:, None]
        self._matrix.data[self._slots] = dynamics.take(self._sources) * self._slot_units
        solution = self._qp.solve(
            self._gradient + self._change_cost @ (2 * moves),
            self._matrix,
            np.concatenate(lower, axis=None),
            np.concatenate(upper, axis=None),
        )
        if solution is None:
            return None
        metres = solution * self._units / _MM
        return Plan(last + metres[self._inputs], targets[1:] + metres[self._errors])
