"""What every kind of task provides to the environments, to policies and to evaluation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import unknown
from spine_gym.errors import InputError, UnknownArgumentError
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.uncertainty import Uncertainty
from spine_gym.tasks import identity
from spine_gym.tasks.layout import Layout
from spine_gym.tasks.scoring import Scoring

if TYPE_CHECKING:
    from spine_gym.tasks.episodes import Episodes

MAX_STEPS = 200_000
_Settings = TypeVar("_Settings")


class BaseTask(ABC):
    """The nominal robot and the settings: all that a policy may know before an episode starts.

    A subclass takes the environment's keyword arguments, and sets these attributes.

    Attributes:
        scoring: The kind's metrics and plots.
        settings: A dataclass of the arguments, which has `disturbance_scale`.
        actions: What an action means. It has a `mode`.
        dt: The control period, in seconds.
        steps: The steps in an episode.
    """

    scoring: ClassVar[Scoring]
    spine: Spine
    settings: Any
    uncertainty: Uncertainty
    actions: Any
    observations: Layout
    num_actions: int
    dt: float
    steps: int

    @property
    @abstractmethod
    def is_disturbed(self) -> bool:
        """Whether the benchmark should also run it at other values of `disturbance_scale`."""

    @abstractmethod
    def draw_reference(self, rng: np.random.Generator) -> Any:
        """One episode's goal. It has `times`, with an entry for the start and for each step."""

    def draw_references(self, rngs: Sequence[np.random.Generator]) -> list[Any]:
        """One goal from each generator. Override it where many are quicker to make at once."""
        return [self.draw_reference(rng) for rng in rngs]

    @abstractmethod
    def make_model(self) -> mujoco.MjModel: ...

    @abstractmethod
    def make_episodes(self, physics: Physics) -> "Episodes": ...

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Every setting, as JSON values."""

    def could_observe(self, observations: Array, earlier: Array) -> bool | None:
        """Whether these rows can be the task's own observations, unscaled. None if it cannot tell.

        `earlier` may be those of the step before.
        """
        return None

    def mirrors(self) -> dict[str, Array]:
        """Return the matrix that mirrors each field of the observation, left for right.

        The key "action" has the action's matrix, and other keys those of entries of `info`.
        """
        raise InputError("this task has no left-right symmetry.")

    def _described(self, **replacements: Any) -> dict[str, Any]:
        return identity.describe(self.settings, self.spine, self.uncertainty, replacements)


def split_arguments(
    settings: type[_Settings], arguments: dict[str, Any]
) -> tuple[_Settings, dict[str, Any]]:
    """Sort flat keyword arguments into a settings dataclass and the overrides of `Uncertainty`."""
    kinds: tuple[Any, ...] = (settings, Uncertainty)
    own, effects = ([field.name for field in fields(kind)] for kind in kinds)
    for name in arguments:
        if name not in own + effects:
            raise UnknownArgumentError(
                f"__init__() got an unexpected keyword argument {name!r}: "
                + unknown("environment argument", name, own + effects)
            )
    given = settings(**{name: arguments[name] for name in own if name in arguments})
    return given, {name: arguments[name] for name in effects if name in arguments}


def count_steps(duration: float, period: float) -> int:
    """The control steps that cover a duration."""
    if duration / period > MAX_STEPS:
        raise InputError(
            f"{duration:g} s at a control period of {period:g} s is over the limit of {MAX_STEPS} "
            "steps. Check the unit of time, shorten the duration or lengthen the period."
        )
    return max(1, math.ceil(duration / period - 1e-6))
