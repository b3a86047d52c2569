"""The goal of TrunkTrack and its variants: the tip follows a path."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.checks import warn_of_no_effect
from spine_gym.compiled import compiled
from spine_gym.drawing.scene import Marker
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import count_steps
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.tracking.settings import TaskSettings
from spine_gym.tasks.trunk.paths import DEFAULT_DURATION, TipPath, random_commands
from spine_gym.tasks.trunk.tip_goal import TipGoal, size_of
from spine_gym.tasks.trunk.workspace import workspace_of

PREVIEW_STEPS = (2, 10)
_REACHED = 0.005  # m, on the stock Trunk: how near to a user's path the tip must be able to rest
_GREEN = (0.1, 0.85, 0.5, 0.5)


@dataclass(frozen=True, eq=False)
class PathGoal(TipGoal[TaskState]):
    """A random path is where the tip would rest, as the motors move between random waypoints.

    Attributes:
        amplitude: The share of the motors' ranges that the waypoints use.
        speed: How many times as fast as usual a random path is.
    """

    amplitude: float
    speed: float

    @classmethod
    def from_settings(
        cls, spine: Spine, pretension: float, settings: TaskSettings, usual_amplitude: float
    ) -> Self:
        source = settings.reference
        amplitude = settings.amplitude
        is_random = isinstance(source, str) and source == "random"
        if amplitude is not None and not is_random:
            raise InputError("amplitude scales only the reference 'random'. Omit it.")
        if amplitude is not None and amplitude > 1:
            warn_of_no_effect("An amplitude above 1", "1 already takes the motors' whole ranges")
        if settings.reference_speed != 1 and not is_random:
            warn_of_no_effect("reference_speed", "it is for the reference 'random'")

        dt = float(settings.control_period)
        steps = count_steps(settings.duration or DEFAULT_DURATION, dt)
        amplitude = usual_amplitude if amplitude is None else amplitude
        workspace = workspace_of(spine)
        speed = settings.reference_speed
        goal = cls(spine, pretension, dt, steps, None, workspace, amplitude, speed)
        if is_random:
            return goal
        path = goal.read(source, settings.duration)
        if settings.check_reference and (fault := goal.first_fault(path.tips)):
            row, cause = fault
            raise InfeasiblePoseError(
                f"the tip's path is out of reach at t = {path.times[row]:.10g} s: {cause}. "
                "Make it smaller, give only x and y, or pass check_reference=False to run it.",
                row,
            )
        return replace(goal, steps=path.steps, fixed=path)

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[TipPath]:
        times = self._times(self.steps + 1)
        limits = min(self.amplitude, 1.0) * self.workspace.ranges
        top_speeds = np.array([motor.speed for motor in self.spine.motors])
        commands = random_commands(rngs, limits, top_speeds, self.speed * times)
        tips = self.workspace.tips(commands)
        return [TipPath(*path, times) for path in zip(tips, commands, strict=True)]

    def through(self, targets: Array, near: Array | None = None) -> TipPath:
        commands = self.workspace.commands_for(targets, near)
        return TipPath(targets.copy(), commands, self._times(len(targets)))

    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        nearest = self.workspace.tips(self.workspace.commands_for(targets))
        misses = np.linalg.norm(nearest - targets, axis=1)
        is_beyond = misses > _REACHED * size_of(self.spine)
        if not is_beyond.any():
            return None
        row = int(is_beyond.argmax())
        return (
            row,
            f"the nearest point at which the tip can rest is {1e3 * misses[row]:.2g} mm away",
        )

    def previews(self, targets: Array, steps: IntArray) -> Array:
        """The preview is the target's velocity and acceleration, 2 and 10 steps ahead."""
        return _rates_ahead(targets, steps, self.dt)

    def markers(
        self, robots: MountedRobots, state: TaskState, index: int
    ) -> tuple[list[Marker], str]:
        step = robots.steps[index]
        radius = structure_of(self.spine).bar_radius
        ahead = state.targets[index, step : step + 40 : 2]
        line = [Marker(*ends, 0.5 * radius, _GREEN) for ends in itertools.pairwise(ahead)]
        cables = zip(self.spine.cables, robots.intact[index], strict=True)
        broken = [cable.name for cable, is_intact in cables if not is_intact]
        caption = f"Broken: {', '.join(broken)}" if broken else ""
        return [Marker(ahead[0], ahead[0], 4 * radius, _GREEN), *line], caption


@partial(compiled, boundscheck=False)
def _rates_ahead(targets: Array, steps: IntArray, period: float) -> Array:
    """The rates are central differences, and one-sided ones at the ends, as in `np.gradient`."""
    count, rows, _ = targets.shape
    rates = np.zeros((count, 6 * len(PREVIEW_STEPS)))
    for robot in range(count if rows > 1 else 0):
        for place, ahead in enumerate(PREVIEW_STEPS):
            row = min(steps[robot] + ahead, rows - 1)
            before, after = max(row - 1, 0), min(row + 1, rows - 1)
            for axis in range(3):
                path = targets[robot, :, axis]
                change = _velocity(path, after, period) - _velocity(path, before, period)
                rates[robot, 6 * place + axis] = _velocity(path, row, period)
                rates[robot, 6 * place + 3 + axis] = change / ((after - before) * period)
    return rates


@partial(compiled, boundscheck=False, inline="always")
def _velocity(path: Array, row: int, period: float) -> float:
    before, after = max(row - 1, 0), min(row + 1, len(path) - 1)
    return float((path[after] - path[before]) / ((after - before) * period))
