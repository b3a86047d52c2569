"""The rules of a tracking task: a spine on a fixed base follows a planned motion."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.compiled import compiled
from spine_gym.drawing.scene import Marker
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.layout import Field
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.statements import Features, Lateness, Prediction, Quantity, Sensor
from spine_gym.tasks.tracking import noise
from spine_gym.tasks.tracking.corners import warn_if_overwhelmed
from spine_gym.tasks.tracking.ghost import ghost
from spine_gym.tasks.tracking.observations import tracking_fields
from spine_gym.tasks.tracking.scoring import TrackingScoring
from spine_gym.tasks.tracking.setup import TrackingSetup

HALF_REWARD_ERROR = 0.002  # m
TENSION_WEIGHT = 0.1
HALF_PENALTY_TENSION = 50.0  # N
TOPPLED_ANGLE = math.radians(60.0)


@dataclass(eq=False)
class TrackingState:
    """Tables for N episodes, with a row for the start and for each step: T rows in all.

    Q is the number of pose coordinates, which are in m and rad, and M the number of motors.
    """

    targets: Array  # (N, T, target size): poses, unless the task has other targets
    previews: Array  # (N, T, size of the field `preview`)
    feedforward: Array  # (N, T, M), in m: inverse statics. Only residual actions fill it.
    process_noise: Array  # (N, T, 2Q): added to the state after each step, if the task has any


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

    # What filters, planners, learners and rigs read

    def sensors(self) -> dict[str, Sensor]:
        """Return what each field of the observation reads. The other fields show the target."""
        entries, motors = np.arange(2 * len(self.structure.rest_pose)), np.arange(self.num_actions)
        known = {
            "state": Sensor("state", entries),
            "encoders": Sensor("encoders", motors),
            "rest_lengths": Sensor("command", motors),
            "orientation": Sensor("state", entries[self.top_angles]),
            "angular_rate": Sensor("state", entries[self.top_rates]),
            "tensions": Sensor("tensions", np.arange(self.spine.num_cables)),
            "error": Sensor("state", self.structure.pose_index, less_target=True),
        }
        return {name: own for name, own in known.items() if name in self.observations.fields}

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

    def features(self, seen: Any) -> Features:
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
        stated, structure = self.structure.max_tensions, self.structure
        usual = 2 * self.upright.tensions + structure.stiffness * structure.travel / 2
        return np.where(np.isfinite(stated), stated, usual)

    def targets_now(self, robots: MountedRobots, state: Any) -> Array:
        """Return each episode's present target."""
        return np.asarray(state.targets[robots.moment])

    def targets_ahead(self, reference: Any, rows: IntArray, seen: Any) -> Array:
        """Return the targets that a planner may expect at these rows of the reference."""
        return self.targets_of(reference)[rows]

    @property
    def lateness(self) -> Lateness | None:
        """That of the task's late sensor, if it has one."""
        return next((own.late for own in self.sensors().values() if own.late), None)

    def field_of(self, quantity: Quantity) -> str:
        """Return the name of a field that reads a quantity, or "" if none does."""
        return next((name for name, own in self.sensors().items() if own.quantity == quantity), "")

    # The rules

    def new_state(self, count: int) -> TrackingState:
        target, states = self.rest_target, 2 * len(self.structure.rest_pose)
        preview = self.previews(np.tile(target, (2, 1))).shape[1]
        widths = (
            len(target),
            preview,
            self.num_actions,
            states * bool(self.settings.process_noise),
        )
        return TrackingState(*(np.zeros((count, self.steps + 1, width)) for width in widths))

    def start(
        self,
        robots: MountedRobots,
        state: TrackingState,
        ids: IntArray,
        references: list[Any],
    ) -> None:
        """The spine starts at rest, under the inverse statics of the reference's first pose."""
        robots.use_integrator(self.integrator(), ids)
        self.follow(state, ids, references)
        if level := self.settings.process_noise:
            for index in ids:
                plant = robots.plants[index]
                state.process_noise[index] = noise.process_noise(self.structure, plant, level)
        robots.start(ids, self.start_pose, self.start_command)

    def follow(self, state: TrackingState, ids: IntArray, references: list[Any]) -> None:
        """Make these the references of the episodes `ids`."""
        if all(reference is references[0] for reference in references):
            references = references[:1]  # One fills every row.
        state.targets[ids] = targets = np.array(list(map(self.targets_of, references)))
        state.previews[ids] = self.previews(targets)
        if self.actions.mode == "residual":
            state.feedforward[ids] = list(self.feedforwards(references))

    def command(self, robots: MountedRobots, state: TrackingState, actions: Array) -> Array:
        return self.actions.rest_lengths(actions, self.action_origin(robots, state))

    def action_origin(self, robots: MountedRobots, state: TrackingState) -> Array:
        """Return the rest lengths that a zero action would command now."""
        if self.actions.mode == "residual":
            return np.asarray(state.feedforward[robots.moment])
        return robots.command if self.actions.mode == "rate" else self.actions.center[None]

    def advance(self, robots: MountedRobots, state: TrackingState) -> None:
        if self.settings.process_noise:
            robots.set_state(robots.now.state + state.process_noise[robots.moment])

    def measure(self, robots: MountedRobots, state: TrackingState) -> Info:
        targets = state.targets[robots.moment]
        pose, position, angle = _errors(robots.now.state, targets, self.spine.dimension)
        return {"position_error": position, "angle_error": angle, "pose_error": pose}

    def reward(self, robots: MountedRobots, state: TrackingState, info: Info) -> dict[str, Array]:
        """reward = tracking × (1 - 0.1 T / (T + 50 N)), with tracking = 1 / (1 + e / 2 mm).

        T is the mean tension. e is the RMS over vertebrae of the pose error, in which an angle
        counts as the arc that it sweeps at the vertebra's farthest node.
        """
        errors = info["position_error"], info["angle_error"]
        terms = _reward_terms(*errors, self.structure.reach, robots.now.tensions)
        return {"reward_tracking": terms[0], "reward_tension": terms[1]}

    def failures(
        self, robots: MountedRobots, state: TrackingState, info: Info
    ) -> dict[str, BoolArray]:
        return {"toppled": _toppled(info["angle_error"]), "collision": robots.now.collided}

    def observation_fields(self) -> dict[str, Field]:
        return tracking_fields(self.structure, self.upright, self.spools, self.settings.sensors)

    def observe(self, robots: MountedRobots, state: TrackingState, info: Info) -> dict[str, Array]:
        seen = {
            "rest_lengths": robots.command,
            "tensions": robots.measured_tensions,
            "preview": state.previews[robots.moment],
        }
        if self.settings.sensors == "state":
            return seen | {"state": robots.now.state, "error": info["pose_error"]}
        return seen | {
            "encoders": robots.motors.positions,
            "orientation": robots.now.state[:, self.top_angles],
            "angular_rate": robots.now.state[:, self.top_rates],
            "target": state.targets[robots.moment],
        }

    def markers(
        self, robots: MountedRobots, state: TrackingState, index: int
    ) -> tuple[list[Marker], str]:
        return ghost(self.spine, state.targets[robots.moment][index]), ""


@compiled
def _errors(states: Array, targets: Array, dimension: int) -> tuple[Array, Array, Array]:
    """Return each pose coordinate's error, and each vertebra's error in position and in angle."""
    size = 3 if dimension == 2 else 6  # Of one vertebra's pose, which its rates follow in a state
    shape = (len(states), targets.shape[1] // size)
    pose, position, angle = np.empty(targets.shape), np.empty(shape), np.empty(shape)
    for robot, body in np.ndindex(shape):
        position_square = angle_square = 0.0
        for axis in range(size):
            error = states[robot, 2 * size * body + axis] - targets[robot, size * body + axis]
            pose[robot, size * body + axis] = error
            if axis < dimension:
                position_square += error**2
            else:
                angle_square += error**2
        position[robot, body], angle[robot, body] = position_square**0.5, angle_square**0.5
    return pose, position, angle


@compiled
def _reward_terms(position: Array, angle: Array, reach: float, tensions: Array) -> Array:
    count, bodies = position.shape
    terms = np.empty((2, count))
    for robot in range(count):
        mean_square, tension = 0.0, tensions[robot].mean()
        for body in range(bodies):
            mean_square += (position[robot, body] ** 2 + (reach * angle[robot, body]) ** 2) / bodies
        tracking = 1.0 / (1.0 + math.sqrt(mean_square) / HALF_REWARD_ERROR)
        terms[0, robot] = tracking
        terms[1, robot] = -tracking * TENSION_WEIGHT * tension / (tension + HALF_PENALTY_TENSION)
    return terms


@compiled
def _toppled(angle_errors: Array) -> BoolArray:
    toppled = np.zeros(len(angle_errors), np.bool_)
    for robot, body in np.ndindex(angle_errors.shape):
        toppled[robot] |= angle_errors[robot, body] >= TOPPLED_ANGLE
    return toppled
