"""What an engine must offer. MuJoCo and the compiled engine each fill these interfaces."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.errors import InputError
from spine_gym.plant.draws import Plant
from spine_gym.plant.integrator import Integrator


@dataclass(eq=False)
class Truth:
    """The true condition of N robots at one moment, with no sensor errors."""

    state: Array  # (N, S): what the environment's `state` gives
    tensions: Array  # (N, cables), in N
    collided: BoolArray  # (N,): whether two of the robot's bodies touch


@dataclass(eq=False)
class MountedTruth(Truth):
    ball: Array  # (N, 6): its position and its velocity. With no ball, it is (N, 0).


class Engine(ABC):
    """Simulates `count` robots. A method with `ids` acts on those robots alone."""

    count: int
    threads = 1  # Those that a reset may use

    @property
    def physics(self) -> Any:
        """MuJoCo's simulations, for a task that reaches into them."""
        raise InputError(
            "this task uses robots.physics, which belongs to MuJoCo. Use engine='mujoco'."
        )

    @abstractmethod
    def set_cables(self, ids: IntArray, plants: list[Plant]) -> None:
        """Give the cables the stiffness, the damping and the offsets of these plants."""

    @abstractmethod
    def set_masses(self, ids: IntArray, factors: Array, payloads: Array) -> None:
        """Scale the mass and the inertia of each moving body, and add a payload."""

    @abstractmethod
    def clear(self, ids: IntArray) -> None:
        """Forget whatever the last episode left behind."""

    @abstractmethod
    def diverged(self) -> BoolArray:
        """Return which simulations have met a bad number."""

    @abstractmethod
    def save(self) -> Any:
        """Return a copy of all that changes, which `load` takes."""

    @abstractmethod
    def load(self, saved: Any) -> None: ...


class FixedEngine(Engine):
    """Simulates spines on a fixed base. Rest lengths are true ones, less the plant's offsets."""

    @abstractmethod
    def use(self, integrator: Integrator) -> None:
        """Step with this integrator of MuJoCo's, or with one like it."""

    @abstractmethod
    def place(self, ids: IntArray, states: Array) -> None: ...

    @abstractmethod
    def set_balls(self, ids: IntArray, factors: Array) -> None:
        """Scale each ball's mass, and its contacts' stiffness and damping, by a row of three."""

    @abstractmethod
    def place_balls(self, ids: IntArray, states: Array) -> None: ...

    @abstractmethod
    def wind(self, ids: IntArray, rest_lengths: Array) -> None:
        """Set the rest lengths at once."""

    @abstractmethod
    def advance(self, rest_lengths: Array, seconds: float, pushes: Array | None) -> None:
        """Simulate while the rest lengths move to these. `pushes` (N, 3) act on the last body."""

    def motions(self) -> Array | None:
        """Return what `motions_of_states` would give now, if the engine has a quicker way."""
        return None

    @abstractmethod
    def measure(self, ids: IntArray | None = None) -> MountedTruth:
        """Read the present condition. Only the rows `ids` need to be right."""
