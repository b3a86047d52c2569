"""Turns a legged task's arguments into its robot, its ground and its motors."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.drawing.scene import View
from spine_gym.errors import InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.plant.draws import Plant
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.anatomy import MotorMap, anatomy, motor_map
from spine_gym.simulation.free import FreeRobots
from spine_gym.simulation.ground import Ground
from spine_gym.simulation.legged_mjcf import legged_model, longest_step
from spine_gym.simulation.physics import Physics
from spine_gym.tasks.base import BaseTask, count_steps, split_arguments
from spine_gym.tasks.identity import array_digest
from spine_gym.tasks.layout import Layout
from spine_gym.tasks.legged.commands import DEFAULT_DURATION, Channel, Commands, user_commands
from spine_gym.tasks.legged.observations import OnboardReadings, StateReadings
from spine_gym.tasks.legged.settings import LeggedSettings, legged_uncertainty
from spine_gym.tasks.legged.terrain import user_ground

START_AREA = 4.0  # m. With `rough`, a robot starts up to this far from the middle on each axis.
_FASTEST = 0.7  # m/s. A terrain that we sample is large enough for a whole episode at this speed.


class LeggedSetup(BaseTask):
    """A robot on the ground. `LeggedTask` adds the rules, and lists the attributes."""

    kind: ClassVar[str] = "legged"
    settings_class: ClassVar[type[LeggedSettings]] = LeggedSettings
    settings: LeggedSettings
    actions: MotorMap

    def __init__(self, **arguments: Any) -> None:
        settings, self._effects = split_arguments(self.settings_class, arguments)
        self.spine = spine = load_spine(settings.spine)
        if spine.feet is None:
            raise InputError(
                f"{spine.name!r} has a fixed base, and this task needs a legged robot: laika, "
                "belka, or a spine file with floating = true."
            )
        self.feet = spine.feet
        self.actions = motor_map(spine)
        self.enabled = (self.actions.is_leg | (not settings.hold_spine)).astype(float)
        self.num_actions = len(spine.motors)
        self.dt = float(settings.control_period)
        self.weight = -spine.gravity[2] * sum(body.mass or 0.0 for body in spine.bodies)
        stiffness = [cable.stiffness for cable in spine.cables]
        self.preloads = stiffness * (spine.cable_lengths() - self.actions.center)
        self.usual_tension = max(float(self.preloads.mean()), 0.05 * self.weight)

        self.fixed_reference = self._user_reference(settings)
        self.steps = count_steps(settings.duration or DEFAULT_DURATION, self.dt)
        if self.fixed_reference is not None:
            self.steps = self.fixed_reference.steps
        longest = settings.timestep or longest_step(spine)
        self.timestep = self.dt / math.ceil(self.dt / longest - 1e-9)
        self.settings = replace(
            settings,
            spine=spine,
            reference=self.fixed_reference,
            duration=self.steps * self.dt,
            timestep=self.timestep,
            ground=None if settings.ground is None else "given",
        )
        self.uncertainty = self._ranges()
        self.uncertainty.check_against(spine)

        self.level_model = legged_model(spine, self.timestep, None)
        self.anatomy = anatomy(spine, self.level_model)
        self._check_apart()
        self.ground, self.start_area = self._terrain(settings)
        self.observations = self._layout()

    def channels(self) -> list[Channel]:
        """Return the columns of a command. A task that lists none takes no `reference`."""
        return []

    def top_speed(self) -> float:
        """Return how fast the robot may be asked to travel, in m/s."""
        return _FASTEST

    @property
    def is_disturbed(self) -> bool:
        return True

    @property
    def times(self) -> Array:
        return np.arange(self.steps + 1, dtype=np.float64) * self.dt

    def draw_references(self, rngs: Any) -> list[Commands]:
        if self.fixed_reference is not None:
            return [self.fixed_reference] * len(rngs)
        return super().draw_references(rngs)

    def make_model(self) -> mujoco.MjModel:
        model = legged_model(self.spine, self.timestep, self.ground)
        model.opt.tolerance = self.settings.solver_tolerance
        return model

    def make_robots(self, physics: Physics) -> FreeRobots:
        return FreeRobots(self.spine, physics, self.uncertainty, self.dt, self.steps, self.ground)

    def view(self) -> View:
        full_scale = 2.5 * max(self.preloads.max(), 0.1 * self.weight)
        return View(self.spine.name, self.make_model(), "follow", full_scale)

    def describe(self) -> dict[str, Any]:
        given: dict[str, Any] = {}
        if self.fixed_reference is not None:
            given["reference"] = array_digest(self.fixed_reference.values)
        if self.settings.ground is not None and (ground := self.ground):
            place = (ground.relief, ground.lowest, *ground.spacing, *ground.center, *ground.reach)
            given["ground"] = array_digest(np.round(ground.shares, 6), place)
        if self.settings.rough and self.settings.ground_seed == 0:
            given["ground_seed"] = None  # It is the default field.
        return {"kind": self.kind} | self._described(**given)

    def sensor_noise(self, plant: Plant) -> Array | None:
        noise = super().sensor_noise(plant)
        up = self.observations.fields.get("up")
        if plant.ranges.orientation_bias and up:  # A tilted sensor, near level, moves x and y.
            noise = np.zeros((self.steps + 1, self.observations.size)) if noise is None else noise
            noise[:, up][:, :2] += plant.flaws.orientation_bias[:2]
        return noise

    def _ranges(self) -> Uncertainty:
        return legged_uncertainty(self.spine, self.usual_tension, self.settings, self._effects)

    def _layout(self) -> Layout:
        return Layout(self.observation_fields(), (StateReadings, OnboardReadings))

    def _user_reference(self, settings: LeggedSettings) -> Commands | None:
        if settings.reference is None:
            return None
        if not (channels := self.channels()):
            raise InputError(f"{type(self).__name__} takes no reference. Leave it out.")
        return user_commands(settings.reference, channels, self.dt, settings.duration)

    def _check_apart(self) -> None:
        model = self.level_model
        data = mujoco.MjData(model)
        mujoco.mj_fwdPosition(model, data)
        if any(0 not in model.geom_bodyid[pair] for pair in data.contact.geom):
            raise InputError(
                f"the bodies of {self.spine.name!r} touch as built. Move them apart, or lower "
                "bar_radius."
            )

    def _terrain(self, settings: LeggedSettings) -> tuple[Ground | None, Array]:
        """Return the ground, and the least and greatest (x, y) at which a robot may start."""
        spread = START_AREA * settings.rough
        area = np.array([(-spread, -spread), (spread, spread)])
        reach = START_AREA + 1.0 + self.top_speed() * self.steps * self.dt
        if settings.ground is None:
            has_bumps = settings.rough or settings.ground_seed is not None
            return Ground.bumps(settings.ground_seed or 0, reach) if has_bumps else None, area
        ground = user_ground(settings.ground, reach)
        feet = np.array([self.spine.point(*foot)[:2] for foot in self.feet.nodes])
        size = np.linalg.norm(feet, axis=1).max()
        if settings.rough:  # The middle half of a small field leaves room to walk.
            room = np.minimum((ground.reach - size) / 2, START_AREA)
            area = ground.center + np.outer((-1, 1), room)
            fits = (room >= 0).all()
        else:
            fits = not ground.is_outside(feet[None])[0]
        if not fits:
            low, high = ground.center - ground.reach, ground.center + ground.reach
            raise InputError(
                f"the ground runs from {low[0]:g} to {high[0]:g} m in x and from {low[1]:g} to "
                f"{high[1]:g} m in y, and the robot's feet start up to {size:.2f} m from the "
                "origin. Give a larger ground, or check the unit of its spacing."
            )
        return ground, area
