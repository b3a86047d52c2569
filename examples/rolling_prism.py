"""A new task, written outside the package: a three-bar prism rolls in a given direction.

    spine-gym train --env rolling_prism:RollingPrism-v0 --algo scratch_ppo --out runs/prism
    spine-gym benchmark --env rolling_prism:RollingPrism-v0 --policy runs/prism random hold

Run these in this file's folder. Every method works on N episodes at once, so each array has a
row for each robot.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spine_gym import (
    BasicScoring,
    Field,
    FreeRobots,
    LeggedSettings,
    LeggedTask,
    Marker,
    Metric,
    register_task,
)

Arrays = dict[str, np.ndarray]
GOOD_SPEED = 0.1  # m/s. Rolling at this speed earns a reward of 1 in each step.
DISTANCE = Metric("distance_m", "Distance rolled", "m", better="higher")


@dataclass(frozen=True)
class RollingSettings(LeggedSettings):
    """Each field is an argument of `gym.make`, beside those that every legged task has."""

    direction: float = 0.0  # In radians from the x axis, towards the y axis


@dataclass
class RollingState:
    """What the episodes carry from one step to the next."""

    start: np.ndarray  # (N,), in m: how far along the direction each robot started


class RollingPrism(LeggedTask):
    settings_class = RollingSettings
    settings: RollingSettings
    # The first metric ranks the policies. It is computed from an entry of `info`.
    scoring = BasicScoring({DISTANCE: lambda log: log.signals["distance"][-1]}, {"distance": "m"})

    @property
    def axes(self) -> np.ndarray:
        """The direction to roll in, the direction to its left, and the vertical, as rows."""
        cos, sin = math.cos(self.settings.direction), math.sin(self.settings.direction)
        return np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])

    def progress(self, feet: np.ndarray) -> np.ndarray:
        """Return how far along the direction the middle of each robot is."""
        return feet.mean(axis=1) @ self.axes[0]

    def new_state(self, count: int) -> RollingState:
        return RollingState(np.zeros(count))

    def start(
        self, robots: FreeRobots, state: RollingState, ids: np.ndarray, references: list
    ) -> None:
        super().start(robots, state, ids, references)
        state.start[ids] = self.progress(robots.now.feet)[ids]

    def measure(self, robots: FreeRobots, state: RollingState) -> Arrays:
        """These true values become `info`. The reward and the metrics are made from them."""
        now, before = self.progress(robots.now.feet), self.progress(robots.before.feet)
        own = {"distance": now - state.start, "speed": (now - before) / self.dt}
        return super().measure(robots, state) | own

    def reward(self, robots: FreeRobots, state: RollingState, info: Arrays) -> Arrays:
        """Sliding is charged for, so that the robot rolls and does not shuffle."""
        return {
            "reward_speed": info["speed"] / GOOD_SPEED,
            "reward_slip": -0.5 * info["slip"] / GOOD_SPEED,
        }

    def failures(self, robots: FreeRobots, state: RollingState, info: Arrays) -> Arrays:
        """A prism cannot fall over, and its bars may touch, so nothing ends an episode early."""
        return {}

    def observation_fields(self) -> dict[str, Field]:
        return {"ends": Field(18, scale=0.1, noise=1e-3), "encoders": Field(self.num_actions)}

    def observe(self, robots: FreeRobots, state: RollingState, info: Arrays) -> Arrays:
        """The policy sees where the bars' ends are from the robot's middle, and its motors."""
        ends = (robots.now.feet - robots.now.feet.mean(axis=1, keepdims=True)) @ self.axes.T
        return {"ends": ends.reshape(len(ends), -1), "encoders": robots.motors.positions}

    def markers(
        self, robots: FreeRobots, state: RollingState, index: int
    ) -> tuple[list[Marker], str]:
        tail = robots.now.feet[index].mean(axis=0) + 0.18 * self.axes[2]
        arrow = Marker(tail, tail + 0.25 * self.axes[0], 0.008, (0.05, 0.7, 0.4, 1.0), arrow=True)
        distance = self.progress(robots.now.feet)[index] - state.start[index]
        return [arrow], f"Rolled: {distance:.2f} m"


register_task(
    "RollingPrism-v0",
    RollingPrism,
    spine=Path(__file__).with_name("prism.toml"),
    duration=20.0,
    control_period=0.1,
)
