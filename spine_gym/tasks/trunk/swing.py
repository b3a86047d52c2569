"""The tip touches one target after another, each beyond what the motors can hold still."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.checks import check_number, warn_of_no_effect
from spine_gym.drawing.scene import Marker
from spine_gym.errors import InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.plant.draws import Stream
from spine_gym.plant.engines import MountedTruth
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.layout import Field
from spine_gym.tasks.scoring import Scoring
from spine_gym.tasks.statements import Features
from spine_gym.tasks.tracking.settings import TaskSettings
from spine_gym.tasks.trunk.features import swing_features
from spine_gym.tasks.trunk.paths import TipPath
from spine_gym.tasks.trunk.scoring import SwingScoring
from spine_gym.tasks.trunk.track import TrunkTask
from spine_gym.tasks.trunk.workspace import workspace_of

HIT_RADIUS = 0.02  # m, on the stock Trunk
TARGET_RADII = (0.17 / 0.42, 0.24 / 0.42)  # From the axis, as shares of the spine's length
LEAST_TURN = np.pi / 4  # Between two targets, so that one pass does not hit both
_TARGETS = 64  # They then repeat.


@dataclass(frozen=True, eq=False)
class SwingSettings(TaskSettings):
    motor_range: float = 1 / 3  # The share of their ranges that the motors keep


@dataclass(eq=False)
class SwingState:
    """For N episodes."""

    targets: Array  # (N, targets, 3), in m
    feedforward: Array  # (N, T, motors): zeros
    hits: IntArray  # (N,): so far
    hit: Array  # (N,): 1 if the latest step hit a target
    closeness: Array  # (N,): of the best pass by the present target, from 0 to 1
    gain: Array  # (N,): by how much the latest step raised that


class SwingTask(TrunkTask):
    """The task behind TrunkSwing. A policy sees each target only once it has hit the one before."""

    interface_name = "swing"
    kind = "trunk_swing"
    scoring: ClassVar[Scoring] = SwingScoring()
    settings_class: ClassVar[type[SwingSettings]] = SwingSettings
    _reward_scale = 4.0  # In hit radii: the distance over which a pass loses most of its worth

    def __init__(self, **arguments: Any) -> None:
        if (
            not isinstance(source := arguments.get("reference", "random"), str)
            or source != "random"
        ):
            raise InputError("this task draws its own targets, and takes no reference.")
        whole = load_spine(arguments.get("spine", self.defaults["spine"]))
        self._surface = workspace_of(whole)
        given = arguments.get("motor_range", self.settings_class.motor_range)
        share = check_number("motor_range", given, 0.01, 1.0)
        motors = (
            replace(m, cables=tuple((c, share * f) for c, f in m.cables)) for m in whole.motors
        )
        super().__init__(**arguments | {"spine": replace(whole, motors=tuple(motors))})
        self.hit_radius = HIT_RADIUS * self.size
        for name in sorted(arguments.keys() & {"amplitude", "reference_speed"}):
            warn_of_no_effect(name, "this task draws its own targets")
        sideways = np.linalg.svd(self._surface.jacobians(0 * self._surface.ranges)[:2])[1]
        self._is_planar = len(sideways) < 2 or sideways[1] < 0.1 * sideways[0]

    def features(self, seen: Any) -> Features:
        return swing_features(self, seen, self.workspace)

    def targets_now(self, robots: MountedRobots, state: Any) -> Array:
        return self._present(state)

    def targets_ahead(self, reference: Any, rows: IntArray, seen: Any) -> Array:
        return np.tile(seen.target, (len(rows), 1))

    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        """A target need not be within reach at rest."""
        return None

    def reference_through(self, targets: Array, near: Array | None = None) -> Any:
        commands = np.zeros((len(targets), self.num_actions))
        return TipPath(targets.copy(), commands, np.arange(len(targets), dtype=float) * self.dt)

    def draw_references(self, rngs: Sequence[np.random.Generator]) -> list[Any]:
        """The reference tells nothing: it stays at rest."""
        return [self.reference_through(np.tile(self.rest_target, (self.steps + 1, 1)))] * len(rngs)

    def new_state(self, count: int) -> Any:
        tables = np.zeros((count, _TARGETS, 3)), np.zeros((count, self.steps + 1, self.num_actions))
        return SwingState(*tables, np.zeros(count, np.intp), *np.zeros((3, count)))

    def follow(self, state: Any, ids: IntArray, references: list[Any]) -> None:
        """No reference has any effect here."""

    def start(
        self, robots: MountedRobots, state: Any, ids: IntArray, references: list[Any]
    ) -> None:
        super().start(robots, state, ids, references)
        draws = [robots.plants[i].generator(Stream.TASK).random((_TARGETS, 2)) for i in ids]
        state.targets[ids] = self._targets(np.array(draws))
        state.hits[ids] = state.hit[ids] = state.gain[ids] = 0
        state.closeness[ids] = self._closeness(
            np.linalg.norm(self._misses(robots, state)[ids], axis=1)
        )

    def advance(self, robots: MountedRobots, state: Any) -> None:
        """The striker moves several centimetres in a step, so all of its way counts."""
        start, end = self._striker(robots.before), self._striker(robots.now)
        distance = distance_to_segment(self._present(state), start, end)
        is_hit = distance <= self.hit_radius
        state.gain = np.maximum(self._closeness(distance) - state.closeness, 0.0)
        state.hit, state.hits = 1.0 * is_hit, state.hits + is_hit
        afresh = self._closeness(np.linalg.norm(self._misses(robots, state), axis=1))
        state.closeness = np.where(is_hit, afresh, state.closeness + state.gain)

    def measure(self, robots: MountedRobots, state: Any) -> Info:
        return super().measure(robots, state) | {"hit": state.hit, "closeness": state.closeness}

    def reward(self, robots: MountedRobots, state: Any, info: Info) -> dict[str, Array]:
        """A hit earns 1. Each pass that is the nearest so far earns a share of up to 1 more."""
        return {"reward_hit": info["hit"], "reward_approach": state.gain}

    def observation_fields(self) -> dict[str, Field]:
        fields = super().observation_fields() | {
            "error": Field(3, 0.0, 0.25 * self.structure.length)
        }
        return {name: field for name, field in fields.items() if name != "preview"}

    def observe(self, robots: MountedRobots, state: Any, info: Info) -> dict[str, Array]:
        return self.readings(robots, info)

    def markers(self, robots: MountedRobots, state: Any, index: int) -> tuple[list[Marker], str]:
        target = self._present(state)[index]
        return [
            Marker(target, target, self.hit_radius, (0.1, 0.85, 0.5, 0.6))
        ], f"Hits: {state.hits[index]}"

    def _striker(self, truth: MountedTruth) -> Array:
        """Return where the thing is that must touch the targets."""
        return truth.state[:, -12:-9]

    def _misses(self, robots: MountedRobots, state: SwingState) -> Array:
        return self._striker(robots.now) - self._present(state)

    def _present(self, state: SwingState) -> Array:
        return np.asarray(state.targets[np.arange(len(state.hits)), state.hits % _TARGETS])

    def _closeness(self, distance: Array) -> Array:
        return np.asarray(
            np.exp(-np.maximum(distance / self.hit_radius - 1, 0.0) / self._reward_scale)
        )

    def _targets(self, draws: Array) -> Array:
        """Return points at which the tip would rest, if the motors had their whole ranges."""
        turns = LEAST_TURN + draws[..., 0] * 2 * (np.pi - LEAST_TURN)
        turns[:, 0] = 2 * np.pi * draws[:, 0, 0]
        headings, surface = turns.cumsum(axis=1), self._surface
        if self._is_planar:  # The targets then lie to one side and the other in turn.
            x, y = np.linalg.svd(surface.jacobians(0 * surface.ranges)[:2])[0][:, 0]
            sides = np.arange(turns.shape[1]) + (draws[:, :1, 0] < 0.5)
            headings = np.arctan2(y, x) + np.pi * sides
        radii = self.structure.length * np.interp(draws[..., 1], (0, 1), TARGET_RADII)
        sideways = np.dstack([np.cos(headings), np.sin(headings)])
        bends = np.full(radii.shape, 0.7)
        for _ in range(5):
            tips = surface.tips(surface.towards(bends[..., None] * sideways))
            bends *= radii / np.linalg.norm((tips - surface.rest)[..., :2], axis=-1)
        return tips


def distance_to_segment(points: Array, starts: Array, ends: Array) -> Array:
    """Return the distance from each point to a segment. The last axis holds x, y and z."""
    along = ends - starts
    shares = np.vecdot(points - starts, along) / (np.vecdot(along, along) + 1e-18)
    nearest = starts + np.clip(shares, 0.0, 1.0)[..., None] * along
    return np.asarray(np.linalg.norm(points - nearest, axis=-1))
