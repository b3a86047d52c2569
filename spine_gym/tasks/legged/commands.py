"""The goal of a legged episode, and the forms in which users give one."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_times
from spine_gym.errors import InputError
from spine_gym.files.series import Wanted, read_series
from spine_gym.tasks.base import count_steps

DEFAULT_DURATION = 10.0  # s


@dataclass(frozen=True, eq=False)
class Commands:
    """An episode's goal, with a row for the start and for each step. The arrays are read-only.

    Attributes:
        values: (steps + 1, channels). When walking, they are the forward speed and the turn rate.
            On Lift, they are the height of each foot.
        times: (steps + 1,), in seconds.
    """

    values: Array
    times: Array

    def __post_init__(self) -> None:
        self.values.flags.writeable = self.times.flags.writeable = False

    def __deepcopy__(self, memo: dict[int, Any]) -> "Commands":
        return Commands(self.values.copy(), self.times.copy())

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def ahead(self, steps: int) -> Array:
        """Return the values that many steps later, repeating the last."""
        return self.values.take(np.arange(len(self.values)) + steps, 0, mode="clip")


class Channel(NamedTuple):
    """One column of a task's commands, with the least and the most that it may be in SI units."""

    column: Wanted
    low: float
    high: float


def ramp(times: Array, start: float, end: float) -> Array:
    """Rise smoothly from 0 to 1."""
    share = np.clip((times - start) / (end - start), 0.0, 1.0)
    return np.asarray(share**2 * (3 - 2 * share))


def user_commands(
    source: Any, channels: list[Channel], period: float, duration: float | None
) -> Commands:
    """Sample a function of time, a (times, values) pair or a CSV file at the control rate."""
    names = [channel.column.name for channel in channels]
    if callable(source):
        times = np.arange(count_steps(duration or DEFAULT_DURATION, period) + 1) * period
        values = np.array(
            [check_array(f"reference({t:g})", source(t), len(names)) for t in times.tolist()]
        )
    elif isinstance(source, str | os.PathLike):
        times, values = read_series(Path(source), [channel.column for channel in channels])
    elif isinstance(source, tuple | list) and len(source) == 2 and np.iterable(source[1]):
        values = check_array("reference values", source[1], len(names), stacked=True)
        if values.ndim != 2 or len(values) < 2:
            raise InputError(f"reference values must be two or more rows of {', '.join(names)}.")
        times = check_times("reference times", source[0], len(values))
    else:
        raise InputError(
            "reference must be a function of time, a pair (times, values) or a CSV file. Each "
            f"row of values has {', '.join(names)}."
        )
    for (column, low, high), series in zip(channels, values.T, strict=True):
        for row in np.flatnonzero((series < low) | (series > high))[:1]:
            raise InputError(
                f"the reference's {column.name} is {series[row]:g} at t = {times[row]:g} s, and "
                f"must lie from {low:g} to {high:g}, in SI units."
            )
    clock = np.arange(count_steps(duration or times[-1] - times[0], period) + 1) * period
    sampled = [np.interp(times[0] + clock, times, series) for series in values.T]
    return Commands(np.column_stack(sampled), clock.astype(np.float64))
