"""What the goals of the Trunk tasks share: a target is a point, and a reference is a `TipPath`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.tasks.goal import AnyState, Goal
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.trunk.paths import TipPath, user_path
from spine_gym.tasks.trunk.workspace import Workspace

STOCK_LENGTH = 0.42  # m


def size_of(spine: Spine) -> float:
    """Return a robot's length, as a multiple of the stock Trunk's."""
    return round(structure_of(spine).length / STOCK_LENGTH, 9)


@dataclass(frozen=True, eq=False)
class TipGoal(Goal[TipPath, AnyState]):
    """Attributes: `workspace` says where the nominal spine's tip rests under any command."""

    workspace: Workspace

    def read(self, source: Any, duration: float | None = None) -> TipPath:
        return user_path(self.workspace, source, self.dt, duration)

    def targets_of(self, reference: TipPath) -> Array:
        return np.asarray(reference.tips)

    def feedforwards(self, references: Sequence[TipPath]) -> list[Array]:
        return [np.asarray(reference.commands) for reference in references]

    @property
    def rest_target(self) -> Array:
        return self.workspace.rest

    @property
    def lever(self) -> Array:
        return np.ones(3)

    def pose_near(self, reference: TipPath | None, step: int) -> Array:
        reach = reach_of(self.spine, self.pretension)
        if reference is None or not reference.commands[step].any():
            return reach.rest_pose
        return np.asarray(reach.swept(reference.commands[step][None] / self.workspace.ranges)[0])

    def angles_near(self, command: Array) -> Array | float:
        return np.asarray(self.workspace.angles(command)[0])

    def _times(self, count: int) -> Array:
        return np.arange(count, dtype=float) * self.dt
