"""What the legged tasks share: the robot, its ground, its motors and its sensors."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.simulation.ground import Ground
from spine_gym.simulation.legged_mjcf import legged_model, longest_step
from spine_gym.tasks.base import BaseTask, count_steps, split_arguments
from spine_gym.tasks.legged.mirror import mirrors_of
from spine_gym.tasks.legged.observations import Field, LeggedLayout
from spine_gym.tasks.legged.robot import MotorMap, anatomy, motor_map
from spine_gym.tasks.legged.settings import BUMP_HEIGHT, LeggedSettings, legged_uncertainty

START_AREA = (
    4.0  # m. On rough ground, the robot starts up to this far from the origin on each axis.
)
_FASTEST = 0.7  # m/s: sizes the rough ground


@dataclass(frozen=True, eq=False)
class Commands:
    """An episode's goal, with a row for the start and for each step. The arrays are read-only.

    Attributes:
        values: The forward speed and the turn rate or, on Lift, the height of each foot.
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
        """The values that many steps later, repeating the last."""
        return self.values.take(np.arange(len(self.values)) + steps, 0, mode="clip")


def ramp(times: Array, start: float, end: float) -> Array:
    """From 0 to 1, smoothly."""
    share = np.clip((times - start) / (end - start), 0.0, 1.0)
    return np.asarray(share**2 * (3 - 2 * share))


class LeggedTask(BaseTask):
    """A legged robot and the settings. It takes the environment's keyword arguments.

    Attributes:
        actions: The `MotorMap`.
        anatomy: Where the robot's parts are in the model that `make_model` gives.
        enabled: 1 for each motor that follows its action, and 0 for one that is held.
        weight: The nominal robot's, in N.
    """

    kind: ClassVar[str]
    settings: LeggedSettings
    actions: MotorMap
    observations: LeggedLayout

    def __init__(self, **arguments: Any) -> None:
        settings, effects = split_arguments(LeggedSettings, arguments)
        self.spine = spine = load_spine(settings.spine)
        if spine.feet is None:
            raise InputError(
                f"{spine.name!r} has a fixed base, and this task needs a legged robot: laika, "
                "belka, or a spine file with floating = true."
            )
        self.feet, self.actions = spine.feet, motor_map(spine)
        self.enabled = (self.actions.is_leg | (not settings.hold_spine)).astype(float)
        self.num_actions, self.dt = len(spine.motors), float(settings.control_period)
        self.steps = count_steps(settings.duration, self.dt)
        self.weight = -spine.gravity[2] * sum(body.mass or 0.0 for body in spine.bodies)
        stiffness = [cable.stiffness for cable in spine.cables]
        self.preloads = stiffness * (spine.cable_lengths() - self.actions.center)
        tension = max(float(self.preloads.mean()), 0.05 * self.weight)
        self.uncertainty = legged_uncertainty(spine, tension, settings, effects)
        self.uncertainty.check_against(spine)
        longest = settings.timestep or longest_step(spine)
        timestep = self.dt / math.ceil(self.dt / longest - 1e-9)
        self.settings = replace(
            settings, spine=spine, duration=self.steps * self.dt, timestep=timestep
        )
        reach = START_AREA + 1.0 + _FASTEST * settings.duration
        self.ground = Ground(BUMP_HEIGHT, reach) if settings.rough else None

        model = legged_model(spine, timestep, None)
        self.anatomy = anatomy(spine, model)
        data = mujoco.MjData(model)
        mujoco.mj_fwdPosition(model, data)
        if any(0 not in model.geom_bodyid[pair] for pair in data.contact.geom):
            raise InputError(
                f"the bodies of {spine.name!r} touch as built. Move them apart, or lower "
                "bar_radius."
            )
        self.observations = self._layout(model, tension)

    @property
    def is_disturbed(self) -> bool:
        return True

    @property
    def times(self) -> Array:
        return np.arange(self.steps + 1, dtype=np.float64) * self.dt

    def make_model(self) -> mujoco.MjModel:
        model = legged_model(self.spine, self.settings.timestep or 0.0, self.ground)
        model.opt.tolerance = self.settings.solver_tolerance
        return model

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind} | self._described()

    def mirrors(self) -> dict[str, Array]:
        parts = mirrors_of(self.spine, self.make_model(), self.actions.spans)
        return {
            **dict.fromkeys(("action", "encoders", "command"), parts.motors),
            **dict.fromkeys(("up", "velocity"), parts.vector),
            **dict.fromkeys(("foot_loads", "foot_heights"), parts.feet),
            **dict.fromkeys(("joints", "joint_rates"), parts.joints),
            **dict.fromkeys(("joint_angles", "joint_speeds"), parts.hinges),
            **dict.fromkeys(("height", "reward_tracking"), np.eye(1)),
            "spin": parts.axial,
            "tensions": parts.cables,
        }

    @abstractmethod
    def goal_table(self, commands: Commands) -> Array:
        """The observation's `goal` at each step."""

    @abstractmethod
    def _own_fields(self) -> dict[str, Field]:
        """The observation's `goal` and `error`."""

    def _layout(self, model: mujoco.MjModel, tension: float) -> LeggedLayout:
        ranges, parts, feet = self.uncertainty, self.anatomy, len(self.feet.nodes)
        pose, rate, height = ranges.pose_noise, ranges.rate_noise, float(model.qpos0[2])
        # For each degree of freedom beyond the free joint: a slide, a hinge or a ball's axis.
        kinds, joints = model.jnt_type[model.dof_jntid[6:]], mujoco.mjtJoint
        units = np.select(
            [kinds == joints.mjJNT_SLIDE, kinds == joints.mjJNT_HINGE], [height / 20, 0.5], 0.1
        )
        fields = {
            "up": Field(
                3, np.array([0.0, 0.0, 1.0]), 0.25, math.hypot(pose, ranges.orientation_noise)
            ),
            "spin": Field(3, 0.0, 1.5, rate),
            "encoders": Field(self.num_actions, 0.0, 1.0),
            "command": Field(self.num_actions, 0.0, 1.0),
            "foot_loads": Field(feet, self.weight / feet, self.weight / 2, ranges.tension_noise),
            "height": Field(1, height, height / 8, pose),
            "velocity": Field(3, 0.0, 0.5, rate),
            "joints": Field(len(units), 0.0, units, pose),
            "joint_rates": Field(len(units), 0.0, 12 * units, rate),
            "foot_heights": Field(feet, 0.0, 0.025, pose),
            "joint_angles": Field(len(parts.hinges), 0.0, 0.5, pose),
            "joint_speeds": Field(len(parts.hinges), 0.0, 6.0, rate),
            "tensions": Field(
                self.spine.num_cables, self.preloads, 2 * tension, ranges.tension_noise
            ),
        }
        return LeggedLayout(self.settings.sensors == "onboard", fields | self._own_fields())
