"""The linear-quadratic regulator of a task's spine at rest."""

from typing import NamedTuple

import numpy as np

from baselines.linear.linear_model import resting_model
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.spins import free_spins

_MEMORY = 100.0  # s. The cost is discounted over this time, so that a free spin leaves it finite.


class Regulator(NamedTuple):
    """Over (state, motors) and, if delayed, the commands in the delay line.

    Attributes:
        gain: The command is -gain @ those.
        stage_root: Weights the state's error, so that its square is the cost of one step.
        cost_root: Likewise for the cost of that step and all later ones.
    """

    gain: Array
    stage_root: Array
    cost_root: Array


def regulator(task: Task, input_weight: float, *, delayed: bool = True) -> Regulator:
    """The cost is the squared pose error, with angles as arcs, plus that of the command.

    A spin that stretches no cable costs nothing, since no command can change it.
    """
    structure, (a, b) = task.structure, resting_model(task, delayed=delayed)
    spins = free_spins(structure) * structure.lever[:, None]
    root = np.zeros((len(spins), len(a)))
    root[:, structure.pose_index] = (np.eye(len(spins)) - spins @ spins.T) * structure.lever
    discount = np.exp(-task.dt / _MEMORY)
    a, b = discount * a, discount * b
    cost = _riccati(a, b @ b.T / input_weight, root.T @ root)
    gain = np.linalg.solve(input_weight * np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a)
    values, vectors = np.linalg.eigh(cost)
    cost_root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    return Regulator(gain, root[:, : 2 * len(spins)], cost_root)


def _riccati(a: Array, reach: Array, cost: Array) -> Array:
    """By doubling the horizon. SciPy's solver refuses the modes that no cable can reach."""
    for _ in range(30):
        both = np.linalg.solve(np.eye(len(a)) + reach @ cost, np.hstack([a, reach @ a.T]))
        closed, spread = np.hsplit(both, 2)
        added = a.T @ cost @ closed
        a, reach, cost = a @ closed, reach + a @ spread, cost + (added + added.T) / 2
        if not 1e-10 * np.abs(cost).max() < np.abs(added).max() < 1e12:
            break
    return cost
