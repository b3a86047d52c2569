"""The lab's way of lifting one of Laika's feet, with a loop closed on the foot's height."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import LastGood, Needs, OtherTaskError
from baselines.gaits.standing import Stand
from spine_gym.arrays import Array
from spine_gym.checks import check_number
from spine_gym.plant.motors import moved
from spine_gym.tasks.legged.commands import Commands
from spine_gym.tasks.legged.lift import ANNOUNCED, LiftTask, named_feet

# For each foot, back left to front right: the side to shorten, the other, and the way to turn.
_PROTOCOL = (
    ("left", "right", -1),
    ("right", "left", 1),
    ("left", "right", 1),
    ("right", "left", -1),
)
_SMOOTHING = 0.055  # s: of the error's rate
_WINDUP = 0.15  # How far the hinge's command may run ahead of the hinge
_UNBENDING = 1.0  # s, in which a full action returns to zero
_SIDE_TRIM = (-0.18, 0.35)


@dataclass(frozen=True)
class LiftSettings:
    """In units of action, metres and seconds. A load is a share of what a foot usually bears.

    Attributes:
        proportional: The hinge's gain on the error, as are `integral` and `derivative`.
        tipping: How far the hinge turns back for each metre of the target.
        rocking: The error for each metre that the diagonally opposite foot is up.
        unloading: The error for the named foot's load, which is held at `waiting` until the lift.
        lead: How far ahead the target is read.
        side: How far the lifting side is shortened. The lab's 80% is 2/3.
        margin: The load by which the opposite foot should bear more than the named one. Less would
            rock the robot, and more tip it over.
        balance: The side's gain on a shortfall in that, as is `balance_integral`.
        other_side: The action of the other side's cables, as are `top` and `bottom`. What ends in
            `_back` is added for a back foot, and what ends in `_rise` for each metre of the target.
    """

    proportional: float = 16.5
    integral: float = 60.0
    derivative: float = 6.0
    tipping: float = 5.3
    rocking: float = 8.0
    unloading: float = 0.014
    waiting: float = 0.12
    lead: float = 0.14
    side: float = 0.9
    margin: float = 0.41
    balance: float = 0.3
    balance_integral: float = 0.41
    other_side: float = 0.15
    other_side_back: float = -0.2
    top: float = 0.41
    top_back: float = 0.6
    top_rise: float = 27.0
    bottom: float = -0.12
    bottom_rise: float = 6.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(name, value, 0.0 if name == "lead" else -1e3, 1e3)


class LiftFeedback(Stand):
    """Shortens one side of the spine, and turns the hinge until the foot is at its height.

    With a foot up, that end of the robot is an inverted pendulum, which the spine is too soft to
    hold. So the hinge must turn back as the foot rises. The side shifts the weight, and is trimmed
    from the feet's loads.

    Options are the fields of `LiftSettings`.
    """

    given = "a designed controller"
    cpu_seconds = None  # The defaults come from a search whose cost is not known.
    _needs = Needs(("lift",), fields=("foot_heights",))
    SEARCH: ClassVar = {
        "proportional": (5.0, 35.0),
        "integral": (20.0, 90.0),
        "derivative": (2.0, 10.0),
        "tipping": (0.0, 15.0),
        "side": (0.5, 1.0),
        "margin": (0.2, 0.6),
        "balance": (0.0, 1.0),
        "balance_integral": (0.1, 1.0),
        "other_side": (-0.3, 0.5),
        "top": (0.0, 0.8),
        "bottom": (-0.4, 0.2),
    }

    def __init__(self, task: LiftTask, **options: Any) -> None:
        super().__init__(task)
        if len(task.feet.nodes) != len(_PROTOCOL):
            raise OtherTaskError("lift_feedback needs a robot with four feet.")
        self.settings = build_settings(LiftSettings, options)
        roles = (
            "turn drives a hinge along the spine, and the others each lengthen one side's cables."
        )
        self.motors_named(["turn", "top", "bottom", "left", "right"], roles)
        self._last_good = LastGood()

    def reset(self, reference: Commands, rng: np.random.Generator) -> None:
        self.follow(reference, 0)
        self._take_up(int(self._feet[0]))

    def follow(self, reference: Commands, shift: int) -> None:
        named = named_feet(reference)
        self._feet = np.where(named.any(axis=1), named.argmax(axis=1), -1)
        self._targets = reference.ahead(round(self.settings.lead / self.task.dt))

    def _take_up(self, foot: int) -> None:
        """Start afresh on this foot. With -1, the robot goes back to standing."""
        self._turned = self._trim = self._last_miss = self._miss_rate = 0.0
        self._foot, (side, other, self._way) = foot, _PROTOCOL[foot]
        self._motors = self.motors_named(["turn", side, other, "top", "bottom"])

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        seen = self.task.observations.decode(self._last_good(observation, step))
        return self.respond(seen, step).astype(np.float32)

    def respond(self, seen: Any, step: int) -> Array:
        """The action for decoded readings, which may have a row for each of many robots."""
        task, own = self.task, self.settings
        step = min(step, len(self._feet) - 1)
        if self._feet[step] != self._foot:
            self._take_up(int(self._feet[step]))
        if self._foot < 0:  # Letting go of a lean at once would rock the robot.
            return np.asarray(moved(seen.command, 0.0, 1.0, task.dt / _UNBENDING))
        target, is_back = self._targets[step, self._foot], self._foot < 2
        load, opposite = seen.foot_loads.T[[self._foot, -1 - self._foot]] * 4 / task.weight
        shortfall = own.margin - (opposite - load)
        self._trim = np.clip(self._trim + task.dt * own.balance_integral * shortfall, *_SIDE_TRIM)
        action = np.zeros(seen.encoders.shape)
        action.T[self._motors] = np.broadcast_arrays(
            self._way * self._turn(seen, target, load),
            -(own.side + self._trim + own.balance * shortfall),
            own.other_side + own.other_side_back * is_back,
            own.top + own.top_back * is_back + own.top_rise * target,
            own.bottom + own.bottom_rise * target,
        )
        return np.clip(action, -1.0, 1.0)

    def _turn(self, seen: Any, target: float, load: Array) -> Array:
        """The hinge's command, in the direction that lifts the foot."""
        own, dt = self.settings, self.task.dt
        miss = target - seen.foot_heights[..., self._foot]
        rate, self._last_miss = (miss - self._last_miss) / dt, miss
        self._miss_rate = self._miss_rate - np.expm1(-dt / _SMOOTHING) * (rate - self._miss_rate)
        error = miss + own.unloading * (load - own.waiting * (target <= ANNOUNCED))
        error -= own.rocking * seen.foot_heights[..., -1 - self._foot]
        direct = own.proportional * error + own.derivative * self._miss_rate - own.tipping * target
        unwound = self._way * seen.encoders[..., self._motors[0]] - direct
        self._turned = np.clip(
            self._turned + dt * own.integral * error, unwound - _WINDUP, unwound + _WINDUP
        )
        return np.asarray(self._turned + direct)
