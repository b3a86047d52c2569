"""The spine bats a tethered ball through targets that it cannot reach."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray
from spine_gym.errors import InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.mechanics.ball import Ball
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import REASONS, Info
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.layout import Decoded, Field
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.statements import Features, Prediction, Sensor
from spine_gym.tasks.tracking.settings import TaskSettings
from spine_gym.tasks.trunk.features import bat_features
from spine_gym.tasks.trunk.scoring import BatScoring
from spine_gym.tasks.trunk.target_goal import (
    TargetGoal,
    TargetState,
    check_no_reference,
    distance_to_segment,
    with_motor_range,
)
from spine_gym.tasks.trunk.track import TrunkTask

TANGLE_DISTANCE = 0.05  # m, on the stock Trunk: between the tether and a vertebra's origin
_SWING_REACH = 0.3  # Of the spine's length: how far beyond its resting places the tip can swing
TARGET_TILTS = np.radians((40.0, 55.0))  # From straight down
WIDEST_HEADING, LEAST_TURN = np.radians((60.0, 30.0))  # From +x, and from the last target


@dataclass(frozen=True, eq=False)
class BatSettings(TaskSettings):
    motor_range: float = 1.0  # The share of their ranges that the motors keep


class BatTask(TrunkTask):
    """The task behind TrunkBat. The tether touches nothing, so it may not come near the spine."""

    goal: TargetGoal
    interface_name = "bat"
    kind = "trunk_bat"
    scoring: ClassVar[Scoring] = BatScoring()
    settings_class = BatSettings
    failure_reasons = (*REASONS, "tangled")
    _error_source = "ball", slice(None)

    def __init__(self, **arguments: Any) -> None:
        check_no_reference(arguments)
        whole = load_spine(arguments.get("spine", self.defaults["spine"]))
        share = arguments.get("motor_range", BatSettings.motor_range)
        super().__init__(**arguments | {"spine": with_motor_range(whole, share)})
        self._check_ball()

    def _make_goal(self) -> TargetGoal:
        return self._target_goal(partial(bat_targets, self.ball), falloff=6.0)

    def _check_ball(self) -> None:
        """Refuse a spine that touches the ball or its tether at rest, or cannot strike the ball."""
        ball = self.ball
        rest = self.ball.hanging(self.spine, self.ball.mass)
        at_rest = Prediction(
            self.structure,
            self.structure.state(self.start_pose),
            self.upright.tensions,
            self.start_command,
            rest,
        )
        touching = ball.radius + ball.sphere_radius
        shares = np.random.default_rng(0).uniform(-1.0, 1.0, (1000, self.num_actions))
        tips = self.workspace.tips(np.clip(2 * shares, -1.0, 1.0) * self.workspace.ranges)
        gap = np.linalg.norm(tips - rest[:3], axis=1).min() - touching
        is_touching = np.linalg.norm(at_rest.positions - rest[:3], axis=1).min() < touching
        if is_touching or self.margins(at_rest)["tether"] < 0:
            cause = "the spine is in the way of the ball or its tether at rest"
        elif gap > _SWING_REACH * self.structure.length:
            cause = f"the tip can rest no nearer to it than {1e3 * gap:.0f} mm"
        else:
            return
        raise InputError(
            f"TrunkBat does not suit spine {self.spine.name!r}. The ball hangs at "
            f"{rest[:3].round(3).tolist()}, and {cause}. The task is for a spine that hangs down "
            "from its base, and bends far along +x."
        )

    @cached_property
    def ball(self) -> Ball:  # type: ignore[override]
        """The stock ball, at the size and the weight of this robot."""
        stock = Ball()
        size = self.size
        load = self.load
        lengths = {
            name: size * getattr(stock, name) for name in ("tether", "radius", "sphere_radius")
        }
        loads = {
            name: load * getattr(stock, name) for name in ("mass", "drag", "stiffness", "damping")
        }
        anchor = np.multiply(stock.anchor, size) + self.spine.bodies[0].position
        return Ball(tuple(anchor), **lengths, **loads)

    def _hidden_errors(self) -> dict[str, Any]:
        return super()._hidden_errors() | {"ball_mass_spread": 0.2, "contact_spread": 0.3}

    def _stock_sensors(self) -> dict[str, Sensor]:
        return super()._stock_sensors() | {
            "error": Sensor("ball", np.arange(3), less_target=True),
            "ball": Sensor("ball", np.arange(3)),
            "ball_velocity": Sensor("ball", np.arange(3, 6)),
        }

    def residuals(self, predicted: Prediction, targets: Array) -> dict[str, AnyArray]:
        return {"ball": predicted.ball[..., :3] - targets}

    def margins(self, predicted: Prediction) -> dict[str, AnyArray]:
        anchor = np.array(self.ball.anchor, predicted.ball.dtype)
        tether = predicted.ball[..., None, :3] - anchor
        distances = distance_to_segment(predicted.positions - anchor, 0 * anchor, tether)
        return {"tether": distances.min(axis=-1) - TANGLE_DISTANCE * self.size}

    def lures(self, predicted: Prediction) -> dict[str, AnyArray]:
        apart = np.linalg.norm(predicted.ball[..., :3] - predicted.positions[..., -1, :], axis=-1)
        return {"strike": np.maximum(apart - self.ball.radius - self.ball.sphere_radius, 0.0)}

    def features(self, seen: Decoded) -> Features:
        return bat_features(self, seen, self.workspace, self.ball)

    def measure(self, robots: MountedRobots, state: TaskState) -> Info:
        assert isinstance(state, TargetState)
        now = robots.now
        present = Prediction(self.structure, now.state, now.tensions, robots.command, now.ball)
        return super().measure(robots, state) | {
            "ball": now.ball[:, :3],
            "ball_distance": self.goal.distances(robots, state),
            "tether_margin": self.margins(present)["tether"],
        }

    def failures(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, BoolArray]:
        return super().failures(robots, state, info) | {"tangled": info["tether_margin"] < 0}

    def observation_fields(self) -> dict[str, Field]:
        ranges = self.uncertainty
        length = self.structure.length
        rest = self.ball.hanging(self.spine, self.ball.mass)[:3]
        return super().observation_fields() | {
            "target": Field(3, rest, 0.5 * length),
            "ball": Field(3, rest, 0.5 * length, ranges.pose_noise),
            "ball_velocity": Field(3, 0.0, 2 * length, ranges.rate_noise),
        }

    def _shown_goal(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        return {"target": info["target"], "error": info["ball"] - info["target"]}


def bat_targets(ball: Ball, draws: Array) -> Array:
    """Each heading is drawn evenly from those that are far enough from the last."""
    headings = WIDEST_HEADING * (2 * draws[..., 0] - 1)
    for index in range(1, headings.shape[1]):
        last = headings[:, index - 1]
        below, above = np.maximum(WIDEST_HEADING - LEAST_TURN + np.outer((1, -1), last), 0.0)
        along = draws[:, index, 0] * (below + above)
        headings[:, index] = np.where(
            along < below, along - WIDEST_HEADING, WIDEST_HEADING - (along - below)
        )
    tilts = np.interp(draws[..., 1], (0, 1), TARGET_TILTS)
    ways = np.sin(tilts) * np.cos(headings), np.sin(tilts) * np.sin(headings), -np.cos(tilts)
    return np.asarray(ball.anchor + ball.tether * np.dstack(ways))
