"""The constants, data and solution of the paper's two optimal-control problems."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from baselines.linear.gaps import gap_constraint
from baselines.linear.linear_model import AffineModel
from spine_gym import InputError, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_choice, check_flag, check_integer, check_number
from spine_gym.mechanics.statics import SOLVERS
from spine_gym.mechanics.structure import structure_of


@dataclass(frozen=True)
class PaperSettings:
    """What the two controllers share.

    Attributes:
        horizon: N.
        min_gap: The least distance between neighbours, the base included, in metres. It is taken
            along the line between them at rest, and is capped at three quarters of that distance.
        min_rest_length: u_min. The task's own limit also applies, as it does for u_max.
        max_rest_length: u_max. The paper's smoothing controller has 0.20.
        cable_model: "rectified" linearises the true cable law, and so cannot tighten a slack cable
            again. "taut" ignores slackness, and so may plan to push with one.
        solver: "fast", or "cvxpy" for the problem as printed.
    """

    horizon: int
    min_gap: float
    cable_model: str
    min_rest_length: float = 0.0
    max_rest_length: float | None = None
    solver: str = "fast"

    def __post_init__(self) -> None:
        check_integer("horizon", self.horizon, 1, 50)
        check_number("min_gap", self.min_gap)
        low = check_number("min_rest_length", self.min_rest_length)
        if self.max_rest_length is not None:
            check_number("max_rest_length", self.max_rest_length, low, above=True)
        check_choice("cable_model", self.cable_model, ("rectified", "taut"))
        check_choice("solver", self.solver, SOLVERS)


@dataclass(frozen=True)
class IsMpcSettings(PaperSettings):
    """The options of `is_mpc`. The paper's w1 to w3 are `min_gap` and the two weights."""

    horizon: int = 4
    min_gap: float = 0.075
    cable_model: str = "taut"
    state_weight: float = 1.0
    input_weight: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("state_weight", self.state_weight)
        check_number("input_weight", self.input_weight, above=True)


@dataclass(frozen=True)
class SmoothingMpcSettings(PaperSettings):
    """The options of `smoothing_mpc`.

    Attributes:
        first_input_step: The paper's w1. `input_spread` is w2, and `last_input_spread` w3.
        pose_steps: w4 to w6. The last serves any further vertebrae.
        min_gap: w7.
        input_change_weight: w8. `position_weight`, `angle_weight` and `pose_change_weight` are w9
            to w11.
        plan_wind_in: Whether the plan knows that slack cables will be wound in.
    """

    horizon: int = 10
    min_gap: float = 0.02
    cable_model: str = "rectified"
    first_input_step: float = 0.01
    input_spread: float = 0.01
    last_input_spread: float = 0.10
    pose_steps: tuple[float, ...] = (0.02, 0.03, 0.04)
    input_change_weight: float = 1.0
    position_weight: float = 25.0
    angle_weight: float = 30.0
    pose_change_weight: float = 3.0
    plan_wind_in: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("plan_wind_in", self.plan_wind_in)
        for name in ("first_input_step", "input_spread", "position_weight", "angle_weight"):
            check_number(name, getattr(self, name), 0.0, 1e4, above=True)
        for name in ("last_input_spread", "input_change_weight", "pose_change_weight"):
            check_number(name, getattr(self, name), 0.0, 1e4)
        if not isinstance(self.pose_steps, tuple | list) or not self.pose_steps:
            raise InputError(f"pose_steps must be a list of numbers, got {self.pose_steps!r}.")
        for limit in self.pose_steps:
            check_number("pose_steps", limit, above=True)

    def pose_step_limits(self, task: Task) -> Array:
        """w4, w5, w6 for each pose coordinate."""
        structure = structure_of(task.spine)
        limits = np.take(self.pose_steps, range(structure.num_bodies), mode="clip")
        return np.repeat(limits, len(structure.rest_pose) // structure.num_bodies).astype(float)

    def tracking_weights(self, task: Task) -> Array:
        """w9 or w10 for each pose coordinate."""
        is_angle = structure_of(task.spine).is_angle
        return np.where(is_angle, float(self.angle_weight), float(self.position_weight))


@dataclass(frozen=True, eq=False)
class Limits:
    """low <= rest lengths <= high, and gap_matrix @ state >= least_gaps."""

    low: Array
    high: Array
    gap_matrix: Array
    least_gaps: Array


def limits_for(task: Task, settings: PaperSettings) -> Limits:
    if task.spine.motors:
        if settings.min_rest_length or settings.max_rest_length:
            raise InputError("few motors have their own ranges. Give no limit on rest length.")
        gaps = gap_constraint(task.spine, settings.min_gap)
        return Limits(task.actions.low, task.actions.high, *gaps)
    low = np.maximum(task.actions.low, settings.min_rest_length)
    high = np.minimum(task.actions.high, settings.max_rest_length or np.inf)
    if (low > high).any():
        raise InputError(
            "min_rest_length and max_rest_length leave a cable no range. The task needs a minimum "
            f"of at most {task.actions.high.min():.3f} and a maximum of at least "
            f"{task.actions.low.max():.3f}."
        )
    return Limits(low, high, *gap_constraint(task.spine, settings.min_gap))


@dataclass(frozen=True, eq=False)
class Problem:
    """What changes from one control step to the next."""

    model: AffineModel
    state: Array
    last_input: Array
    target_states: Array  # (N + 1, 2Q)
    target_inputs: Array  # (N, C)


@dataclass(frozen=True, eq=False)
class Plan:
    inputs: Array  # (N, C), from now on
    states: Array  # (N, 2Q), from the next step on


class Solver(Protocol):
    """It may also have `infeasible`: whether the last problem was shown to have no solution."""

    def reset(self) -> None:
        """Forget any warm start."""

    def solve(self, problem: Problem) -> Plan | None:
        """The optimal plan, or None if it was not found."""
