"""What the keys steer on each kind of task, and how that becomes a reference."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from baselines.controller.window import REPLAN_PERIOD
from spine_gym import Commands, LiftTask, Task, TipPath, TrunkTask, WalkTask
from spine_gym.arrays import Array
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.legged.lift import ANNOUNCED, HEIGHTS
from spine_gym.tasks.legged.scoring import foot_names
from spine_gym.tasks.legged.walk import HIGHEST, LOWEST
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.tracking.reference import make_reference

SIDEWAYS, FORWARD, TWIST = ("Left", "Right"), ("Down", "Up"), ("Q", "E")
_DOWN = 1e-6  # m
_STANDING, _SHIFTING = 1.5, 0.9  # s


class Dial(NamedTuple):
    """What the user sets. The first key lowers it by `notch`, and the second raises it."""

    name: str
    keys: tuple[str, str]
    low: float
    high: float
    notch: float


class Steering(ABC):
    """The dials of one task. They all start at zero, with the robot at rest."""

    dials: tuple[Dial, ...]

    def __init__(self, task: Any) -> None:
        self.task = task

    @property
    def rest(self) -> Array:
        """The values with the robot at rest."""
        return np.zeros(len(self.dials))

    def goal(self, settings: Array, present: Array) -> Array:
        """Return the values that the dials ask for, given those of the present step."""
        return settings

    @abstractmethod
    def seconds(self, change: Array) -> float:
        """Return the least time that a change of the values may take."""

    def reference(self, values: Array) -> Any:
        return Commands(values.copy(), np.arange(len(values), dtype=float) * self.task.dt)

    @abstractmethod
    def error(self, info: dict[str, Any]) -> str:
        """Return the present error, in words."""


class BendSteering(Steering):
    """The target stays within the envelope of the task's random references."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        bends = [("Bend", SIDEWAYS), ("Bend away", FORWARD), ("Twist", TWIST)]
        self._reach = reach_of(task.spine, task.pretension)
        self._channels = self._reach.bending_channels()
        self.dials = tuple(Dial(*bend, -1.0, 1.0, 0.25) for bend in bends[: len(self._channels)])

    def goal(self, settings: Array, present: Array) -> Array:
        return np.append(settings[:2] / max(float(np.linalg.norm(settings[:2])), 1.0), settings[2:])

    def seconds(self, change: Array) -> float:
        task, seconds = self.task, 0.4
        if task.spine.motors:  # They then use at most half of their speed.
            seconds = max(
                seconds, 2 * np.max(task.spools.ranges / task.uncertainty.top_speeds(task.spine))
            )
        return seconds * float(np.abs(change).max())

    def reference(self, values: Array) -> Any:
        task = self.task
        poses = self._reach.swept(task.settings.amplitude * values @ self._channels)
        return make_reference(task.spine, poses, task.dt)

    def error(self, info: dict[str, Any]) -> str:
        return f"Position error: {1e3 * np.sqrt(np.mean(info['position_error'] ** 2)):.2f} mm"


class TipSteering(BendSteering):
    """The dials move the tip over the surface that it sweeps."""

    def __init__(self, task: TrunkTask) -> None:
        super().__init__(task)
        self.dials = (
            Dial("Tip along x", SIDEWAYS, -1.0, 1.0, 0.25),
            Dial("Tip along y", FORWARD, -1.0, 1.0, 0.25),
        )

    def reference(self, values: Array) -> Any:
        task, workspace = self.task, self.task.workspace
        commands = workspace.towards(task.settings.amplitude * values)
        return TipPath(workspace.tips(commands), commands, np.arange(len(values)) * task.dt)

    def error(self, info: dict[str, Any]) -> str:
        return f"Tip error: {1e3 * info['tip_distance']:.2f} mm"


class WalkSteering(Steering):
    dials = (
        Dial("Speed (m/s)", FORWARD, LOWEST[0], HIGHEST[0], 0.1),
        Dial("Turn left (rad/s)", SIDEWAYS[::-1], LOWEST[1], HIGHEST[1], 0.1),
    )

    def seconds(self, change: Array) -> float:
        return float(np.abs(change).max()) / 0.5

    def error(self, info: dict[str, Any]) -> str:
        speed = np.hypot(info["speed_error"], info["sideways_speed"])
        return f"Speed error: {speed:.3f} m/s, turn error: {abs(info['turn_error']):.3f} rad/s"


class LiftSteering(Steering):
    def __init__(self, task: LiftTask) -> None:
        super().__init__(task)
        self._foot, self._waited = 0, 0.0
        self.dials = (
            Dial("Height (cm)", FORWARD, 0.0, 100 * HEIGHTS[1], 1.0),
            Dial("Which foot", SIDEWAYS, 0.0, len(foot_names(task)) - 1.0, 1.0),
        )

    @property
    def rest(self) -> Array:
        return np.zeros(len(self.task.feet.nodes))

    def goal(self, settings: Array, present: Array) -> Array:
        """One foot comes down. The robot stands, shifts its weight, and only then lifts another."""
        heights, foot = np.zeros(len(self.task.feet.nodes)), round(settings[1])
        if foot != self._foot or not settings[0]:
            self._foot, self._waited = foot, 0.0
        if (np.delete(present, foot) < _DOWN).all():
            self._waited += REPLAN_PERIOD
        if self._waited > _STANDING + _SHIFTING or present[foot] > _DOWN:
            heights[foot] = settings[0] / 100
        return heights

    def seconds(self, change: Array) -> float:
        return float(np.abs(change).max()) / 0.015

    def reference(self, values: Array) -> Any:
        heights = np.where(values < _DOWN, 0.0, values)
        if self._waited > _STANDING:
            heights[:, self._foot] = np.maximum(heights[:, self._foot], ANNOUNCED)
        return super().reference(heights)

    def error(self, info: dict[str, Any]) -> str:
        return f"Error of the worst foot: {1e3 * np.abs(info['foot_errors']).max():.1f} mm"


def steering_for(task: BaseTask) -> Steering | None:
    """Return None for targets to hit, or for a user's kind of task."""
    if isinstance(task, Task) and task.hit_radius:
        return None
    kinds: Any = (
        (TrunkTask, TipSteering),
        (Task, BendSteering),
        (WalkTask, WalkSteering),
        (LiftTask, LiftSteering),
    )
    return next((steering(task) for kind, steering in kinds if isinstance(task, kind)), None)
