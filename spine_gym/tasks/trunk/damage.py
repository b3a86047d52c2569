"""The tip follows a path on a spine whose cable snaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spine_gym.arrays import IntArray
from spine_gym.errors import InputError
from spine_gym.plant.draws import Stream
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.trunk.paths import TipPath
from spine_gym.tasks.trunk.track import TrunkTask

SNAP_SECONDS = (1.0, 3.0)


@dataclass(eq=False)
class DamageState(TaskState):
    snaps: IntArray  # (N, 2): the step after which a cable snaps, and which cable


class DamageTask(TrunkTask):
    """The task behind TrunkDamage. A cable that a motor winds snaps, at a hidden time.

    Its gap is neither near the base nor the last. Near the base, a break would put a third of the
    path out of reach. In the last gap, it makes bars collide before any motor could prevent that.
    """

    kind = "trunk_damage"
    _sound_error = 0.3  # The tip swings far when the cable snaps.
    usual_amplitude = 0.4  # A broken spine can still reach nearly all of such a path.

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        if not len(self.breakable_cables):
            raise InputError(
                f"TrunkDamage snaps a cable that a motor winds in a middle gap of the spine, and "
                f"{self.spine.name!r} has none there."
            )

    @property
    def breakable_cables(self) -> IntArray:
        _, gaps = self.structure.cable_bodies
        count = self.structure.num_bodies
        is_middle = (count // 3 <= gaps) & (gaps < max(count - 1, 1))
        return np.flatnonzero(self.spools.matrix.any(axis=1) & is_middle)

    def new_state(self, count: int) -> DamageState:
        return DamageState(**vars(super().new_state(count)), snaps=np.full((count, 2), -1))

    def start(
        self, robots: MountedRobots, state: TaskState, ids: IntArray, references: list[TipPath]
    ) -> None:
        assert isinstance(state, DamageState)
        super().start(robots, state, ids, references)
        cables = self.breakable_cables
        for index in ids:
            rng = robots.plants[index].generator(Stream.TASK)
            step = round(rng.uniform(*SNAP_SECONDS) / self.dt)
            state.snaps[index] = step, rng.choice(cables)

    def advance(self, robots: MountedRobots, state: TaskState) -> None:
        assert isinstance(state, DamageState)
        ids = np.flatnonzero(robots.steps == state.snaps[:, 0])
        robots.break_cables(ids, state.snaps[ids, 1])
