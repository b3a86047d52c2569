"""Turns a tracking task's arguments into its spine, its action limits and its references."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import mujoco
import numpy as np
from scipy.interpolate import CubicSpline

from spine_gym.arrays import Array, IntArray
from spine_gym.checks import check_array, warn_of_no_effect
from spine_gym.drawing.scene import View
from spine_gym.engine.spines import CompiledSpines
from spine_gym.errors import InfeasiblePoseError, InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of, with_ideal_spools
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.draws import Plant
from spine_gym.plant.engines import FixedEngine
from spine_gym.plant.integrator import Integrator, choose_integrator
from spine_gym.plant.motors import motor_ticks
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.mjcf import compile_model
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.simulation.physics import Physics
from spine_gym.tasks.base import BaseTask, count_steps, split_arguments
from spine_gym.tasks.identity import array_digest
from spine_gym.tasks.layout import Layout
from spine_gym.tasks.tracking import motions, noise
from spine_gym.tasks.tracking.actions import ActionMap, action_span
from spine_gym.tasks.tracking.observations import (
    Measurement,
    OnboardReadings,
    previews,
    top_angles,
    tracking_fields,
)
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.tracking.reference import (
    DEFAULT_DURATION,
    Reference,
    make_reference,
    make_references,
    user_reference,
)
from spine_gym.tasks.tracking.settings import TaskSettings, preset_uncertainty

_BEND_EPISODE = 1.5  # In bend durations
_REACH_MARGIN = 0.8  # A spine that falls short of the paper's sweep uses this much of its own.
_MOTOR_MARGIN = 0.6  # Few motors use this much of their range and speed. Feedback has the rest.
_KNOT_INTERVAL = 0.05  # s
_AT_ONCE = 16  # References made together: enough to share NumPy's overhead, and few for the cache


class TrackingSetup(BaseTask):
    """A spine on a fixed base. `Task` adds the rules, and lists the attributes."""

    settings_class: ClassVar[type[TaskSettings]] = TaskSettings
    settings: TaskSettings
    actions: ActionMap
    ball: Ball | None = None

    def __init__(self, **arguments: Any) -> None:
        settings, self._effects = split_arguments(self.settings_class, arguments)
        self.spine = spine = _with_gravity(load_spine(settings.spine), settings.gravity_direction)
        if spine.motors and settings.pretension is not None:  # It sets where their ranges lie.
            self.spine = spine = replace(spine, pretension=settings.pretension)
        self.settings = settings
        self.uncertainty = self._ranges()
        self.uncertainty.check_against(spine)
        self.dt = dt = float(settings.control_period)
        self.pretension = spine.pretension if settings.pretension is None else settings.pretension

        self.structure = structure = structure_of(spine)
        self.top_angles, self.top_rates = top_angles(structure)
        reach = reach_of(spine, self.pretension)
        self.upright = reach.upright
        self.spools = spools_of(spine)
        self.actions = self._action_map()
        self.num_actions = len(spine.motor_names)
        self.settings = replace(settings, spine=spine, pretension=self.pretension)
        self._set_up_references()
        self.settings = replace(self.settings, duration=self.steps * dt)
        self.observations = self._layout()
        if settings.bend_duration != TaskSettings.bend_duration and not _is_bend(
            settings.reference
        ):
            warn_of_no_effect("bend_duration", "it is for the reference 'bend'")
        for name in ("ball_mass_spread", "contact_spread"):
            if self._effects.get(name) and not self.ball:
                warn_of_no_effect(name, "the task has no ball")
        if self._has_idle_pretension(settings):
            warn_of_no_effect("pretension", f"every cable of {spine.name!r} has a preload")

    def _has_idle_pretension(self, settings: TaskSettings) -> bool:
        is_preloaded = all(cable.preload is not None for cable in self.spine.cables)
        return bool(self.spine.motors) and is_preloaded and settings.pretension is not None

    def _set_up_references(self) -> None:
        """Set `steps` and the start, and put the reference and its amplitude in `settings`."""
        spine, settings, dt = self.spine, self.settings, self.dt
        source, duration, amplitude = settings.reference, settings.duration, settings.amplitude
        kind = source if isinstance(source, str) and source in ("bend", "random") else None
        if kind is None and amplitude is not None:
            raise InputError("amplitude scales only the references 'bend' and 'random'. Omit it.")
        if kind != "random" and settings.reference_speed != 1:
            raise InputError("reference_speed is for the reference 'random'. Omit it.")
        if kind is not None and amplitude is None:
            amplitude = _default_amplitude(spine, kind)
        self._amplitude = amplitude or 0.0
        if kind == "random":
            self.steps = count_steps(duration or DEFAULT_DURATION, dt)
            self.use_fixed_reference(None)
        elif kind == "bend":
            steps = count_steps(duration or _BEND_EPISODE * settings.bend_duration, dt)
            progress = np.minimum(np.arange(steps + 1) * dt / settings.bend_duration, 1.0)
            poses = self._swept(
                np.outer(-progress, reach_of(spine, self.pretension).bending_channels()[0])
            )
            self.use_fixed_reference(make_reference(spine, poses, dt))
        else:
            self.use_fixed_reference(self.read_reference(source, duration))
        self.settings = replace(
            settings, reference=kind or self.fixed_reference, amplitude=amplitude
        )
        if settings.check_reference:
            self._check_reach(source)

    @property
    def is_disturbed(self) -> bool:
        return self.settings.robust or self.settings.hardware

    @property
    def breakable_cables(self) -> IntArray:
        """The cables of which the task states that one may be broken. It does not say which."""
        return np.arange(0 if self.uncertainty.failed_cable is None else self.spine.num_cables)

    def use_fixed_reference(self, reference: Reference | None) -> None:
        """Give every episode this reference or, with None, a random one of its own."""
        self.fixed_reference = reference
        self.start_pose = reach_of(self.spine, self.pretension).rest_pose
        self.start_command = self.actions.center
        if reference is not None:
            self.steps = reference.steps
            self.start_pose = reference.poses[0]
            self.start_command = self.feedforward(reference)[0]

    def in_true_lengths(self) -> Self:
        """Return the same task, but with the cables' offsets and spool gains worked in.

        An observation or an action means the same in both, and only its value in metres differs.
        So a controller that plans in true rest lengths needs to know nothing of the spools.
        """
        if self.spools.is_ideal or self.spine.motors:
            return self
        task = copy.copy(self)
        task.spine = with_ideal_spools(self.spine)
        task.settings, task.spools = replace(self.settings, spine=task.spine), spools_of(task.spine)
        task.actions, task.observations = task._action_map(), task._layout()
        task.use_fixed_reference(self.fixed_reference)
        return task

    def in_mode(self, action_mode: str) -> Self:
        """Return the same task with another action mode."""
        task = copy.copy(self)
        task.settings = replace(self.settings, action_mode=action_mode)
        task.actions = task._action_map()
        return task

    def integrator(self) -> Integrator:
        """Return the integrator and the step that suit the stiffest plant that can be drawn."""
        tick, margin = self.dt / motor_ticks(self.dt), self.uncertainty.stiffest
        usual = choose_integrator(self.spine, tick, self.settings.accuracy, margin)
        return usual.within(self.ball.longest_step(self.spine, margin)) if self.ball else usual

    def make_model(self) -> mujoco.MjModel:
        """With motors, a control is a motor's speed, and MuJoCo holds it to the limit."""
        ranges, integrator = self.uncertainty, self.integrator()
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
            if getattr(type(self), name) is not getattr(TrackingSetup, name):
                raise InputError(
                    f"{type(self).__name__} has its own {name}, and the compiled engine would "
                    "ignore what that changes. Use engine='mujoco'."
                )
        return CompiledSpines(
            self.spine, self.uncertainty, self.integrator(), count, threads, self.ball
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
        own: dict[str, Any] = {"ball": asdict(self.ball)} if self.ball else {}
        if not isinstance(self.settings.reference, str):
            own["reference"] = array_digest(self.settings.reference.poses)
        return self._described(**own)

    def sensor_noise(self, plant: Plant) -> Array | None:
        """The error has the state's own noise: a second draw would let a policy average the two."""
        own = super().sensor_noise(plant)  # Of any fields that a subclass adds
        if not noise.has_sensor_noise(plant.ranges):
            return own
        drawn, size = noise.sensor_noise(self.structure, plant), 2 * len(self.structure.rest_pose)
        parts: dict[str, Any] = {
            "state": slice(size),
            "error": self.structure.pose_index,
            "orientation": self.top_angles,
            "angular_rate": self.top_rates,
            "tensions": slice(size, None),
        }
        table = np.zeros((len(drawn), self.observations.size)) if own is None else own
        for name in parts.keys() & self.observations.fields.keys():
            table[:, self.observations.fields[name]] += drawn[:, parts[name]]
        return table

    def draw_reference(self, rng: np.random.Generator) -> Reference:
        return self.draw_references([rng])[0]

    def draw_references(self, rngs: Sequence[np.random.Generator]) -> list[Reference]:
        if self.fixed_reference is not None:
            return [self.fixed_reference] * len(rngs)
        references = []
        for start in range(0, len(rngs), _AT_ONCE):
            channels = motions.random_channels(
                self.spine,
                rngs[start : start + _AT_ONCE],
                self.steps,
                self.dt * self.settings.reference_speed,
            )
            # Few motors' poses are slow to find, and so are found at knots only.
            every = max(round(_KNOT_INTERVAL / self.dt), 1) if self.spine.motors else 1
            knots = np.append(np.arange(0, self.steps, every), self.steps)
            poses = self._swept(np.concatenate(channels[:, knots])).reshape(
                len(channels), len(knots), -1
            )
            if every > 1:
                poses = CubicSpline(knots, poses, axis=1)(np.arange(self.steps + 1))
            references += make_references(self.structure, poses, self.dt)
        return references

    def feedforward(self, reference: Reference) -> Array:
        """Inverse-statics commands, (steps + 1, motors), within the action limits.

        A pose that cannot be held gets those of the last pose that could. Few motors come as near
        to it as they can.
        """
        held = reach_of(self.spine, self.pretension).hold(reference.poses)[0]
        return held if self.spine.motors else self._with_gaps_filled(held)

    def feedforwards(self, references: list[Any]) -> Iterator[Array]:
        """Yield each one's `feedforward`. Solving several at once spares NumPy's overhead."""
        if self.spine.motors or type(self).feedforward is not TrackingSetup.feedforward:
            yield from map(self.feedforward, references)
            return
        for start in range(0, len(references), _AT_ONCE):
            poses = [reference.poses for reference in references[start : start + _AT_ONCE]]
            held = reach_of(self.spine, self.pretension).hold(np.concatenate(poses))[0]
            yield from map(self._with_gaps_filled, np.split(held, len(poses)))

    def _with_gaps_filled(self, held: Array) -> Array:
        if not np.isnan(held[:, 0]).any():
            return self.spools.commands(held)
        table = np.vstack([self.actions.center, self.spools.commands(held)])
        rows = np.where(np.isnan(table[:, 0]), 0, np.arange(len(table)))
        return table[np.maximum.accumulate(rows)[1:]]

    def read_reference(self, source: Any, duration: float | None = None) -> Any:
        """Return the reference for a function of time, a CSV file or an array."""
        if isinstance(source, Reference):
            source = source.times, source.poses
        return user_reference(self.spine, source, self.dt, duration)

    def reference_through(self, targets: Array, near: Array | None = None) -> Any:
        """Return the reference that has these targets, one for the start and one for each step.

        Where several commands would meet a target, the reference keeps to those of `near`.
        """
        return make_reference(self.spine, targets, self.dt)

    def targets_of(self, reference: Any) -> Array:
        """Return (steps + 1, target size). This undoes `reference_through`."""
        return np.asarray(reference.poses)

    def pose_near(self, reference: Any, step: int) -> Array:
        """Return a pose near to the robot's, if it has followed a reference to this step."""
        return np.asarray(reference.poses[step])

    def angles_near(self, command: Array) -> Array | float:
        """Return about how the last vertebra is turned under a command, for want of a reading."""
        return 0.0

    def previews(self, targets: Array) -> Array:
        """Return the field `preview` at each step, for targets (..., steps + 1, target size)."""
        return previews(targets, self.dt)

    @property
    def rest_target(self) -> Array:
        """The target that the nominal robot meets at rest."""
        return reach_of(self.spine, self.pretension).rest_pose

    @property
    def target_lever(self) -> Array:
        """The metres that one unit of each entry of a target counts as."""
        return self.structure.lever

    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        """Return the first of these targets that is out of reach, and why it is."""
        return reach_of(self.spine, self.pretension).first_fault(targets)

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
        spine, tolerance = self.spine, 1e-5 * self.structure.length

        def radii(poses: Array) -> Array:  # The built-in motions keep them.
            origins = poses.reshape(len(poses), spine.num_vertebrae, -1)[..., : spine.dimension]
            return np.linalg.norm(origins - spine.bodies[0].position, axis=-1)

        rates = self.observations.decode(earlier).preview[:, : now.shape[1]]
        periods = np.vecdot(now - before, rates) / np.maximum(np.vecdot(rates, rates), 1e-30)
        gaps = [radii(now) - radii(self.structure.rest_pose[None])]
        gaps += [now - before - periods[:, None] * rates]
        gaps += [self.fixed_reference.poses - now[0]] if self.fixed_reference else []
        return any((np.abs(gap).max(axis=1) < tolerance).any() for gap in gaps)

    def _swept(self, channels: Array) -> Array:
        return reach_of(self.spine, self.pretension).swept(self._amplitude * channels)

    def _action_map(self) -> ActionMap:
        reach, mode = reach_of(self.spine, self.pretension), self.settings.action_mode
        travel, limits = self.structure.travel, (reach.center, reach.low, reach.high)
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

    def _check_reach(self, source: Any) -> None:
        reference = self.fixed_reference
        poses = reference.poses if reference else self._swept(motions.envelope_channels(self.spine))
        fault = self.first_fault(poses)
        if fault is None:
            return
        row, cause = fault
        name = (
            f" {str(source)!r}" if isinstance(source, str) or hasattr(source, "__fspath__") else ""
        )
        when = f"at t = {reference.times[row]:.10g} s" if reference else "at its full amplitude"
        raise InfeasiblePoseError(
            f"reference{name} is out of reach {when}: {cause}. Make the motion smaller, lower the "
            "pretension, or pass check_reference=False to run it anyway.",
            row,
        )


def _is_bend(reference: Any) -> bool:
    return isinstance(reference, str) and reference == "bend"


@lru_cache(maxsize=64)
def _default_amplitude(spine: Spine, kind: str) -> float:
    """The paper's amplitude if the spine reaches it, at its own pretension, or else what fits."""
    reach = reach_of(spine, spine.pretension)
    if kind == "random":
        channels = motions.envelope_channels(spine)
    else:
        channels = np.outer(-np.linspace(0.0, 1.0, 21), reach.bending_channels()[0])
    ceiling = _MOTOR_MARGIN if spine.motors else 1.0
    largest = reach.largest_amplitude(channels, ceiling)
    if largest < 0.01:
        raise InfeasiblePoseError(
            f"spine {spine.name!r} cannot hold even 1% of the {kind!r} reference within its "
            "limits on tension and rest length. Raise them, or give a reference of your own."
        )
    return largest if largest == ceiling else round(_REACH_MARGIN * largest, 3)


def _with_gravity(spine: Spine, direction: Any) -> Spine:
    if direction is None:
        return spine
    vector = check_array("gravity_direction", direction, spine.dimension)
    if not vector.any():
        raise InputError("gravity_direction must not be zero. For no gravity, edit the spine file.")
    gravity = vector * np.linalg.norm(spine.gravity) / np.linalg.norm(vector)
    return replace(spine, gravity=tuple(gravity.tolist()))
