"""Raise one foot, hold it with the others down, and lower it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.compiled import compiled
from spine_gym.drawing.scene import Marker
from spine_gym.files.series import Wanted
from spine_gym.simulation.free import FreeRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.layout import Field
from spine_gym.tasks.legged import reward
from spine_gym.tasks.legged.commands import Channel, Commands, ramp
from spine_gym.tasks.legged.lift_scoring import LiftScoring
from spine_gym.tasks.legged.observations import with_goal
from spine_gym.tasks.legged.scoring import foot_names
from spine_gym.tasks.legged.task import LeggedTask

HEIGHTS = (0.01, 0.04)  # m
ANNOUNCED = 1e-9  # m: a height that only says which foot is next
_RISE = (0.15, 0.4)  # As shares of the episode
_FALL = (0.7, 0.95)
_PREVIEW = 0.5  # s
_CORNERS = ("back left", "back right", "front left", "front right")


@dataclass(eq=False)
class LiftState:
    """For N episodes of T rows, on a robot with F feet."""

    heights: Array  # (N, T, F), in m: how high each foot should be
    goals: Array  # (N, T, F + 2): which foot is named, and its height now and in half a second


class LiftTask(LeggedTask):
    """The task behind LaikaLift."""

    kind = interface_name = "lift"
    scoring = LiftScoring()

    def channels(self) -> list[Channel]:
        names = foot_names(self)
        corners = _CORNERS if len(names) == len(_CORNERS) else names
        return [
            Channel(Wanted(corner, "length", (name, f"{corner} height", f"foot{number}")), 0.0, 1.0)
            for number, (name, corner) in enumerate(zip(names, corners, strict=True), start=1)
        ]

    def draw_reference(self, rng: np.random.Generator) -> Commands:
        """A random foot goes up to a random height, stays there, and comes down."""
        if self.fixed_reference is not None:
            return self.fixed_reference
        foot = rng.integers(len(self.feet.nodes))
        height = rng.uniform(*HEIGHTS)
        shares = np.linspace(0.0, 1.0, self.steps + 1)
        values = np.zeros((self.steps + 1, len(self.feet.nodes)))
        values[:, foot] = height * (ramp(shares, *_RISE) - ramp(shares, *_FALL))
        return Commands(values, self.times)

    def new_state(self, count: int) -> LiftState:
        rows = (count, self.steps + 1)
        feet = len(self.feet.nodes)
        return LiftState(np.zeros((*rows, feet)), np.zeros((*rows, feet + 2)))

    def start(
        self, robots: FreeRobots, state: LiftState, ids: IntArray, references: list[Commands]
    ) -> None:
        super().start(robots, state, ids, references)
        self.follow(state, ids, references)

    def follow(self, state: LiftState, ids: IntArray, references: list[Commands]) -> None:
        """Make these the commands of the episodes `ids`."""
        for index, commands in zip(ids, references, strict=True):
            now = commands.values
            later = commands.ahead(round(_PREVIEW / self.dt))
            state.heights[index] = now
            state.goals[index] = np.column_stack([named_feet(commands), now.max(1), later.max(1)])

    def measure(self, robots: FreeRobots, state: LiftState) -> Info:
        errors = robots.now.foot_heights - state.heights[robots.moment]
        return super().measure(robots, state) | {"foot_errors": errors}

    def reward(self, robots: FreeRobots, state: LiftState, info: Info) -> dict[str, Array]:
        wanted = state.heights[robots.moment]
        tracking = _tracking(info["foot_errors"], info["foot_loads"], wanted, self.weight)
        return reward.with_charges(tracking, robots, self.weight)

    def observation_fields(self) -> dict[str, Field]:
        feet = len(self.feet.nodes)
        goal = Field(feet + 2, 0.0, np.append(np.ones(feet), (0.025, 0.025)))
        error = Field(feet, 0.0, 0.01, self.uncertainty.pose_noise)
        return with_goal(super().observation_fields(), goal, error)

    def observe(self, robots: FreeRobots, state: LiftState, info: Info) -> dict[str, Array]:
        fields = {"goal": state.goals[robots.moment], "error": info["foot_errors"]}
        return super().observe(robots, state, info) | fields

    def mirrors(self) -> dict[str, Array]:
        shared = super().mirrors()
        feet = shared["foot_heights"]
        return shared | {"goal": block_diag(feet, np.eye(2)), "error": feet, "foot_errors": feet}

    def markers(self, robots: FreeRobots, state: LiftState, index: int) -> tuple[list[Marker], str]:
        """A halo shows where the named foot should be."""
        if not (named := state.goals[robots.moment][index, :-2]).any():
            return [], "Stand on every foot"
        foot = int(named.argmax())
        wanted = state.heights[robots.moment][index, foot]
        now = robots.now
        place = now.feet[index, foot] + (0, 0, wanted - now.foot_heights[index, foot])
        halo = Marker(place, place, 1.5 * self.feet.radius, (0.1, 0.85, 0.5, 0.45))
        return [halo], f"Lift {foot_names(self)[foot]} to {1e3 * wanted:.0f} mm"


def named_feet(commands: Commands) -> BoolArray:
    """Return, for each row, the feet that should be up, or else the next to go up, or the last."""
    raised = commands.values > 0.0
    rows = np.flatnonzero(raised.any(axis=1))
    if not len(rows):
        return raised
    return raised[rows.take(np.searchsorted(rows, np.arange(len(raised))), mode="clip")]


@compiled
def _tracking(errors: Array, loads: Array, wanted: Array, weight: float) -> Array:
    """Most is for the RMS error over the feet, of which 2 mm earns half.

    A foot does not rise until its load is gone, so a share is for how far it is unloaded.
    """
    count, feet = errors.shape
    tracking = np.empty(count)
    for robot in range(count):
        squares = burden = 0.0
        for foot in range(feet):
            squares += errors[robot, foot] ** 2
            burden += loads[robot, foot] * (wanted[robot, foot] > 0.0)
        unloaded = max(1.0 - burden * feet / weight, 0.0)
        tracking[robot] = 0.7 / (1.0 + math.sqrt(squares / feet) / 0.002) + 0.3 * unloaded
    return tracking
