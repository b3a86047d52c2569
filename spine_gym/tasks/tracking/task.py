"""The rules of a tracking task: a spine on a fixed base follows a planned motion."""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.compiled import compiled, compiled_for_arrays
from spine_gym.drawing.scene import Marker
from spine_gym.plant.draws import Plant
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.layout import Decoded, Field
from spine_gym.tasks.noise import NoiseSource
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.sensing import SensorMap
from spine_gym.tasks.statements import Features, Lateness, Prediction, Quantity, Sensor
from spine_gym.tasks.tracking import noise
from spine_gym.tasks.tracking.corners import warn_if_overwhelmed
from spine_gym.tasks.tracking.observations import tracking_fields
from spine_gym.tasks.tracking.scoring import TrackingScoring
from spine_gym.tasks.tracking.setup import TrackingSetup
from spine_gym.threads import in_batches

HALF_REWARD_ERROR = 0.002  # m
TENSION_WEIGHT = 0.1
HALF_PENALTY_TENSION = 50.0  # N
TOPPLED_ANGLE = math.radians(60.0)


class Task(TrackingSetup):
    """A tracking task. It takes the environment's keyword arguments.

    It holds all that a policy may know before an episode starts. To change the reward or another
    rule, subclass it and give the class to `register_task`.

    Attributes:
        spine: The nominal spine.
        settings: The `TaskSettings`, with defaults filled in.
        uncertainty: The ranges from which each episode's plant is drawn.
        dt: The control period, in seconds.
        steps: The number of steps in an episode.
        goal: What the robot is asked to do: hold poses, follow a path or hit targets.
        actions: The `ActionMap`, with the limits on rest length.
        observations: The observation's layout, whose `decode` gives SI units.
        hit_radius: If this is not zero, the residuals need to come within it only once, in m.
        may_collide: Whether a plan should be charged for bars that come near each other.
        ball: A `Ball` that the spine can strike, or None. Its state is `robots.now.ball`.
    """

    interface_name = "tracking"
    scoring: ClassVar[Scoring] = TrackingScoring()
    hit_radius = 0.0
    may_collide = False
    _sound_error = 0.12  # Of the spine's length

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        if self.settings.check_reference and self.settings.robust:
            warn_if_overwhelmed(self)

    # What estimators, planners, learners and rigs read

    def sensors(self) -> dict[str, Sensor]:
        """Return what each field of the observation reads. The other fields show the target."""
        return self._stock_sensors()

    def _stock_sensors(self) -> dict[str, Sensor]:
        entries = np.arange(2 * len(self.structure.rest_pose))
        motors = np.arange(self.num_actions)
        known = {
            "state": Sensor("state", entries),
            "encoders": Sensor("encoders", motors),
            "rest_lengths": Sensor("command", motors),
            "orientation": Sensor("state", entries[self.top_angles]),
            "angular_rate": Sensor("state", entries[self.top_rates]),
            "tensions": Sensor("tensions", np.arange(self.spine.num_cables)),
            "error": Sensor("state", self.structure.pose_index, less_target=True),
        }
        return {name: known[name] for name in known if name in self.observations.fields}

    def residuals(self, predicted: Prediction, targets: Array) -> dict[str, AnyArray]:
        """Return the named errors that a planner or a gradient learner should bring to zero.

        Each is in metres, or is weighted to count as metres do. `targets` and the arrays of
        `predicted` have the same leading axes, and each residual must keep them.
        """
        return {"pose": (predicted.poses - targets) * self.structure.lever}

    def margins(self, predicted: Prediction) -> dict[str, AnyArray]:
        """Return the named distances, in m, that must stay above zero for the episode to go on."""
        return {}

    def lures(self, predicted: Prediction) -> dict[str, AnyArray]:
        """Return the named distances, in m, that must come to zero once before a target is hit.

        They guide a method while nothing that it does has any effect on the residuals.
        """
        return {}

    def features(self, seen: Decoded) -> Features:
        """Return a network's inputs, for decoded observations. By default they are its entries."""
        layout = self.observations
        return Features(
            [
                (values - layout.offset[at]) / layout.scale[at] * (3 if name == "preview" else 1)
                for (name, at), values in zip(layout.fields.items(), seen, strict=True)
            ]
        )

    @property
    def max_error(self) -> float:
        """The residual, in m, beyond which a `Rig` stops. The task's own push stays within it."""
        return math.inf if self.hit_radius else self._sound_error * self.structure.length

    @property
    def max_tensions(self) -> Array:
        """Each cable's tension, in N, beyond which a `Rig` backs off.

        It is the cable's `max_tension` if it has one. Otherwise it is twice its tension at rest,
        plus the pull of being stretched by half of the spine's travel.
        """
        stated = self.structure.max_tensions
        structure = self.structure
        usual = 2 * self.upright.tensions + structure.stiffness * structure.travel / 2
        return np.where(np.isfinite(stated), stated, usual)

    @property
    def lateness(self) -> Lateness | None:
        """That of the task's late sensor, if it has one."""
        return next((sensor.late for sensor in self.sensors().values() if sensor.late), None)

    def field_of(self, quantity: Quantity) -> str:
        """Return the name of a field that reads a quantity, or "" if none does."""
        names = (name for name, sensor in self.sensors().items() if sensor.quantity == quantity)
        return next(names, "")

    # The rules

    def new_state(self, count: int) -> TaskState:
        noisy_entries = 2 * len(self.structure.rest_pose) if self.settings.process_noise else 0
        feedforward = np.zeros((count, self.steps + 1, self.num_actions))
        process_noise = np.zeros((count, self.steps + 1, noisy_entries))
        return self.goal.new_state(count, feedforward, process_noise)

    def start(
        self, robots: MountedRobots, state: TaskState, ids: IntArray, references: list[Any]
    ) -> None:
        """The spine starts at rest, under the inverse statics of the reference's first pose."""
        robots.use_integrator(self.integrator(), ids)
        self.follow(state, ids, references, robots.engine.threads)
        if level := self.settings.process_noise:
            for index in ids:
                plant = robots.plants[index]
                state.process_noise[index] = noise.process_noise(self.structure, plant, level)
        robots.start(ids, self.start_pose, self.start_command)
        self.goal.start(robots, state, ids)

    def follow(
        self, state: TaskState, ids: IntArray, references: list[Any], threads: int = 1
    ) -> None:
        """Make these the references of the episodes `ids`."""
        self.goal.follow(state, ids, references)
        if self.actions.mode != "residual":
            return
        if all(reference is references[0] for reference in references):
            state.feedforward[ids] = self.feedforward(references[0])
            return
        if self.overrides("feedforward"):
            state.feedforward[ids] = [self.feedforward(reference) for reference in references]
            return

        def solve(batch: slice) -> None:
            state.feedforward[ids[batch]] = self.goal.feedforwards(references[batch])

        in_batches(solve, len(ids), threads)

    def command(self, robots: MountedRobots, state: TaskState, actions: Array) -> Array:
        return self.actions.rest_lengths(actions, self.action_origin(robots, state))

    def action_origin(self, robots: MountedRobots, state: TaskState) -> Array:
        """Return the rest lengths that a zero action would command now."""
        if self.actions.mode == "residual":
            return np.asarray(state.feedforward[robots.moment])
        return robots.command if self.actions.mode == "rate" else self.actions.center[None]

    def advance(self, robots: MountedRobots, state: TaskState) -> None:
        self.goal.advance(robots, state)
        if self.settings.process_noise:
            robots.set_state(robots.now.state + state.process_noise[robots.moment])

    def measure(self, robots: MountedRobots, state: TaskState) -> Info:
        targets = self.goal.targets_now(robots, state)
        poses = robots.now.state.take(self.structure.pose_index, 1)
        pose, position, angle = _errors(poses, targets, *self._error_maps)
        return {"position_error": position, "angle_error": angle, "pose_error": pose}

    def reward(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        """reward = tracking × (1 - 0.1 T / (T + 50 N)), with tracking = 1 / (1 + e / 2 mm).

        T is the mean tension. e is the RMS over vertebrae of the pose error, in which an angle
        counts as the arc that it sweeps at the vertebra's farthest node.
        """
        errors = info["position_error"], info["angle_error"]
        tracking, tension = _reward_terms(*errors, self.structure.reach, robots.now.tensions)
        return {"reward_tracking": tracking, "reward_tension": tension}

    def failures(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, BoolArray]:
        return {"toppled": _toppled(info["angle_error"]), "collision": robots.now.collided}

    def observation_fields(self) -> dict[str, Field]:
        return tracking_fields(self.structure, self.upright, self.spools, self.settings.sensors)

    def observe(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        sensors = self._present_sensors
        fields = sensors.read(robots.quantities(sensors.quantities))
        fields["preview"] = self.goal.previews(state.targets, robots.steps)
        return fields | self._shown_goal(robots, state, info)

    def noise_sources(self) -> list[NoiseSource]:
        of_added_fields = super().noise_sources()
        return of_added_fields + noise.sources(self.structure, self.uncertainty, self.observations)

    def sensor_bias(self, plant: Plant) -> Array | None:
        return noise.bias(self.structure, plant, self.observations)

    def markers(
        self, robots: MountedRobots, state: TaskState, index: int
    ) -> tuple[list[Marker], str]:
        return self.goal.markers(robots, state, index)

    def _shown_goal(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        """Return the fields that have to do with the target, and any that are late."""
        if self.settings.sensors == "state":
            return {"error": info["pose_error"]}
        return {"target": self.goal.targets_now(robots, state)}

    @cached_property
    def _present_sensors(self) -> SensorMap:
        """The sensors that read the robot alone, as it is now."""
        stock = self._stock_sensors().items()
        return SensorMap({name: s for name, s in stock if not (s.less_target or s.late)})

    @cached_property
    def _error_maps(self) -> tuple[Array, Array]:
        """The matrices that sum a pose's positions and angles by vertebra."""
        structure = self.structure
        size = len(structure.rest_pose) // structure.num_bodies
        vertebrae = np.repeat(np.eye(structure.num_bodies), size, axis=0)
        is_angle = structure.is_angle[:, None]
        return vertebrae * (1 - is_angle), vertebrae * is_angle


@compiled_for_arrays
def _errors(
    poses: Array, targets: Array, positions: Array, angles: Array
) -> tuple[Array, Array, Array]:
    """Return each pose coordinate's error, and each vertebra's error in position and in angle."""
    pose = poses - targets
    squares = pose * pose
    return pose, np.sqrt(squares @ positions), np.sqrt(squares @ angles)


@compiled_for_arrays
def _reward_terms(
    position: Array, angle: Array, reach: float, tensions: Array
) -> tuple[Array, Array]:
    squares = position * position + reach**2 * angle * angle
    mean_square = squares @ np.full(squares.shape[1], 1 / squares.shape[1])
    tension = tensions @ np.full(tensions.shape[1], 1 / tensions.shape[1])
    tracking = 1.0 / (1.0 + np.sqrt(mean_square) / HALF_REWARD_ERROR)
    return tracking, -tracking * TENSION_WEIGHT * tension / (tension + HALF_PENALTY_TENSION)


@compiled
def _toppled(angle_errors: Array) -> BoolArray:
    toppled = np.zeros(len(angle_errors), np.bool_)
    for robot, body in np.ndindex(angle_errors.shape):
        toppled[robot] |= angle_errors[robot, body] >= TOPPLED_ANGLE
    return toppled
