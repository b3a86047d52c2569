"""What the single and the vector environment share: spaces, snapshots, copying and drawing."""

import copy
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import mujoco
import numpy as np

from spine_gym.arrays import Array, Float32Array, Image
from spine_gym.checks import check_choice, check_flag, check_integer
from spine_gym.compiled import all_finite
from spine_gym.drawing.scene import HEIGHT, WIDTH
from spine_gym.envs import object_arrays  # noqa: F401  # It registers conversions for `info`.
from spine_gym.envs.presenter import Presenter
from spine_gym.envs.registration import make_task
from spine_gym.errors import InputError
from spine_gym.simulation.physics import Physics
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.episodes import Episodes
from spine_gym.tasks.feature_map import SOFT_LIMIT, FeatureMap, feature_map_of, in_feature_mode
from spine_gym.tasks.layout import BOUND
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS, Presentation

if TYPE_CHECKING:
    from spine_gym.drawing.rendering import Renderer

ENGINES = ("mujoco", "compiled")
RENDER_MODES = ["rgb_array", "human"]
# The arguments that belong to the environment and not to its task.
ENV_ARGUMENTS = (
    "render_mode",
    "width",
    "height",
    "camera_name",
    "numeric_info",
    *PRESENTATION_ARGUMENTS,
)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A whole episode at one moment. It can be pickled, and restored any number of times."""

    _fingerprint: int
    _episodes: Any
    _random_state: Any
    _seen: Any = None  # The observations that the next actions refer to


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    try:
        values = np.asarray(actions, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"an action must be {shape} numbers, got {actions!r}.") from None
    if values.shape != shape:
        raise InputError(f"an action must have shape {shape}, got {values.shape}.")
    if not all_finite(values):
        raise InputError("an action must be finite, but holds NaN or infinity. Send [-1, 1].")
    return values


class SpineEnvBase:
    """A subclass calls `_setup`, and says what random state a snapshot must hold."""

    metadata: dict[str, Any]
    render_mode: str | None

    def _setup(
        self,
        render_mode: str | None,
        arguments: dict[str, Any],
        engine: str,
        count: int,
        threads: int,
        in_mujoco: Callable[[mujoco.MjModel], Physics],
    ) -> None:
        check_choice("engine", engine, ENGINES)
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.width = check_integer("width", arguments.get("width", WIDTH), 1, 8192)
        self.height = check_integer("height", arguments.get("height", HEIGHT), 1, 8192)
        self.camera_name: str | None = arguments.get("camera_name")
        self._numeric_info = arguments.get("numeric_info", False)
        check_flag("numeric_info", self._numeric_info)

        if engine == "mujoco" and arguments.get("accuracy") == "fastest":
            arguments = arguments | {"accuracy": "default"}  # Only the compiled engine has it.
        task = make_task({k: v for k, v in arguments.items() if k not in ENV_ARGUMENTS})
        task = self._present(
            task, arguments.get("features", False), arguments.get("action_repeat", 1)
        )
        self.dt: float = task.dt
        fps = 1.0 / self.dt
        whole = math.isclose(fps, round(fps))
        self.metadata = {**self.metadata, "render_fps": round(fps) if whole else fps}
        model = task.make_model()
        if self.camera_name is not None:
            cameras = [model.camera(index).name for index in range(model.ncam)]
            check_choice("camera_name", self.camera_name, cameras)
        is_compiled = engine == "compiled"
        physics = task.make_compiled_physics(count, threads) if is_compiled else in_mujoco(model)
        self._episodes = Episodes(task, physics)
        self._task_as_made = task
        self._renderer: Renderer | None = None
        self._started = False
        settings = (*fields(task.settings), *fields(task.uncertainty))
        self._fixed = frozenset(each.name for each in settings) - {"disturbance_scale"}
        self._fixed |= frozenset(PRESENTATION_ARGUMENTS)

    def _present(self, task: BaseTask, features: bool | FeatureMap, action_repeat: int) -> BaseTask:
        """Set up `features` and `action_repeat`, and return the task in the mode that they need.

        A training run that goes on gives the `FeatureMap` that it began with.
        """
        self.feature_map = features if isinstance(features, FeatureMap) else None
        has_features = isinstance(features, FeatureMap) or features
        presentation = Presentation(has_features, action_repeat, is_applied=True)
        if presentation.features:
            task = in_feature_mode(task)
            self.feature_map = self.feature_map or feature_map_of(task)
        task.presentation = presentation
        self._presenter = None
        if not presentation.is_plain:
            self._presenter = Presenter(self.feature_map, action_repeat)
        return task

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Return one environment's observation and action spaces."""
        bound = BOUND
        size = self.task.observations.size
        if self.feature_map:
            bound = SOFT_LIMIT
            size = self.feature_map.size
        return (
            gym.spaces.Box(-bound, bound, (size,), np.float32),
            gym.spaces.Box(-1.0, 1.0, (self.task.num_actions,), np.float32),
        )

    def _shown(self, observations: Float32Array) -> Float32Array:
        """Return what the policy gets for the task's own observations, which it will act on."""
        return self._presenter.show(observations) if self._presenter else observations

    @property
    def task(self) -> Any:
        """What a policy may know: the nominal robot and the settings."""
        return self._episodes.task

    def _set_scales(self, indices: Iterable[int], scale: float) -> None:
        """Set the `disturbance_scale` that some environments take at their next reset."""
        task = self.task.at_scale(scale)  # A bad value is refused now, and changes nothing.
        if (
            not task.is_disturbed
            and task.at_scale(0.0).uncertainty == task.at_scale(1.0).uncertainty
        ):
            raise InputError(
                "this task has no disturbances for disturbance_scale to multiply. Use a Robust, "
                "Hardware or legged task, or make this one with robust=True."
            )
        for index in indices:
            self._episodes.scales[index] = scale

    def __setattr__(self, name: str, value: Any) -> None:
        # A subclass may have attributes of its own with these names.
        if name in getattr(self, "_fixed", ()) and type(self).__module__.startswith("spine_gym."):
            self._refuse_setting(name)
        if name == "spec" and value is not None and hasattr(self, "_episodes"):
            self.task.env_id = value.id  # Gymnasium sets it once it has made the environment.
        super().__setattr__(name, value)

    def _refuse_setting(self, name: str) -> None:
        if name in self._fixed:
            raise InputError(
                f"{name} is fixed when an environment is made, so pass it to gym.make. Only "
                "disturbance_scale can be set later."
            )

    def _get_random_state(self) -> Any:
        raise NotImplementedError

    def _set_random_state(self, state: Any) -> None:
        raise NotImplementedError

    def snapshot(self) -> Snapshot:
        """Save the physics, plant, motors, delay line, reference clock and random state."""
        self._require_reset()
        random_state = copy.deepcopy(self._get_random_state())
        seen = self._presenter and self._presenter.seen.copy()
        return Snapshot(self._fingerprint, self._episodes.save(), random_state, seen)

    def restore(self, snapshot: Snapshot) -> None:
        """Return to a snapshot of this environment, or of one made with the same arguments."""
        if not isinstance(snapshot, Snapshot) or snapshot._fingerprint != self._fingerprint:
            raise InputError(
                "restore needs a snapshot() of an environment made with the same arguments."
            )
        self._episodes.load(snapshot._episodes)
        self._set_random_state(copy.deepcopy(snapshot._random_state))
        if self._presenter:
            self._presenter.show(snapshot._seen.copy())
        self._started = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_renderer": None}

    @cached_property
    def _fingerprint(self) -> int:
        engine = self._episodes.robots.engine
        identity = (
            self._task_as_made.describe(),
            type(self).__name__,
            type(engine).__name__,
            engine.count,
            self.task.presentation,
        )
        return zlib.crc32(repr(identity).encode())

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first.")

    def _draw(self) -> list[Image]:
        """An image of each environment or, in "human" mode, the first one in a window."""
        self._require_reset()
        renderer = self._open_renderer()
        episodes = self._episodes
        if self.render_mode == "human":
            renderer.show(episodes.frame(0), self.dt)
            return []
        return [renderer.image(episodes.frame(i)) for i in range(episodes.robots.count)]

    def _open_renderer(self) -> "Renderer":
        if self._renderer is None:
            from spine_gym.drawing.rendering import Renderer

            size = (self.width, self.height)
            window = self.render_mode == "human"
            self._renderer = Renderer(self.task.view(), size, self.camera_name, window=window)
        return self._renderer

    def _close_renderer(self) -> None:
        if renderer := getattr(self, "_renderer", None):  # Gymnasium may close a half-built one.
            renderer.close()
            self._renderer = None
