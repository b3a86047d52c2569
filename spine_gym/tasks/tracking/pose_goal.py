"""The goal of a tracking task: every vertebra follows a planned pose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from spine_gym.arrays import Array, IntArray
from spine_gym.checks import warn_of_no_effect
from spine_gym.compiled import compiled
from spine_gym.drawing.scene import Marker
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import count_steps
from spine_gym.tasks.goal import Goal, TaskState
from spine_gym.tasks.tracking import motions
from spine_gym.tasks.tracking.ghost import ghost
from spine_gym.tasks.tracking.observations import PREVIEW_STEPS
from spine_gym.tasks.tracking.reach import Reach, reach_of
from spine_gym.tasks.tracking.reference import (
    DEFAULT_DURATION,
    Reference,
    make_reference,
    make_references,
    user_reference,
)
from spine_gym.tasks.tracking.settings import TaskSettings

_BEND_EPISODE = 1.5  # In bend durations
_REACH_MARGIN = 0.8  # A spine that falls short of the paper's sweep uses this much of its own.
_MOTOR_MARGIN = 0.6  # Few motors use this much of their range and speed. Feedback has the rest.
_KNOT_INTERVAL = 0.05  # s


@dataclass(frozen=True, eq=False)
class PoseGoal(Goal[Reference, TaskState]):
    """A target is the pose of every vertebra.

    Attributes:
        motion: "bend" or "random" for a built-in motion, and None for a user's.
        amplitude: That of a built-in motion, as a multiple of the paper's.
        speed: How many times as fast as usual a random motion is.
    """

    motion: str | None = None
    amplitude: float | None = None
    speed: float = 1.0

    @classmethod
    def from_settings(cls, spine: Spine, pretension: float, settings: TaskSettings) -> Self:
        source = settings.reference
        amplitude = settings.amplitude
        motion = source if isinstance(source, str) and source in ("bend", "random") else None
        if motion is None and amplitude is not None:
            raise InputError("amplitude scales only the references 'bend' and 'random'. Omit it.")
        if motion != "random" and settings.reference_speed != 1:
            raise InputError("reference_speed is for the reference 'random'. Omit it.")
        if motion != "bend" and settings.bend_duration != TaskSettings.bend_duration:
            warn_of_no_effect("bend_duration", "it is for the reference 'bend'")
        if motion is not None and amplitude is None:
            amplitude = _default_amplitude(spine, motion)

        dt = float(settings.control_period)
        goal = cls(spine, pretension, dt, 0, None, motion, amplitude, settings.reference_speed)
        if motion == "random":
            goal = replace(goal, steps=count_steps(settings.duration or DEFAULT_DURATION, dt))
        else:
            fixed = goal._bend(settings) if motion else goal.read(source, settings.duration)
            goal = replace(goal, steps=fixed.steps, fixed=fixed)
        if settings.check_reference:
            goal._check_reach(source)
        return goal

    @property
    def _reach(self) -> Reach:
        return reach_of(self.spine, self.pretension)

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Reference]:
        channels = motions.random_channels(self.spine, rngs, self.steps, self.dt * self.speed)
        if self.spine.motors:  # Their poses are slow to find, and so are found at knots only.
            every = max(round(_KNOT_INTERVAL / self.dt), 1)
            knots = np.append(np.arange(0, self.steps, every), self.steps)
            poses = self._swept(channels[:, knots])
            if every > 1:
                poses = CubicSpline(knots, poses, axis=1)(np.arange(self.steps + 1))
        else:
            poses = self._swept(channels)
        return make_references(structure_of(self.spine), poses, self.dt)

    def read(self, source: Any, duration: float | None = None) -> Reference:
        if isinstance(source, Reference):
            source = source.times, source.poses
        return user_reference(self.spine, source, self.dt, duration)

    def through(self, targets: Array, near: Array | None = None) -> Reference:
        return make_reference(self.spine, targets, self.dt)

    def targets_of(self, reference: Reference) -> Array:
        return np.asarray(reference.poses)

    def feedforwards(self, references: Sequence[Reference]) -> list[Array]:
        """A pose that cannot be held gets the commands of the last pose that could.

        Few motors come as near to it as they can.
        """
        if self.spine.motors:
            return [self._reach.hold(reference.poses)[0] for reference in references]
        held = self._reach.hold(np.concatenate([reference.poses for reference in references]))[0]
        return [self._with_gaps_filled(lengths) for lengths in np.split(held, len(references))]

    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        return self._reach.first_fault(targets)

    @property
    def rest_target(self) -> Array:
        return self._reach.rest_pose

    @property
    def lever(self) -> Array:
        return structure_of(self.spine).lever

    def pose_near(self, reference: Reference | None, step: int) -> Array:
        return self.rest_target if reference is None else np.asarray(reference.poses[step])

    def previews(self, targets: Array, steps: IntArray) -> Array:
        """The preview is the target's mean rate over the next step, and over the next five."""
        return _mean_rates(targets, steps, self.dt)

    def markers(
        self, robots: MountedRobots, state: TaskState, index: int
    ) -> tuple[list[Marker], str]:
        return ghost(self.spine, self.targets_now(robots, state)[index]), ""

    def _bend(self, settings: TaskSettings) -> Reference:
        steps = count_steps(settings.duration or _BEND_EPISODE * settings.bend_duration, self.dt)
        progress = np.minimum(np.arange(steps + 1) * self.dt / settings.bend_duration, 1.0)
        poses = self._swept(np.outer(-progress, self._reach.bending_channels()[0]))
        return make_reference(self.spine, poses, self.dt)

    def _swept(self, channels: Array) -> Array:
        """Return the poses (..., Q) for channels (..., count) of the built-in motions."""
        rows = (self.amplitude or 0.0) * channels.reshape(-1, channels.shape[-1])
        return self._reach.swept(rows).reshape(*channels.shape[:-1], -1)

    def _with_gaps_filled(self, true_lengths: Array) -> Array:
        spools = spools_of(self.spine)
        if not np.isnan(true_lengths[:, 0]).any():
            return spools.commands(true_lengths)
        table = spools.commands(np.vstack([self._reach.center, true_lengths]))
        rows = np.where(np.isnan(table[:, 0]), 0, np.arange(len(table)))
        return table[np.maximum.accumulate(rows)[1:]]

    def _check_reach(self, source: Any) -> None:
        reference = self.fixed
        poses = reference.poses if reference else self._swept(motions.envelope_channels(self.spine))
        if not (fault := self.first_fault(poses)):
            return
        row, cause = fault
        is_named = isinstance(source, str) or hasattr(source, "__fspath__")
        name = f"reference {str(source)!r}" if is_named else "reference"
        when = f"at t = {reference.times[row]:.10g} s" if reference else "at its full amplitude"
        raise InfeasiblePoseError(
            f"{name} is out of reach {when}: {cause}. Make the motion smaller, lower the "
            "pretension, or pass check_reference=False to run it anyway.",
            row,
        )


@partial(compiled, boundscheck=False)
def _mean_rates(targets: Array, steps: IntArray, period: float) -> Array:
    count, rows, size = targets.shape
    rates = np.empty((count, len(PREVIEW_STEPS) * size))
    for robot in range(count):
        now = min(steps[robot], rows - 1)
        for place, ahead in enumerate(PREVIEW_STEPS):
            later = min(now + ahead, rows - 1)
            for entry in range(size):
                change = targets[robot, later, entry] - targets[robot, now, entry]
                rates[robot, place * size + entry] = change / (ahead * period)
    return rates


@lru_cache(maxsize=64)
def _default_amplitude(spine: Spine, motion: str) -> float:
    """The paper's amplitude if the spine reaches it, at its own pretension, or else what fits."""
    reach = reach_of(spine, spine.pretension)
    if motion == "random":
        channels = motions.envelope_channels(spine)
    else:
        channels = np.outer(-np.linspace(0.0, 1.0, 21), reach.bending_channels()[0])
    ceiling = _MOTOR_MARGIN if spine.motors else 1.0
    largest = reach.largest_amplitude(channels, ceiling)
    if largest < 0.01:
        raise InfeasiblePoseError(
            f"spine {spine.name!r} cannot hold even 1% of the {motion!r} reference within its "
            "limits on tension and rest length. Raise them, or give a reference of your own."
        )
    return largest if largest == ceiling else round(_REACH_MARGIN * largest, 3)
