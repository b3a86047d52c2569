"""Follow a commanded speed and turn rate, on level or rough ground.

The robot's place is midway between its end vertebrae, and it heads from the first to the last.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array, IntArray, constant
from spine_gym.files.series import Wanted
from spine_gym.simulation.free import FreeRobots, FreeTruth
from spine_gym.simulation.scene import Marker
from spine_gym.tasks.base import Info
from spine_gym.tasks.layout import Field
from spine_gym.tasks.legged import reward
from spine_gym.tasks.legged.commands import Channel, Commands, ramp
from spine_gym.tasks.legged.observations import with_goal
from spine_gym.tasks.legged.task import LeggedTask
from spine_gym.tasks.legged.walk_scoring import WalkScoring

LOWEST, HIGHEST = (0.0, -0.4), (0.6, 0.4)  # m/s and rad/s
_RAMP, _CHANGE = 1.0, (0.35, 0.65)  # s, and when the change starts, as a share of the episode
_PREVIEW = 0.5  # s
SMOOTHING = 0.2  # s: each of two first-order filters, which together average over about a stride
FORWARD, TURN, SIDEWAYS = range(3)  # The columns of a motion, in m/s, rad/s and m/s
# The middle moves half as far as the two ends together, and a turn left leaves the old heading on
# the right.
_MOTION_FACTORS = np.array([(0.5, -1.0, 0.5)])
_TO_ROTATION = np.array([(1.0, 0, 0, 1), (0, 1, -1, 0)])  # (cos, sin) to (cos, sin, -sin, cos)
_GREEN = (0.05, 0.7, 0.4, 1.0)


@dataclass(eq=False)
class WalkState:
    """For N episodes of T rows. A recent value has been through one filter, and a stride's both."""

    commands: Array  # (N, T, 3): the motion that is asked for. Its sideways speed is zero.
    goals: Array  # (N, T, 4): the speed and turn rate now, and in half a second
    recent_motion: Array  # (N, 3)
    stride_motion: Array  # (N, 3)
    recent_error: Array  # (N, 3): the motion less the command
    stride_error: Array  # (N, 3)


class WalkTask(LeggedTask):
    """The task behind BelkaWalk and BelkaRough."""

    kind = "walk"
    scoring = WalkScoring()

    def channels(self) -> list[Channel]:
        speed = Wanted("speed", "speed", ("forward speed", "velocity", "v", "vx"))
        turn = Wanted("turn rate", "angular rate", ("turn", "yaw rate", "omega"))
        return [Channel(speed, -5.0, 5.0), Channel(turn, -10.0, 10.0)]

    def top_speed(self) -> float:
        asked = self.fixed_reference.values[:, FORWARD] if self.fixed_reference else 0.0
        return max(super().top_speed(), 1.15 * float(np.abs(asked).max()))

    def draw_reference(self, rng: np.random.Generator) -> Commands:
        """The command ramps from standing to a random one, and later to another."""
        if self.fixed_reference is not None:
            return self.fixed_reference
        first, second = rng.uniform(LOWEST, HIGHEST, (2, 2))
        change, times = rng.uniform(*_CHANGE) * self.times[-1], self.times[:, None]
        values = first + (second - first) * ramp(times, change, change + _RAMP)
        return Commands(values * ramp(times, 0.0, _RAMP), self.times)

    def new_state(self, count: int) -> WalkState:
        tables = (np.zeros((count, self.steps + 1, width)) for width in (3, 4))
        return WalkState(*tables, *np.zeros((4, count, 3)))

    def start(
        self, robots: FreeRobots, state: WalkState, ids: IntArray, references: list[Commands]
    ) -> None:
        super().start(robots, state, ids, references)
        self.follow(state, ids, references)
        state.recent_motion[ids] = state.stride_motion[ids] = 0.0
        state.recent_error[ids] = state.stride_error[ids] = 0.0

    def follow(self, state: WalkState, ids: IntArray, references: list[Commands]) -> None:
        """Make these the commands of the episodes `ids`."""
        for index, commands in zip(ids, references, strict=True):
            state.commands[index, :, :SIDEWAYS] = commands.values
            later = commands.ahead(round(_PREVIEW / self.dt))
            state.goals[index] = np.hstack([commands.values, later])

    def advance(self, robots: FreeRobots, state: WalkState) -> None:
        motion = _motion(robots.before, robots.now) / self.dt
        error, gain = (
            motion - state.commands[robots.moment],
            constant(-math.expm1(-self.dt / SMOOTHING)),
        )
        state.recent_motion += gain * (motion - state.recent_motion)
        state.stride_motion += gain * (state.recent_motion - state.stride_motion)
        state.recent_error += gain * (error - state.recent_error)
        state.stride_error += gain * (state.recent_error - state.stride_error)

    def measure(self, robots: FreeRobots, state: WalkState) -> Info:
        return super().measure(robots, state) | {
            "speed": state.stride_motion[:, FORWARD],
            "turn_rate": state.stride_motion[:, TURN],
            "sideways_speed": state.stride_motion[:, SIDEWAYS],
            "speed_error": state.stride_error[:, FORWARD],
            "turn_error": state.stride_error[:, TURN],
            "position": (robots.now.centers[:, 0, :2] + robots.now.centers[:, -1, :2]) / 2,
        }

    def reward(self, robots: FreeRobots, state: WalkState, info: Info) -> dict[str, Array]:
        """Turning well pays only along with speed, so standing still does not collect it."""
        stride, recent = state.stride_error, state.recent_error
        speed = _closeness(_planar_size(stride), 0.08, _planar_size(recent), 0.6)
        turn = _closeness(stride[:, TURN], 0.12, np.abs(recent[:, TURN]), 0.8)
        return reward.with_charges(speed * (0.4 + 0.6 * turn), robots, self.weight)

    def observation_fields(self) -> dict[str, Field]:
        goal = Field(4, np.tile((0.3, 0.0), 2), 0.2)
        error = Field(3, 0.0, 0.15, self.uncertainty.rate_noise)
        return with_goal(super().observation_fields(), goal, error)

    def observe(self, robots: FreeRobots, state: WalkState, info: Info) -> dict[str, Array]:
        own = {"goal": state.goals[robots.moment], "error": state.stride_error}
        return super().observe(robots, state, info) | own

    def mirrors(self) -> dict[str, Array]:
        same, opposite = np.eye(1), -np.eye(1)
        own = {"goal": np.diag([1.0, -1.0, 1.0, -1.0]), "error": np.diag([1.0, -1.0, -1.0])}
        own |= dict.fromkeys(("speed", "speed_error"), same)
        own |= dict.fromkeys(("turn_rate", "turn_error", "sideways_speed"), opposite)
        return super().mirrors() | own

    def markers(self, robots: FreeRobots, state: WalkState, index: int) -> tuple[list[Marker], str]:
        """An arrow over the robot shows the path that the command asks for in the next second."""
        speed, turn, _ = state.commands[robots.moment][index]
        rear, front = robots.now.centers[index, [0, -1]]
        size = float(np.linalg.norm(front - rear))
        headings = np.arctan2(*(front - rear)[1::-1]) + turn * np.linspace(0.0, 1.0, 6)
        ways = np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])
        moves = math.copysign(max(abs(speed), 0.03), speed) / 6 * ways
        path = (rear + front) / 2 + (0, 0, 0.42 * size) + np.vstack([np.zeros(3), moves.cumsum(0)])
        markers = [Marker(a, b, 0.012 * size, _GREEN) for a, b in itertools.pairwise(path)]
        tip = path[-1] + 0.25 * size * moves[-1] / np.linalg.norm(moves[-1])
        markers.append(Marker(path[-1], tip, 0.022 * size, _GREEN, arrow=True))
        return markers, f"Asked: {speed:.2f} m/s, {turn:+z.2f} rad/s"


def _motion(before: FreeTruth, now: FreeTruth) -> Array:
    """Return how far each robot went forward, turned and went sideways between two moments."""
    (rear, front), (rear_was, front_was) = _ends(now), _ends(before)
    facing = _rotation(front - rear)
    forward, sideways = np.matvec(facing, rear + front - rear_was - front_was).T
    ahead, left = np.matvec(facing, front_was - rear_was).T
    return np.array([forward, np.arctan2(left, ahead), sideways]).T * _MOTION_FACTORS


def _ends(truth: FreeTruth) -> tuple[Array, Array]:
    return truth.centers[:, 0, :2], truth.centers[:, -1, :2]


def _rotation(directions: Array) -> Array:
    """Return matrices (N, 2, 2) that give a vector's parts along each direction and to its left."""
    lengths = np.hypot(directions[:, :1], directions[:, 1:])
    return np.asarray((directions / (lengths + 1e-300)).dot(_TO_ROTATION).reshape(-1, 2, 2))


def _planar_size(motion: Array) -> Array:
    return np.asarray(np.hypot(motion[:, FORWARD], motion[:, SIDEWAYS]))


def _closeness(stride_error: Array, fine: float, recent_error: Array, coarse: float) -> Array:
    """Half is for precision over a stride. The other half is a straight slope on the last fifth
    of a second, which tells a beginner which way to go."""
    precision = 0.5 * fine**2 / (fine**2 + stride_error * stride_error)
    return precision + np.maximum(0.5 - 0.5 / coarse * recent_error, 0.0)
