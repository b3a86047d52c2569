"""What the Trunk tasks share: their hidden errors, their sensors and their rewards."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray
from spine_gym.checks import warn_of_no_effect
from spine_gym.errors import InputError
from spine_gym.plant.draws import Plant
from spine_gym.plant.integrator import Integrator, longest_explicit_step
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import BaseTask, Info, count_steps
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.identity import array_digest
from spine_gym.tasks.layout import Decoded, Field
from spine_gym.tasks.noise import NoiseSource
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.statements import Features, Prediction, Sensor
from spine_gym.tasks.tracking.settings import TaskSettings, preset_uncertainty
from spine_gym.tasks.tracking.task import Task
from spine_gym.tasks.trunk.features import path_features
from spine_gym.tasks.trunk.path_goal import PathGoal
from spine_gym.tasks.trunk.paths import DEFAULT_DURATION, TipPath
from spine_gym.tasks.trunk.scoring import TipScoring
from spine_gym.tasks.trunk.target_goal import HIT_RADIUS, TargetGoal, TargetState
from spine_gym.tasks.trunk.tip_goal import TipGoal, size_of
from spine_gym.tasks.trunk.workspace import Workspace, workspace_of

DEFAULTS = {"spine": "trunk", "control_period": 0.02, "reference": "random"}
# Lengths, masses and forces are for the stock Trunk. Another robot's follow its size and its load.
_STOCK_LOAD = 0.15  # kg
HALF_REWARD_ERROR = 0.003  # m
STATE_FIELDS = ("positions", "rotations", "velocities", "spins")
_LONGEST_STEPS = {"default": 2e-3, "coarse": 2e-3, "accurate": 5e-4}  # s, with RK4


class TrunkTask(Task):
    """The task behind TrunkTrack. It runs on any 3D spine with few motors.

    Its goal is a path. The other Trunk tasks change the goal, the sensors or the plant.
    """

    goal: TipGoal[Any]
    interface_name = "trunk"
    kind: ClassVar[str] = "trunk_track"
    usual_amplitude: ClassVar[float] = 0.75  # Of the motors' ranges
    scoring: ClassVar[Scoring] = TipScoring()

    defaults: ClassVar[dict[str, Any]] = DEFAULTS
    may_collide = True
    _error_source = "positions", slice(-3, None)  # The readings of which `error` is made

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**self.defaults | arguments)

    def _make_goal(self) -> TipGoal[Any]:
        return PathGoal.from_settings(
            self.spine, self.pretension, self.settings, self.usual_amplitude
        )

    def _target_goal(self, place_targets: Callable[[Array], Array], falloff: float) -> TargetGoal:
        """Return a goal of targets, for the ball to hit if the task has one, or else the tip."""
        self.hit_radius = HIT_RADIUS * self.size
        return TargetGoal(
            self.spine,
            self.pretension,
            self.dt,
            steps=count_steps(self.settings.duration or DEFAULT_DURATION, self.dt),
            fixed=None,
            workspace=workspace_of(self.spine),
            hit_radius=self.hit_radius,
            falloff=falloff,
            strikes_with_ball=self.ball is not None,
            place_targets=place_targets,
        )

    def _filled_settings(self) -> TaskSettings:
        """A stored description has these values, whatever the goal."""
        settings = self.settings
        if settings.sensors != self.defaults.get("sensors", "state") or settings.process_noise:
            raise InputError("each Trunk task has its own sensors, and none has process noise.")
        if settings.bend_duration != TaskSettings.bend_duration:
            warn_of_no_effect("bend_duration", "it is for the reference 'bend'")
        amplitude = self.usual_amplitude if settings.amplitude is None else settings.amplitude
        return replace(settings, reference="random", amplitude=amplitude, check_reference=False)

    @property
    def workspace(self) -> Workspace:
        """Where the nominal spine's tip rests, and its inverse kinematics."""
        return self.goal.workspace

    @property
    def path(self) -> TipPath | None:
        """A user's path, or None if each episode has a random one."""
        return self.goal.fixed

    @cached_property
    def size(self) -> float:
        """The robot's length, as a multiple of the stock Trunk's."""
        return size_of(self.spine)

    @property
    def load(self) -> float:
        """The mass of its last vertebra, as a multiple of the stock Trunk's."""
        return (self.spine.bodies[-1].mass or 0.0) / _STOCK_LOAD

    def _ranges(self) -> Uncertainty:
        errors = self._hidden_errors() | self._effects
        preset = replace(preset_uncertainty(self.spine, self.settings), **errors)
        return preset.scaled(self.settings.disturbance_scale)

    def _hidden_errors(self) -> dict[str, Any]:
        size = self.size
        load = self.load
        return {
            "stiffness_spread": 0.2,
            "damping_spread": 0.3,
            "calibration_error": 0.001 * size,
            "payload": (-0.05 * load, 0.05 * load),
            "push_force": 0.3 * load,
            "pose_noise": 2e-4 * size,
            "rate_noise": 5e-3 * size,
        }

    def _stock_sensors(self) -> dict[str, Sensor]:
        parts = np.arange(12 * self.spine.num_vertebrae).reshape(-1, 4, 3).swapaxes(0, 1)
        motors = np.arange(self.num_actions)
        sensors = {
            name: Sensor("motion", entries.ravel())
            for name, entries in zip(STATE_FIELDS, parts, strict=True)
        }
        return sensors | {
            "encoders": Sensor("encoders", motors),
            "command": Sensor("command", motors),
            "error": Sensor("motion", parts[0, -1], less_target=True),
        }

    def residuals(self, predicted: Prediction, targets: Array) -> dict[str, AnyArray]:
        return {"tip": predicted.positions[..., -1, :] - targets}

    def features(self, seen: Decoded) -> Features:
        return path_features(self, seen, self.workspace)

    @property
    def is_disturbed(self) -> bool:
        return True

    def integrator(self) -> Integrator:
        """A light swing needs a method of high order, and then allows long steps."""
        stable = longest_explicit_step(self.spine, self.uncertainty.stiffest, self.ball)
        longest = _LONGEST_STEPS[self.settings.reference_accuracy]
        usual = super().integrator()
        tick = usual.timestep * usual.substeps
        substeps = math.ceil(tick / min(1.2 * stable, longest) - 1e-9)
        return Integrator("RK4", tick / substeps, substeps) if stable > 5e-4 else usual

    def describe(self) -> dict[str, Any]:
        description = super().describe() | {"kind": self.kind}
        if self.path:
            description["reference"] = array_digest(self.path.tips)
        return description

    def measure(self, robots: MountedRobots, state: TaskState) -> Info:
        tip = robots.now.state[:, -12:-9]
        target = self.goal.targets_now(robots, state)
        error = tip - target
        distance = np.sqrt(np.vecdot(error, error))
        info = {"tip": tip, "target": target, "tip_error": error, "tip_distance": distance}
        if isinstance(self.goal, TargetGoal) and isinstance(state, TargetState):
            info |= self.goal.measure(state)
        return info

    def reward(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        """On a path, reward = 1 / (1 + distance / 3 mm). Targets have a reward of their own."""
        if isinstance(self.goal, TargetGoal) and isinstance(state, TargetState):
            return self.goal.reward(state, info)
        distance = info["tip_distance"] / (HALF_REWARD_ERROR * self.size)
        return {"reward_tracking": 1.0 / (1.0 + distance)}

    def failures(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, BoolArray]:
        return {"collision": robots.now.collided}

    def observation_fields(self) -> dict[str, Field]:
        origins = np.ravel([body.position for body in self.spine.vertebrae])
        ranges = self.uncertainty
        length = self.structure.length
        travel = self.spools.ranges
        fields = {
            "positions": Field(len(origins), origins, 0.25 * length, ranges.pose_noise),
            "rotations": Field(len(origins), 0.0, 0.5, ranges.pose_noise),
            "velocities": Field(len(origins), 0.0, length, ranges.rate_noise),
            "spins": Field(len(origins), 0.0, 2.0, ranges.rate_noise),
            "encoders": Field(len(travel), 0.0, travel),
            "command": Field(len(travel), 0.0, travel),
            "target": Field(3, origins[-3:], 0.25 * length),
        }
        if isinstance(self.goal, TargetGoal):
            return fields | {"error": Field(3, 0.0, 0.25 * length)}
        return fields | {
            "error": Field(3, 0.0, 0.025 * length),
            "preview": Field(12, 0.0, np.tile(np.repeat([0.5 * length, 2 * length], 3), 2)),
        }

    def _shown_goal(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        return {"target": info["target"], "error": info["tip_error"]}

    def noise_sources(self) -> list[NoiseSource]:
        """An error has the noise of the reading behind it, so that no policy can average them."""
        sources = BaseTask.noise_sources(self)
        fields = self.observations.fields
        name, entries = self._error_source
        if not {"error", name} <= fields.keys():
            return sources
        columns = np.arange(self.observations.size)
        read = columns[fields[name]][entries]
        error = columns[fields["error"]]
        return [source.also_in(error, like=read) for source in sources]

    def could_observe(self, observations: Array, earlier: Array) -> bool | None:
        """An error is a reading less the target, noise and all."""
        if self.changed_by("observation"):
            return None
        seen = self.observations.decode(observations)
        name, entries = self._error_source
        gaps = getattr(seen, name)[:, entries] - seen.target - seen.error
        return bool(np.abs(gaps).max() < 1e-5 * self.structure.length)

    def sensor_bias(self, plant: Plant) -> Array | None:
        return None
