"""What a task is: a nominal robot, its settings, and the rules of an episode."""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, Self, TypeVar

import mujoco
import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.checks import check_choice, unknown
from spine_gym.drawing.scene import Marker, View
from spine_gym.errors import InputError, UnknownArgumentError
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.draws import Plant, Stream
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.physics import Physics
from spine_gym.tasks import identity
from spine_gym.tasks.layout import Field, Layout
from spine_gym.tasks.noise import NoiseDraws, NoiseSource
from spine_gym.tasks.presentation import Presentation
from spine_gym.tasks.scoring import Metric, Scoring
from spine_gym.tasks.wrapping import Wrapping

MAX_STEPS = 200_000
# `termination_reason`, by `termination_code`. Where several hold, the last one is reported.
REASONS = ("", "toppled", "collision", "diverged", "fell", "out_of_bounds")
# The parts of a task's interface, and the methods that define each
PARTS = {
    "observation": {"observe", "observation_fields"},
    "action": {"command"},
    "reward": {"reward"},
}
Info = dict[str, AnyArray]
_Settings = TypeVar("_Settings")


class BaseTask(ABC):
    """The rules of a task. They hold nothing of any episode, so a policy may be given a copy.

    The rules act on N episodes at once. Each method gets `robots`, which is the simulated plant,
    and `state`, which is the task's own dataclass from `new_state`.

    A reset calls `draw_reference` and `start`. A step calls `command`, simulates, and then calls
    `advance`. After either, `measure` gives the entries of `info`, and `reward`, `failures` and
    `observe` are worked out from those.

    Attributes:
        interface_name: Names a meaning of the observation, the action and the reward. A policy says
            which names it is made for. A subclass inherits the name unless it states its own.
        interface_changes: Which of "observation", "action" and "reward" a subclass gives another
            meaning. If it does not say, the methods that it replaces decide.
        scoring: The task's metrics and plots.
        failure_reasons: Every name that `failures` may return. A task may add its own at the end.
        settings: A frozen dataclass of the arguments, which has `disturbance_scale`.
        uncertainty: The ranges from which each episode's plant is drawn.
        actions: What an action means. It has a `mode`.
        observations: The observation's layout, whose `decode` gives SI units.
        dt: The control period, in seconds.
        steps: The number of steps in an episode.
        env_id: The id under which the task was made, or None.
        presentation: How an environment shows the task to a policy.
        arguments: The keyword arguments with which an environment made the task.
        wrapping: What a user's wrappers change, where a command runs the task inside some.
    """

    interface_name: ClassVar[str] = ""
    interface_changes: ClassVar[tuple[str, ...]]
    scoring: ClassVar[Scoring]
    failure_reasons: ClassVar[tuple[str, ...]] = REASONS
    spine: Spine
    settings: Any
    uncertainty: Uncertainty
    actions: Any
    observations: Layout
    num_actions: int
    dt: float
    steps: int
    arguments: dict[str, Any] = {}  # noqa: RUF012
    env_id: str | None = None
    presentation = Presentation()
    wrapping = Wrapping()

    # The rules

    @abstractmethod
    def draw_reference(self, rng: np.random.Generator) -> Any:
        """Return one episode's goal. It has `times`, for the start and for each step."""

    @abstractmethod
    def new_state(self, count: int) -> Any:
        """Return the dataclass in which `count` episodes keep what they carry between steps."""

    @abstractmethod
    def start(self, robots: Any, state: Any, ids: IntArray, references: list[Any]) -> None:
        """Place the robots `ids`, and set their rows of `state`."""

    @abstractmethod
    def command(self, robots: Any, state: Any, actions: Array) -> Array:
        """Return where the actions send the motors."""

    def advance(self, robots: Any, state: Any) -> None:  # noqa: B027
        """Update `state` after a step has been simulated."""

    @abstractmethod
    def measure(self, robots: Any, state: Any) -> Info:
        """Return the task's entries of `info`: true values, each with a row for each robot."""

    @abstractmethod
    def reward(self, robots: Any, state: Any, info: Info) -> dict[str, Array]:
        """Return the named terms whose sum is the reward. A step that fails earns nothing."""

    @abstractmethod
    def failures(self, robots: Any, state: Any, info: Info) -> dict[str, BoolArray]:
        """Return, for each reason, the episodes that it ends."""

    @abstractmethod
    def observation_fields(self) -> dict[str, Field]:
        """Return the parts of the observation, in order."""

    @abstractmethod
    def observe(self, robots: Any, state: Any, info: Info) -> dict[str, Array]:
        """Return each field's values in SI units, before any noise."""

    def markers(self, robots: Any, state: Any, index: int) -> tuple[list[Marker], str]:
        """Return the shapes and the caption that show one episode's current goal."""
        return [], ""

    def mirrors(self) -> dict[str, Array]:
        """Return the matrix that mirrors each field of the observation, left for right.

        The key "action" has the action's matrix, and other keys have those of entries of `info`.
        """
        raise InputError("this task has no left-right symmetry.")

    # The robot, which `Task` and `LeggedTask` provide

    @property
    @abstractmethod
    def is_disturbed(self) -> bool:
        """Whether the benchmark should also run it at other values of `disturbance_scale`."""

    @property
    def score_metric(self) -> Metric:
        """The metric whose interquartile mean over episodes is a policy's score."""
        return self.scoring.metric(self.scoring.score_name(self.is_disturbed))

    @abstractmethod
    def make_model(self) -> mujoco.MjModel:
        """Return a new MuJoCo model of the nominal robot."""

    @abstractmethod
    def make_robots(self, physics: Physics) -> Any:
        """Return the plant that runs on these simulations of that model."""

    def make_compiled_physics(self, count: int, threads: int) -> Any:
        """Return the compiled engine's simulations, which `make_robots` takes in MuJoCo's place."""
        raise InputError(
            "the compiled engine has no ground and no contact, so it runs only spines on a fixed "
            f"base. {self.spine.name!r} is a legged robot. Use engine='mujoco'."
        )

    @abstractmethod
    def view(self) -> View:
        """Return how to draw this task."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return every setting, as JSON values."""

    @abstractmethod
    def _ranges(self) -> Uncertainty:
        """Return the uncertainty that goes with `settings`."""

    @classmethod
    def subclasses(cls) -> tuple[type, ...]:
        """Return the classes that lie between this one and the one that names its interface."""
        return tuple(itertools.takewhile(lambda c: "interface_name" not in vars(c), cls.__mro__))

    @classmethod
    def overrides(cls, *methods: str) -> bool:
        """Return whether a class from outside spine-gym has replaced any of these methods."""
        modules = (getattr(cls, name).__module__ for name in methods)
        return not all(module.startswith("spine_gym.") for module in modules)

    def changed_by(self, part: str) -> str:
        """Return the user's environment or class that gives a part another meaning, or ""."""
        if part in self.wrapping.changes:
            return self.wrapping.env_id
        for kind in self.subclasses():
            replaced = [name for name, methods in PARTS.items() if vars(kind).keys() & methods]
            if part in check_changes(kind.__name__, vars(kind).get("interface_changes", replaced)):
                return kind.__name__
        return ""

    def at_scale(self, disturbance_scale: float) -> Self:
        """Return the same task with another `disturbance_scale`."""
        task = copy.copy(self)
        task.settings = replace(self.settings, disturbance_scale=disturbance_scale)
        task.uncertainty = task._ranges()
        task.observations = task._layout()
        return task

    def draw_references(self, rngs: Sequence[np.random.Generator]) -> list[Any]:
        """Return one goal from each generator. Override it where many are quicker at once."""
        return [self.draw_reference(rng) for rng in rngs]

    def noise_sources(self) -> list[NoiseSource]:
        """Return what the sensors' noise is made of. By default, each `Field` states its own."""
        deviations = self.observations.noise
        if not len(noisy := np.flatnonzero(deviations)):
            return []
        draws = np.arange(len(noisy))
        return [NoiseSource(Stream.SENSOR_NOISE, len(noisy), draws, noisy, deviations[noisy])]

    def sensor_bias(self, plant: Plant) -> Array | None:
        """Return a constant error for each entry of the observation, or None if there is none."""
        return None

    def sensor_noise(self, plant: Plant) -> Array | None:
        """Return what the sensors add at each step, (steps + 1, size), or None if they add none."""
        sources = self.noise_sources()
        bias = self.sensor_bias(plant)
        if not sources and bias is None:
            return None
        table = np.empty((self.steps + 1, self.observations.size))
        NoiseDraws(sources, bias, plant).fill(table)
        return table

    def could_observe(self, observations: Array, earlier: Array) -> bool | None:
        """Return whether these rows can be the task's own observations, or None if nothing tells.

        `earlier` may be those of the step before.
        """
        return None

    def _layout(self) -> Layout:
        return Layout(self.observation_fields())

    def _described(self, **replacements: Any) -> dict[str, Any]:
        described = identity.describe(self.settings, self.spine, self.uncertainty, replacements)
        if not type(self).__module__.startswith("spine_gym."):
            known = {field.name for field in (*fields(self.settings), *fields(Uncertainty))}
            added = {name: value for name, value in self.arguments.items() if name not in known}
            described |= identity.plain(added)
            described |= {"task_class": type(self).__name__, "scoring": self.scoring.declaration()}
        users = {
            "code": self.wrapping.code,
            "wrappers": list(self.wrapping.wrappers),
            "observation_changed_by": self.changed_by("observation"),
            "action_changed_by": self.changed_by("action"),
        }
        return described | {name: value for name, value in users.items() if value}


def check_changes(owner: str, changes: Any) -> tuple[str, ...]:
    """Return a class's `interface_changes` as a tuple."""
    parts = (changes,) if isinstance(changes, str) else tuple(changes)
    for part in parts:
        check_choice(f"part in the interface_changes of {owner}:", part, PARTS)
    return parts


def split_arguments(
    settings: type[_Settings], arguments: dict[str, Any]
) -> tuple[_Settings, dict[str, Any]]:
    """Sort flat keyword arguments into a settings dataclass and the overrides of `Uncertainty`."""
    kinds: tuple[Any, ...] = (settings, Uncertainty)
    names, effects = ([field.name for field in fields(kind)] for kind in kinds)
    for name in arguments:
        if name not in names + effects:
            raise UnknownArgumentError(
                f"__init__() got an unexpected keyword argument {name!r}: "
                + unknown("environment argument", name, names + effects)
            )
    given = settings(**{name: arguments[name] for name in names if name in arguments})
    return given, {name: arguments[name] for name in effects if name in arguments}


def count_steps(duration: float, period: float) -> int:
    """Return the number of control steps that cover a duration."""
    if duration / period > MAX_STEPS:
        raise InputError(
            f"{duration:g} s at a control period of {period:g} s is over the limit of {MAX_STEPS} "
            "steps. Check the unit of time, shorten the duration or lengthen the period."
        )
    return max(1, math.ceil(duration / period - 1e-6))
