"""What a spine on a fixed base is asked to do: hold poses, follow a path, or hit targets."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.drawing.scene import Marker
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.layout import Decoded


@dataclass(eq=False)
class TaskState:
    """What N episodes carry between steps. A table has T rows: one for the start and each step.

    Q is the number of pose coordinates, which are in m and rad, and M the number of motors.
    """

    targets: Array  # (N, T, target size), or (N, any, 3) for targets that are hit in turn
    feedforward: Array  # (N, T, M), in m: inverse statics. Only residual actions fill it.
    process_noise: Array  # (N, T, 2Q): added to the state after each step, if the task has any


AnyReference = TypeVar("AnyReference")
AnyState = TypeVar("AnyState", bound=TaskState)


@dataclass(frozen=True, eq=False)
class Goal(ABC, Generic[AnyReference, AnyState]):
    """A task holds one as `task.goal`. It draws each episode's reference, and reads its targets.

    A target is one row of numbers, such as a pose or the tip's position.

    Attributes:
        spine: The nominal spine, and `pretension` its least force density.
        dt: The control period, in seconds.
        steps: The number of steps in an episode.
        fixed: The reference that every episode has, or None if each has a random one.
    """

    spine: Spine
    pretension: float
    dt: float
    steps: int
    fixed: AnyReference | None
    changing: ClassVar[tuple[str, ...]] = ()  # The entries of the state that `advance` replaces

    # References

    @abstractmethod
    def draw(self, rngs: Sequence[np.random.Generator]) -> list[AnyReference]:
        """Return one random reference from each generator."""

    @abstractmethod
    def read(self, source: Any, duration: float | None = None) -> AnyReference:
        """Return the reference for a function of time, a CSV file or an array."""

    @abstractmethod
    def through(self, targets: Array, near: Array | None = None) -> AnyReference:
        """Return the reference that has these targets, one for the start and one for each step.

        Where several commands would meet a target, the reference keeps to those of `near`.
        """

    @abstractmethod
    def targets_of(self, reference: AnyReference) -> Array:
        """Return (steps + 1, target size). This undoes `through`."""

    @abstractmethod
    def feedforwards(self, references: Sequence[AnyReference]) -> list[Array]:
        """Return each reference's inverse-statics commands, (steps + 1, motors)."""

    @abstractmethod
    def first_fault(self, targets: Array) -> tuple[int, str] | None:
        """Return the first of these targets that is out of reach, and why it is."""

    # The nominal robot

    @property
    @abstractmethod
    def rest_target(self) -> Array:
        """The target that the nominal robot meets at rest."""

    @property
    @abstractmethod
    def lever(self) -> Array:
        """The metres that one unit of each entry of a target counts as."""

    @abstractmethod
    def pose_near(self, reference: AnyReference | None, step: int) -> Array:
        """Return a pose near to the robot's, at a step of a reference or, with None, at rest."""

    def angles_near(self, command: Array) -> Array | float:
        """Return about how the last vertebra is turned under a command, for want of a reading."""
        return 0.0

    # Episodes

    def new_state(self, count: int, feedforward: Array, process_noise: Array) -> TaskState:
        targets = np.zeros((count, self.steps + 1, len(self.rest_target)))
        return TaskState(targets, feedforward, process_noise)

    def follow(self, state: AnyState, ids: IntArray, references: Sequence[AnyReference]) -> None:
        """Make these the references of the episodes `ids`."""
        for index, reference in zip(ids.tolist(), references, strict=True):
            state.targets[index] = self.targets_of(reference)

    def start(self, robots: MountedRobots, state: AnyState, ids: IntArray) -> None:
        """Finish a reset, once the robots `ids` are in their places."""

    def advance(self, robots: MountedRobots, state: AnyState) -> None:
        """Update `state` after a step. It gets new arrays, and its old ones stay as they are."""

    def targets_now(self, robots: MountedRobots, state: AnyState) -> Array:
        """Return each episode's present target."""
        return np.asarray(state.targets[robots.moment])

    def targets_ahead(self, reference: AnyReference, rows: IntArray, seen: Decoded) -> Array:
        """Return the targets that a planner may expect at these rows of the reference."""
        return self.targets_of(reference)[rows]

    @abstractmethod
    def previews(self, targets: Array, steps: IntArray) -> Array:
        """Return the field `preview`, for tables of targets (N, T, size), each at its own step."""

    @abstractmethod
    def markers(
        self, robots: MountedRobots, state: AnyState, index: int
    ) -> tuple[list[Marker], str]:
        """Return the shapes and the caption that show one episode's present target."""
