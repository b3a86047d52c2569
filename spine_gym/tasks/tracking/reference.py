"""The planned motion of one episode, and the forms in which users give one."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_times
from spine_gym.errors import InputError
from spine_gym.files.trajectory_file import read_reference_csv
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import Structure, structure_of
from spine_gym.tasks.base import count_steps

DEFAULT_DURATION = 3.0


@dataclass(frozen=True, eq=False)
class Reference:
    """Target states, one for the start and one after each control step. The arrays are read-only.

    Attributes:
        poses: (steps + 1, Q): the pose coordinates of each vertebra in turn.
        states: (steps + 1, 2Q): the same poses, with their rates by central differences.
        times: (steps + 1,), in seconds.
    """

    poses: Array
    states: Array
    times: Array

    @property
    def steps(self) -> int:
        return len(self.poses) - 1

    def rows(self, step: int, count: int) -> np.ndarray:
        """The indices of `count` rows from `step` on, repeating the last past the end."""
        return np.minimum(np.arange(step, step + count), self.steps)

    def __post_init__(self) -> None:
        for array in (self.poses, self.states, self.times):
            array.flags.writeable = False

    def __deepcopy__(self, memo: dict[int, Any]) -> "Reference":
        return Reference(self.poses.copy(), self.states.copy(), self.times.copy())


def make_reference(spine: Spine, poses: Array, period: float, start: float = 0.0) -> Reference:
    return make_references(structure_of(spine), poses[None].copy(), period, start)[0]


def make_references(
    structure: Structure, poses: Array, period: float, start: float = 0.0
) -> list[Reference]:
    """One for each of poses (N, steps + 1, Q)."""
    states = structure.state(poses, np.gradient(poses, period, axis=1))
    times = start + np.arange(poses.shape[1]) * period
    return [Reference(*rows, times) for rows in zip(poses, states, strict=True)]


def user_reference(spine: Spine, source: Any, period: float, duration: float | None) -> Reference:
    """Sample a function, a CSV file, an array or a (times, poses) pair at the control rate."""
    if callable(source):
        clock = np.arange(count_steps(duration or DEFAULT_DURATION, period) + 1) * period
        rows = [_poses(spine, f"reference({t:g})", source(t), 1) for t in clock.tolist()]
        return make_reference(spine, _unwrapped(spine, np.array(rows)), period)
    if isinstance(source, str | os.PathLike):
        if not Path(source).exists():
            raise InputError(
                f"reference {str(source)!r} is not 'bend', 'random' or a CSV file that exists."
            )
        times, poses = read_reference_csv(Path(source), spine)
    elif isinstance(source, tuple) and len(source) == 2 and _depth(source[1]) == 2:
        poses = _poses(spine, "reference poses", source[1], 2)
        times = check_times("reference times", source[0], len(poses))
    else:
        poses = _poses(spine, "reference", source, 2)
        times = np.linspace(0.0, period * (len(poses) - 1), len(poses))
    poses = _unwrapped(spine, poses)
    steps = count_steps(duration or times[-1] - times[0], period)
    clock = times[0] + np.arange(steps + 1) * period
    resampled = np.column_stack([np.interp(clock, times, column) for column in poses.T])
    return make_reference(spine, resampled, period, float(times[0]))


def _unwrapped(spine: Spine, poses: Array) -> Array:
    """Each angle starts within ±180°, and takes the short way from each row to the next."""
    angles = structure_of(spine).is_angle > 0
    poses = poses.copy()
    from_upright = np.vstack([np.zeros(angles.sum()), poses[:, angles]])
    poses[:, angles] = np.unwrap(from_upright, axis=0)[1:]
    return poses


def _depth(value: Any) -> int:
    return np.asarray(value, dtype=object).ndim


def _poses(spine: Spine, name: str, value: Any, depth: int) -> Array:
    """Accept poses or whole states, and return poses."""
    index = structure_of(spine).pose_index
    try:
        shape = np.shape(value)
    except ValueError:
        shape = ()
    if len(shape) != depth or shape[-1] not in (len(index), 2 * len(index)) or shape[0] < 2:
        rows = "two or more rows of " if depth == 2 else ""
        raise InputError(
            f"{name} must be {rows}{len(index)} pose coordinates (or {2 * len(index)} state "
            f"entries), got shape {shape}."
        )
    array = check_array(name, value, shape[-1], stacked=True)
    return array if shape[-1] == len(index) else array[..., index]
