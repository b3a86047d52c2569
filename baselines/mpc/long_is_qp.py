"""The input-tracking problem on a long spine, with no matrix exponential and no dense solve."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from baselines.linear.chain import FASTEST_SWING, Chain
from baselines.mpc.problem import IsMpcSettings, limits_for
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import Linearization, linearize

_LEAST_COORDINATES = 48  # A shorter spine is solved sooner with dense matrices.
_TOLERANCE, _MOST_ITERATIONS = 1e-8, 50


def is_long(task: Task, settings: IsMpcSettings) -> bool:
    """Whether `LongIsMpcQp` suits a task. With slack cables, the modes at rest would say little."""
    if len(task.structure.rest_pose) < _LEAST_COORDINATES or settings.cable_model != "taut":
        return False
    lengths = task.spools.true_lengths(task.actions.center)
    model = linearize(task.structure, task.spine.rest_state, lengths, taut=True)
    return bool(np.linalg.eigvals(model.state_matrix).imag.max() * task.dt < FASTEST_SWING / 2)


class LongIsMpcQp:
    """Solves the equations of `IsMpcQp` by conjugate gradients, if no constraint binds."""

    def __init__(self, task: Task, settings: IsMpcSettings) -> None:
        self._settings, self._limits = settings, limits_for(task, settings)
        self._structure, self._dt = task.structure, task.dt
        first, last = task.structure.cable_bodies
        coordinates = len(task.structure.rest_pose) // task.structure.num_bodies
        self._width = (int((last - first).max()) + 1) * coordinates - 1
        self._gaps = self._limits.gap_matrix[:, task.structure.pose_index]

    def inputs(
        self, linear: Linearization, state: Array, last: Array, targets: Array, nominal: Array
    ) -> Array | None:
        """Return the best inputs over the horizon, or None if `IsMpcQp` must find them."""
        poses, rates, dt = self._structure.pose_index, self._structure.rate_index, self._dt
        rows, limits = linear.state_matrix[rates], self._limits
        by_pose, by_rate = dt**2 * rows[:, poses], dt * rows[:, rates]
        by_input, start = dt**2 * linear.input_matrix[rates], dt * state[rates]
        chain, adjoint = (
            Chain(by_pose, by_rate, self._width),
            Chain(by_pose.T, by_rate.T, self._width),
        )
        forces = dt**2 * linear.derivative[rates] - by_rate @ start + (nominal - last) @ by_input.T
        planned = state[poses] + chain.poses(forces, start)
        errors, weight = planned - targets[1:, poses], self._settings.state_weight

        def changes(multipliers: Array) -> Array:
            return weight * adjoint.poses(multipliers.reshape(errors.shape)[::-1])[::-1] @ by_input

        def gram(multipliers: Array) -> Array:
            effects = chain.poses(changes(multipliers) @ by_input.T).ravel()
            return effects + self._settings.input_weight * multipliers

        operator = LinearOperator((errors.size,) * 2, gram, dtype=float)
        multipliers, failed = cg(
            operator, errors.ravel(), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS
        )
        inputs = nominal - changes(multipliers)
        planned += chain.poses((inputs - nominal) @ by_input.T)
        is_within = ((limits.low <= inputs) & (inputs <= limits.high)).all()
        is_apart = (planned @ self._gaps.T >= limits.least_gaps).all()
        return inputs if is_within and is_apart and not failed else None
