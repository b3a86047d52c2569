"""What the two tuned feedback controllers share."""

from collections.abc import Callable

import numpy as np

from baselines.contract.policy import Policy
from baselines.linear.rehearsal import back_off
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.checks import check_number

Gains = dict[str, float]


def choose_gains(
    kind: Callable[..., Policy],
    task: Task,
    tuned: Gains,
    gentler: Callable[[Gains], list[Gains]],
    given: dict[str, float | None],
) -> Gains:
    """The gains that the user gave, and tuned ones for the rest.

    If the user gave no feedback gain, they are backed off until they hold on this task. The last
    of the `gentler` gains is open loop.
    """
    own = {name: check_number(name, value) for name, value in given.items() if value is not None}
    if own.keys() - {"lead"}:
        return tuned | own
    ladder = [gains | own for gains in (tuned, *gentler(tuned))]
    name = kind.__name__.lower()
    return back_off(name, task, ladder[:-1], lambda task, gains: kind(task, **gains)) or ladder[-1]


def open_loop_lag(task: Task) -> float:
    """By how long the spine trails its command, in seconds."""
    structure, ranges = task.structure, task.uncertainty
    cables = float(np.mean(structure.damping / structure.stiffness))
    motors = max(sum(ranges.motor_lag) / 2, task.dt / 2 if ranges.has_motors else 0.0)
    return cables + motors + (ranges.delay_steps + 0.5) * task.dt


def ahead(table: Array, steps: float) -> Array:
    """The rows of a table, a number of steps later, which need not be whole."""
    rows = np.arange(len(table))
    return np.column_stack([np.interp(rows + steps, rows, column) for column in table.T])
