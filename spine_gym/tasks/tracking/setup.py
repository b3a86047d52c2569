"""Turns the arguments of a task on a fixed spine into its robot, its actions and its goal."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import mujoco
import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.checks import check_array, warn_of_no_effect
from spine_gym.drawing.scene import View
from spine_gym.engine.spines import CompiledSpines
from spine_gym.errors import InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of, with_ideal_spools
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.engines import FixedEngine
from spine_gym.plant.integrator import Integrator, choose_integrator
from spine_gym.plant.motors import motor_ticks
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.mjcf import compile_model
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.simulation.physics import Physics
from spine_gym.tasks.base import BaseTask, split_arguments
from spine_gym.tasks.goal import Goal
from spine_gym.tasks.identity import array_digest
from spine_gym.tasks.layout import Layout
from spine_gym.tasks.tracking.actions import ActionMap, action_span
from spine_gym.tasks.tracking.observations import (
    Measurement,
    OnboardReadings,
    top_angles,
    tracking_fields,
)
from spine_gym.tasks.tracking.pose_goal import PoseGoal
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.tracking.settings import TaskSettings, preset_uncertainty


class TrackingSetup(BaseTask):
    """A spine on a fixed base. `Task` adds the rules, and lists the attributes."""

    settings_class: ClassVar[type[TaskSettings]] = TaskSettings
    settings: TaskSettings
    actions: ActionMap
    goal: Goal[Any, Any]
    ball: Ball | None = None

    def __init__(self, **arguments: Any) -> None:
        settings, self._effects = split_arguments(self.settings_class, arguments)
        spine = _with_gravity(load_spine(settings.spine), settings.gravity_direction)
        if spine.motors and settings.pretension is not None:  # It sets where their ranges lie.
            spine = replace(spine, pretension=settings.pretension)
        self.spine = spine
        self.settings = settings
        self.uncertainty = self._ranges()
        self.uncertainty.check_against(spine)
        self.dt = float(settings.control_period)
        self.pretension = spine.pretension if settings.pretension is None else settings.pretension

        self.structure = structure_of(spine)
        self.top_angles, self.top_rates = top_angles(self.structure)
        self.upright = reach_of(spine, self.pretension).upright
        self.spools = spools_of(spine)
        self.actions = self._action_map()
        self.num_actions = len(spine.motor_names)
        self._use_goal(self._make_goal())
        self.settings = replace(
            self._filled_settings(),
            spine=spine,
            pretension=self.pretension,
            duration=self.steps * self.dt,
        )
        self.observations = self._layout()
        for name in ("ball_mass_spread", "contact_spread"):
            if self._effects.get(name) and not self.ball:
                warn_of_no_effect(name, "the task has no ball")
        is_preloaded = all(cable.preload is not None for cable in spine.cables)
        if spine.motors and is_preloaded and settings.pretension is not None:
            warn_of_no_effect("pretension", f"every cable of {spine.name!r} has a preload")

    def _make_goal(self) -> Goal[Any, Any]:
        return PoseGoal.from_settings(self.spine, self.pretension, self.settings)

    def _filled_settings(self) -> TaskSettings:
        """Return the settings with the values that the goal has chosen."""
        assert isinstance(self.goal, PoseGoal)
        reference = self.goal.motion or self.goal.fixed
        return replace(self.settings, reference=reference, amplitude=self.goal.amplitude)

    def _use_goal(self, goal: Goal[Any, Any]) -> None:
        self.goal = goal
        self.steps = goal.steps
        self.start_pose = goal.pose_near(goal.fixed, 0)
        self.start_command = self.actions.center
        if goal.fixed is not None:
            self.start_command = self.feedforward(goal.fixed)[0]

    def with_goal(self, goal: Goal[Any, Any]) -> Self:
        """Return the same task with another goal of the same kind."""
        task = copy.copy(self)
        task._use_goal(goal)
        return task

    @property
    def is_disturbed(self) -> bool:
        return self.settings.robust or self.settings.hardware

    @property
    def breakable_cables(self) -> IntArray:
        """The cables of which the task states that one may be broken. It does not say which."""
        return np.arange(0 if self.uncertainty.failed_cable is None else self.spine.num_cables)

    def in_true_lengths(self) -> Self:
        """Return the same task, but with the cables' offsets and spool gains worked in.

        An observation or an action means the same in both, and only its value in metres differs.
        So a controller that plans in true rest lengths needs to know nothing of the spools.
        """
        if self.spools.is_ideal or self.spine.motors:
            return self
        task = copy.copy(self)
        task.spine = with_ideal_spools(self.spine)
        task.settings = replace(self.settings, spine=task.spine)
        task.spools = spools_of(task.spine)
        task.actions = task._action_map()
        task.observations = task._layout()
        return task.with_goal(replace(self.goal, spine=task.spine))

    def in_mode(self, action_mode: str) -> Self:
        """Return the same task with another action mode."""
        task = copy.copy(self)
        task.settings = replace(self.settings, action_mode=action_mode)
        task.actions = task._action_map()
        return task

    def integrator(self) -> Integrator:
        """Return the integrator and the step that suit the stiffest plant that can be drawn."""
        tick = self.dt / motor_ticks(self.dt)
        margin = self.uncertainty.stiffest
        usual = choose_integrator(self.spine, tick, self.settings.reference_accuracy, margin)
        return usual.within(self.ball.longest_step(self.spine, margin)) if self.ball else usual

    def make_model(self) -> mujoco.MjModel:
        """With motors, a control is a motor's speed, and MuJoCo holds it to the limit."""
        ranges = self.uncertainty
        integrator = self.integrator()
        at_rest = self.upright.rest_lengths
        model = compile_model(
            self.spine, integrator, at_rest, motors=ranges.has_motors, ball=self.ball
        )
        model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_SENSOR  # Until the substeps are done
        if ranges.motor_speed and not self.spine.motors:
            limits = np.outer(self.spools.gain, (-1, 1)) * ranges.motor_speed
            model.actuator_ctrllimited[: len(limits)] = True
            model.actuator_ctrlrange[: len(limits)] = limits
        return model

    def make_compiled_physics(self, count: int, threads: int) -> CompiledSpines:
        for name in ("make_model", "make_robots"):
            if self.overrides(name):
                raise InputError(
                    f"{type(self).__name__} has its own {name}, and the compiled engine would "
                    "ignore what that changes. Use engine='mujoco'."
                )
        is_fastest = self.settings.accuracy == "fastest"
        return CompiledSpines(
            self.spine, self.uncertainty, self.integrator(), count, threads, self.ball, is_fastest
        )

    def make_robots(self, physics: Physics | FixedEngine) -> MountedRobots:
        return MountedRobots(
            self.spine, physics, self.uncertainty, self.dt, self.steps, self.integrator(), self.ball
        )

    def view(self) -> View:
        tensions = tracking_fields(self.structure, self.upright, self.spools, "state")["tensions"]
        camera = "side" if self.spine.dimension == 2 else "oblique"
        full_scale = float(np.max(tensions.offset + tensions.scale))
        return View(self.spine.name, self.make_model(), camera, full_scale)

    def describe(self) -> dict[str, Any]:
        replacements: dict[str, Any] = {}
        if self.ball:
            replacements["ball"] = asdict(self.ball)
        if not isinstance(self.settings.reference, str):
            replacements["reference"] = array_digest(self.settings.reference.poses)
        return self._described(**replacements)

    def draw_reference(self, rng: np.random.Generator) -> Any:
        return self.goal.draw([rng])[0] if self.goal.fixed is None else self.goal.fixed

    def draw_references(self, rngs: Sequence[np.random.Generator]) -> list[Any]:
        if self.goal.fixed is None and not self.overrides("draw_reference"):
            return self.goal.draw(rngs)  # Drawing many at once spares NumPy's overhead.
        return super().draw_references(rngs)

    def feedforward(self, reference: Any) -> Array:
        """Return inverse-statics commands, (steps + 1, motors), within the action limits.

        A pose that cannot be held gets those of the last pose that could. Few motors come as near
        to it as they can.
        """
        return self.goal.feedforwards([reference])[0]

    def implied_targets(self, seen: Measurement | OnboardReadings) -> Array:
        """Return the target poses that decoded observations show. They have no noise."""
        if isinstance(seen, OnboardReadings):
            return seen.target
        return np.asarray(seen.state[..., self.structure.pose_index] - seen.error)

    def could_observe(self, observations: Array, earlier: Array) -> bool | None:
        """The target that an observation implies has no noise, and so must lie on a reference."""
        if self.changed_by("observation") or self.spine.motors:
            return None
        before, now = (
            self.implied_targets(self.observations.decode(rows)) for rows in (earlier, observations)
        )
        spine = self.spine
        tolerance = 1e-5 * self.structure.length

        def radii(poses: Array) -> Array:  # The built-in motions keep them.
            origins = poses.reshape(len(poses), spine.num_vertebrae, -1)[..., : spine.dimension]
            return np.linalg.norm(origins - spine.bodies[0].position, axis=-1)

        rates = self.observations.decode(earlier).preview[:, : now.shape[1]]
        periods = np.vecdot(now - before, rates) / np.maximum(np.vecdot(rates, rates), 1e-30)
        gaps = [radii(now) - radii(self.structure.rest_pose[None])]
        gaps += [now - before - periods[:, None] * rates]
        gaps += [self.goal.fixed.poses - now[0]] if self.goal.fixed else []
        return any((np.abs(gap).max(axis=1) < tolerance).any() for gap in gaps)

    def _action_map(self) -> ActionMap:
        reach = reach_of(self.spine, self.pretension)
        mode = self.settings.action_mode
        travel = self.structure.travel
        limits = (reach.center, reach.low, reach.high)
        span = action_span(mode, travel, self.dt)
        if not self.spine.motors:
            center, low, high = map(self.spools.commands, limits)
            return ActionMap(mode, center, low, high, span, self.spools.gain)
        spans = span / travel * reach.high
        if mode == "rate":  # A full action is then a motor's top speed.
            spans = np.array([motor.speed for motor in self.spine.motors]) * self.dt
        return ActionMap(mode, *limits, span, span / spans)

    def _ranges(self) -> Uncertainty:
        preset = preset_uncertainty(self.spine, self.settings)
        return replace(preset, **self._effects).scaled(self.settings.disturbance_scale)

    def _layout(self) -> Layout:
        return Layout(self.observation_fields(), (Measurement, OnboardReadings))


def _with_gravity(spine: Spine, direction: Any) -> Spine:
    if direction is None:
        return spine
    vector = check_array("gravity_direction", direction, spine.dimension)
    if not vector.any():
        raise InputError("gravity_direction must not be zero. For no gravity, edit the spine file.")
    gravity = vector * np.linalg.norm(spine.gravity) / np.linalg.norm(vector)
    return replace(spine, gravity=tuple(gravity.tolist()))
