"""What the two tuned feedback controllers share."""

import numpy as np

from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.checks import check_number

Gains = dict[str, float]


def choose_gains(task: Task, ideal: Gains, lagging: Gains, **given: float | None) -> Gains:
    """The tuned gains for the task's motors, under any that the user gave."""
    tuned = lagging if task.uncertainty.acts_late else ideal
    return tuned | {name: check_number(name, v) for name, v in given.items() if v is not None}


def ahead(table: Array, steps: float) -> Array:
    """The rows of a table, a number of steps later, which need not be whole."""
    rows = np.arange(len(table))
    return np.column_stack([np.interp(rows + steps, rows, column) for column in table.T])
