"""The path that the tip should follow: a random one, or a user's."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_times
from spine_gym.compiled import compiled
from spine_gym.errors import InputError
from spine_gym.files.series import Wanted, read_series
from spine_gym.tasks.base import count_steps
from spine_gym.tasks.trunk.workspace import Workspace

DEFAULT_DURATION = 6.0
_MOVE_SECONDS = (0.9, 1.4)
_PEAK_SPEED = 1.875  # Of a minimum-jerk move, over its mean speed
_SPEED_USED = 0.9  # Of a motor's limit, at most


@dataclass(frozen=True, eq=False)
class TipPath:
    """It has a row for the start and one for the end of each step.

    Attributes:
        tips: (steps + 1, 3), in m.
        commands: (steps + 1, motors), in m: where the nominal spine would rest with its tip there.
    """

    tips: Array
    commands: Array
    times: Array

    @property
    def steps(self) -> int:
        return len(self.times) - 1


def random_commands(
    rngs: Sequence[np.random.Generator], limits: Array, top_speeds: Array, clock: Array
) -> Array:
    """Return minimum-jerk moves between random waypoints, (len(rngs), times, motors).

    They start from zero. A move that the motors could not follow takes longer.
    """
    count = int(clock[-1] / _MOVE_SECONDS[0]) + 1
    # A longer episode starts as a shorter one does.
    draws = np.array([rng.random((count, 1 + len(limits))) for rng in rngs])
    waypoints = np.zeros((len(rngs), count + 1, len(limits)))
    waypoints[:, 1:] = limits * (2 * draws[..., 1:] - 1)
    moves = np.diff(waypoints, axis=1)
    least = _PEAK_SPEED * np.abs(moves / top_speeds).max(axis=2) / _SPEED_USED
    seconds = np.maximum(np.interp(draws[..., 0], (0, 1), _MOVE_SECONDS), least)
    return _minimum_jerk(waypoints, seconds, np.cumsum(seconds, axis=1) - seconds, clock)


@partial(compiled, nogil=True)
def _minimum_jerk(waypoints: Array, seconds: Array, starts: Array, clock: Array) -> Array:
    commands = np.empty((len(waypoints), len(clock), waypoints.shape[2]))
    for path in range(len(waypoints)):
        move = 0
        for row in range(len(clock)):
            while move + 1 < starts.shape[1] and starts[path, move + 1] <= clock[row]:
                move += 1
            share = (clock[row] - starts[path, move]) / seconds[path, move]
            progress = share**3 * (10 - 15 * share + 6 * share**2)
            for motor in range(waypoints.shape[2]):
                first, last = waypoints[path, move, motor], waypoints[path, move + 1, motor]
                commands[path, row, motor] = first + (last - first) * progress
    return commands


def user_path(workspace: Workspace, source: Any, period: float, duration: float | None) -> TipPath:
    """Sample a function of time, a CSV file, an array or a (times, tips) pair at the control rate.

    A path that gives only x and y gets the height at which the nominal tip rests there.
    """
    if callable(source):
        times = np.arange(count_steps(duration or DEFAULT_DURATION, period) + 1) * period
        tips = _checked([source(time) for time in times.tolist()])
    elif isinstance(source, str | os.PathLike):
        if not Path(source).is_file():
            raise InputError(
                f"reference {str(source)!r} is not 'random' or a CSV file that exists."
            )
        wanted = [Wanted(axis, "length", (f"tip {axis}", f"{axis} tip")) for axis in "xyz"]
        times, tips = read_series(Path(source), wanted)
        tips = tips if tips[:, 2].any() else tips[:, :2]
    elif isinstance(source, TipPath):
        times = source.times
        tips = source.tips
    elif isinstance(source, tuple) and len(source) == 2 and np.ndim(source[1]) == 2:
        tips = _checked(source[1])
        times = check_times("reference times", source[0], len(tips))
    else:
        tips = _checked(source)
        times = np.arange(len(tips)) * period
    clock = times[0] + np.arange(count_steps(duration or times[-1] - times[0], period) + 1) * period
    tips = np.column_stack([np.interp(clock, times, column) for column in tips.T])
    commands = workspace.commands_for(tips)
    return TipPath(np.hstack([tips, workspace.tips(commands)[:, tips.shape[1] :]]), commands, clock)


def _checked(rows: Any) -> Array:
    try:
        shape = np.shape(rows)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[0] < 2 or shape[1] not in (2, 3):
        raise InputError(
            "a tip's path needs two or more rows of (x, y) or of (x, y, z), in metres, and this "
            f"has shape {shape}."
        )
    return check_array("the tip's path", rows, shape[1], stacked=True)
