"""The lab's way of lifting one of Laika's feet, with a loop closed on the foot's height."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.gaits.standing import Stand
from baselines.options import build_settings
from baselines.policy import OtherTaskError, require_kind
from spine_gym.checks import check_number
from spine_gym.tasks.legged.lift import LiftTask
from spine_gym.tasks.legged.task import Commands

# For each foot, back left to front right: the side to shorten, the other, and the way to turn.
_PROTOCOL = (
    ("left", "right", -1),
    ("right", "left", 1),
    ("left", "right", 1),
    ("right", "left", -1),
)
_UNLOADING = 0.02  # m: a foot that bears its share of the weight counts as this far below ground
_WAITING = -0.002  # m: the target for a foot that is to stay down, so that it stays lightly loaded


@dataclass(frozen=True)
class LiftSettings:
    """In units of action. The defaults are from `spine-gym tune --policy lift_feedback`.

    Attributes:
        side: How far the lifting side is shortened at the start. The lab's 80% is 2/3.
        margin: The share of a foot's usual load by which the diagonally opposite foot should
            bear more than the named one. Less would rock the robot, and more tip it over.
        balance: The rate at which a shortfall in that shortens the side.
        other_side: The steady action of the other side's cables, as are `top` and `bottom`.
        proportional: The hinge's action for each metre of error, and `integral` its rate.
        lead: How far ahead the target is read, in s.
    """

    side: float = 0.5824
    margin: float = 0.54
    balance: float = 0.1093
    other_side: float = -0.4959
    top: float = -0.4762
    bottom: float = 0.07021
    proportional: float = 5.095
    integral: float = 15.78
    lead: float = 0.4307

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(name, value, 0.0 if name == "lead" else -1e3, 1e3)


class LiftFeedback(Stand):
    """Shortens one side of the spine, and turns the hinge until the foot is at its height.

    The side shifts the weight, and so is trimmed from the feet's loads.

    Options are the fields of `LiftSettings`.
    """

    SEARCH: ClassVar = {
        "side": (0.0, 1.0),
        "margin": (0.05, 0.8),
        "balance": (0.1, 2.0),
        "other_side": (-1.0, 0.2),
        "bottom": (-0.8, 0.3),
        "top": (-1.0, 0.0),
        "proportional": (0.0, 15.0),
        "integral": (5.0, 50.0),
        "lead": (0.0, 0.6),
    }

    def __init__(self, task: LiftTask, **options: Any) -> None:
        require_kind("lift_feedback", task, LiftTask)
        super().__init__(task)
        if task.settings.sensors != "state" or len(task.feet.nodes) != len(_PROTOCOL):
            raise OtherTaskError("lift_feedback needs four feet, and their measured heights.")
        self.settings = build_settings(LiftSettings, options)
        self.motors_named(["turn", "top", "bottom", "left", "right"])

    def reset(self, reference: Commands, rng: np.random.Generator) -> None:
        self._foot, self._turned = int(reference.values.max(axis=0).argmax()), 0.0
        targets = reference.ahead(round(self.settings.lead / self.task.dt))[:, self._foot]
        self._targets = np.where(targets > 0, targets, _WAITING)
        self._shortened = self.settings.side
        side, other, self._way = _PROTOCOL[self._foot]
        self._motors = self.motors_named(["turn", side, other, "top", "bottom"])

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        seen, task, own = self.task.observations.decode(observation), self.task, self.settings
        burden = seen.foot_loads[self._foot] * len(_PROTOCOL) / task.weight
        error = (
            self._targets[min(step, task.steps)]
            - seen.foot_heights[self._foot]
            + _UNLOADING * burden
        )
        limit = task.actions.top_speeds[self._motors[0]]  # Any faster would wind up.
        self._turned = np.clip(
            self._turned + task.dt * np.clip(own.integral * error, -limit, limit), 0.0, 1.0
        )
        margin = seen.foot_loads[-1 - self._foot] * len(_PROTOCOL) / task.weight - burden
        self._shortened = np.clip(
            self._shortened + task.dt * own.balance * (own.margin - margin), -0.5, 1.0
        )
        turn = self._turned + own.proportional * error
        action = np.zeros(task.num_actions, dtype=np.float32)
        action[self._motors] = (
            self._way * turn,
            -self._shortened,
            own.other_side,
            own.top,
            own.bottom,
        )
        return np.clip(action, -1.0, 1.0)
