"""Follow a commanded speed and turn rate, on level or rough ground.

The robot's place is midway between its end vertebrae, and it heads from the first to the last.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.compiled import compiled
from spine_gym.drawing.scene import Marker
from spine_gym.files.series import Wanted
from spine_gym.simulation.free import FreeRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.layout import Field
from spine_gym.tasks.legged import reward
from spine_gym.tasks.legged.commands import Channel, Commands, ramp
from spine_gym.tasks.legged.observations import with_goal
from spine_gym.tasks.legged.task import LeggedTask
from spine_gym.tasks.legged.walk_scoring import WalkScoring

LOWEST, HIGHEST = (0.0, -0.4), (0.6, 0.4)  # m/s and rad/s
_RAMP = 1.0  # s
_CHANGE = (0.35, 0.65)  # When the change starts, as a share of the episode
_PREVIEW = 0.5  # s
SMOOTHING = 0.2  # s: each of two first-order filters, which together average over about a stride
FORWARD, TURN, SIDEWAYS = range(3)  # The columns of a motion, in m/s, rad/s and m/s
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

    kind = interface_name = "walk"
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
        change = rng.uniform(*_CHANGE) * self.times[-1]
        times = self.times[:, None]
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
        motion = _motion(robots.before.centers, robots.now.centers, self.dt)
        error = motion - state.commands[robots.moment]
        gain = -math.expm1(-self.dt / SMOOTHING)
        _filter_twice(motion, gain, state.recent_motion, state.stride_motion)
        _filter_twice(error, gain, state.recent_error, state.stride_error)

    def measure(self, robots: FreeRobots, state: WalkState) -> Info:
        return super().measure(robots, state) | {
            "speed": state.stride_motion[:, FORWARD],
            "turn_rate": state.stride_motion[:, TURN],
            "sideways_speed": state.stride_motion[:, SIDEWAYS],
            "speed_error": state.stride_error[:, FORWARD],
            "turn_error": state.stride_error[:, TURN],
            "recent_error": state.recent_error,
            "position": (robots.now.centers[:, 0, :2] + robots.now.centers[:, -1, :2]) / 2,
        }

    def reward(self, robots: FreeRobots, state: WalkState, info: Info) -> dict[str, Array]:
        tracking = _tracking(state.stride_error, state.recent_error)
        return reward.with_charges(tracking, robots, self.weight)

    def observation_fields(self) -> dict[str, Field]:
        goal = Field(4, np.tile((0.3, 0.0), 2), 0.2)
        error = Field(3, 0.0, 0.15, self.uncertainty.rate_noise)
        return with_goal(super().observation_fields(), goal, error)

    def observe(self, robots: FreeRobots, state: WalkState, info: Info) -> dict[str, Array]:
        fields = {"goal": state.goals[robots.moment], "error": state.stride_error}
        return super().observe(robots, state, info) | fields

    def mirrors(self) -> dict[str, Array]:
        same = np.eye(1)
        opposite = -np.eye(1)
        matrices = {"goal": np.diag([1.0, -1.0, 1.0, -1.0]), "error": np.diag([1.0, -1.0, -1.0])}
        matrices["recent_error"] = matrices["error"]
        matrices |= dict.fromkeys(("speed", "speed_error"), same)
        matrices |= dict.fromkeys(("turn_rate", "turn_error", "sideways_speed"), opposite)
        return super().mirrors() | matrices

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


@compiled
def _motion(before: Array, now: Array, dt: float) -> Array:
    """Return each robot's motion (N, 3), from its vertebrae's centres at the two ends of a step."""
    motion = np.empty((len(now), 3))
    for robot in range(len(now)):
        x, y, heading = _place(now[robot])
        last_x, last_y, last_heading = _place(before[robot])
        forward, sideways = _rotated_into(heading, x - last_x, y - last_y)
        turn = (heading - last_heading + math.pi) % math.tau - math.pi
        motion[robot] = forward / dt, turn / dt, sideways / dt
    return motion


@compiled
def _place(centers: Array) -> tuple[float, float, float]:
    """Return one robot's x, y and heading."""
    rear, front = centers[0], centers[-1]
    heading = math.atan2(front[1] - rear[1], front[0] - rear[0])
    return (rear[0] + front[0]) / 2, (rear[1] + front[1]) / 2, heading


@compiled
def _rotated_into(heading: float, x: float, y: float) -> tuple[float, float]:
    """Return a vector's parts along a heading, and to the left of it."""
    cos, sin = math.cos(heading), math.sin(heading)
    return cos * x + sin * y, cos * y - sin * x


@compiled
def _filter_twice(signal: Array, gain: float, recent: Array, stride: Array) -> None:
    """Advance two first-order filters in place. The first feeds the second."""
    for entry in np.ndindex(signal.shape):
        recent[entry] += gain * (signal[entry] - recent[entry])
        stride[entry] += gain * (recent[entry] - stride[entry])


@compiled
def _tracking(stride_error: Array, recent_error: Array) -> Array:
    """Turning well pays only along with speed, so standing still does not collect it."""
    tracking = np.empty(len(stride_error))
    for robot in range(len(tracking)):
        stride = stride_error[robot]
        recent = recent_error[robot]
        stride_miss = math.hypot(stride[FORWARD], stride[SIDEWAYS])
        recent_miss = math.hypot(recent[FORWARD], recent[SIDEWAYS])
        speed = _closeness(stride_miss / 0.08, recent_miss / 0.6)
        turn = _closeness(stride[TURN] / 0.12, abs(recent[TURN]) / 0.8)
        tracking[robot] = speed * (0.4 + 0.6 * turn)
    return tracking


@compiled
def _closeness(stride_miss: float, recent_miss: float) -> float:
    """Half is for precision over a stride. The other half is a straight slope on the last fifth
    of a second, which tells a beginner which way to go."""
    return 0.5 / (1.0 + stride_miss**2) + 0.5 * max(1.0 - recent_miss, 0.0)
