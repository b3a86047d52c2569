"""The goal of TrunkSwing and TrunkBat: something touches one target after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.checks import check_number, warn_of_no_effect
from spine_gym.drawing.scene import Marker
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.draws import Stream
from spine_gym.plant.engines import MountedTruth
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.trunk.paths import TipPath
from spine_gym.tasks.trunk.tip_goal import TipGoal

HIT_RADIUS = 0.02  # m, on the stock Trunk
_TARGETS = 64  # They then repeat.


@dataclass(eq=False)
class TargetState(TaskState):
    hits: IntArray  # (N,): so far
    hit: Array  # (N,): 1 if the latest step hit a target
    closeness: Array  # (N,): of the best pass by the present target, from 0 to 1
    gain: Array  # (N,): by how much the latest step raised that


@dataclass(frozen=True, eq=False)
class TargetGoal(TipGoal[TargetState]):
    """A policy sees each target only once it has hit the one before, so a reference tells nothing.

    Attributes:
        hit_radius: In m.
        falloff: In hit radii: the distance over which a pass loses most of its worth.
        strikes_with_ball: Whether the ball must touch the targets, and not the tip.
        place_targets: Turns uniform draws (N, targets, 2) into points (N, targets, 3).
    """

    hit_radius: float
    falloff: float
    strikes_with_ball: bool
    place_targets: Callable[[Array], Array]
    changing = ("hits", "hit", "closeness", "gain")

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[TipPath]:
        return [self.through(np.tile(self.rest_target, (self.steps + 1, 1)))] * len(rngs)

    def through(self, targets: Array, near: Array | None = None) -> TipPath:
        commands = np.zeros((len(targets), len(self.spine.motors)))
        return TipPath(targets.copy(), commands, self._times(len(targets)))

    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        """A target need not be within reach at rest."""
        return None

    def new_state(self, count: int, feedforward: Array, process_noise: Array) -> TargetState:
        return TargetState(
            np.zeros((count, _TARGETS, 3)),
            feedforward,
            process_noise,
            hits=np.zeros(count, np.intp),
            hit=np.zeros(count),
            closeness=np.zeros(count),
            gain=np.zeros(count),
        )

    def follow(self, state: TargetState, ids: IntArray, references: Sequence[TipPath]) -> None:
        """The targets come from the plant's own randomness, at `start`."""

    def start(self, robots: MountedRobots, state: TargetState, ids: IntArray) -> None:
        draws = [robots.plants[i].generator(Stream.TASK).random((_TARGETS, 2)) for i in ids]
        state.targets[ids] = self.place_targets(np.array(draws))
        state.hits[ids] = state.hit[ids] = state.gain[ids] = 0
        state.closeness[ids] = self._closeness(self.distances(robots, state)[ids])

    def advance(self, robots: MountedRobots, state: TargetState) -> None:
        """The striker moves several centimetres in a step, so all of its way counts."""
        start, end = self._striker(robots.before), self._striker(robots.now)
        distance = distance_to_segment(self.targets_now(robots, state), start, end)
        is_hit = distance <= self.hit_radius
        state.gain = np.maximum(self._closeness(distance) - state.closeness, 0.0)
        state.hit = 1.0 * is_hit
        state.hits = state.hits + is_hit
        state.closeness = state.closeness + state.gain
        if is_hit.any():
            afresh = self._closeness(self.distances(robots, state))
            state.closeness = np.where(is_hit, afresh, state.closeness)

    def targets_now(self, robots: MountedRobots, state: TargetState) -> Array:
        return np.asarray(state.targets[np.arange(len(state.hits)), state.hits % _TARGETS])

    def targets_ahead(self, reference: TipPath, rows: IntArray, seen: Decoded) -> Array:
        return np.tile(seen.target, (len(rows), 1))

    def previews(self, targets: Array, steps: IntArray) -> Array:
        return np.empty((len(steps), 0))

    def markers(
        self, robots: MountedRobots, state: TargetState, index: int
    ) -> tuple[list[Marker], str]:
        target = self.targets_now(robots, state)[index]
        marker = Marker(target, target, self.hit_radius, (0.1, 0.85, 0.5, 0.6))
        return [marker], f"Hits: {state.hits[index]}"

    def distances(self, robots: MountedRobots, state: TargetState) -> Any:
        """Return how far each striker is from its present target."""
        return np.linalg.norm(self._striker(robots.now) - self.targets_now(robots, state), axis=1)

    def measure(self, state: TargetState) -> Info:
        return {"hit": state.hit, "closeness": state.closeness}

    def reward(self, state: TargetState, info: Info) -> dict[str, Array]:
        """A hit earns 1. Each pass that is the nearest so far earns a share of up to 1 more."""
        return {"reward_hit": info["hit"], "reward_approach": state.gain}

    def _striker(self, truth: MountedTruth) -> Array:
        return truth.ball[:, :3] if self.strikes_with_ball else truth.state[:, -12:-9]

    def _closeness(self, distance: Array) -> Any:
        return np.exp(-np.maximum(distance / self.hit_radius - 1, 0.0) / self.falloff)


def with_motor_range(spine: Spine, share: object) -> Spine:
    """Return the spine with motors that keep only a share of their ranges."""
    factor = check_number("motor_range", share, 0.01, 1.0)
    motors = (
        replace(motor, cables=tuple((name, factor * fraction) for name, fraction in motor.cables))
        for motor in spine.motors
    )
    return replace(spine, motors=tuple(motors))


def check_no_reference(arguments: dict[str, Any]) -> None:
    source = arguments.get("reference", "random")
    if not isinstance(source, str) or source != "random":
        raise InputError("this task draws its own targets, and takes no reference.")
    for name in sorted(arguments.keys() & {"amplitude", "reference_speed"}):
        warn_of_no_effect(name, "this task draws its own targets")


def distance_to_segment(points: Array, starts: Array, ends: Array) -> Any:
    """Return the distance from each point to a segment. The last axis holds x, y and z."""
    along = ends - starts
    shares = np.vecdot(points - starts, along) / (np.vecdot(along, along) + 1e-18)
    nearest = starts + np.clip(shares, 0.0, 1.0)[..., None] * along
    return np.linalg.norm(points - nearest, axis=-1)
