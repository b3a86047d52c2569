"""The Gymnasium environment."""

import inspect
from typing import Any

import gymnasium as gym
import mujoco
import numpy as np
from numpy.typing import ArrayLike

from spine_gym.arrays import Array, Float32Array, Image
from spine_gym.checks import check_array
from spine_gym.envs.base import RENDER_MODES, SpineEnvBase, checked_actions, spaces
from spine_gym.errors import InputError
from spine_gym.simulation.physics import SinglePhysics
from spine_gym.simulation.plant import Plant
from spine_gym.simulation.scene import Frame
from spine_gym.tasks.episodes import Info


class SpineEnv(SpineEnvBase, gym.Env[Float32Array, Float32Array]):
    """A cable-driven robot on any of the tasks.

    docs/environments.md gives the arguments, actions, observation, reward and episode ends.

    Attributes:
        task: What a policy may know: the nominal robot and the settings.
        dt: The control period, in seconds.
    """

    metadata = {"render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self._setup(render_mode, arguments, SinglePhysics)
        self.observation_space, self.action_space = spaces(self.task)
        self._check_step_limit(_limit_given_to_make())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        if options:
            raise InputError(f"reset takes no options, got {options!r}. Pass them to gym.make.")
        super().reset(seed=seed)
        self._episodes.reset(np.zeros(1, dtype=np.intp), [self.np_random])
        self._started = True
        if self.render_mode == "human":
            self.render()
        observations, info = self._episodes.observe(fresh=np.ones(1, dtype=bool))
        return observations[0], self._own(info)

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        actions = checked_actions(action, (self.task.num_actions,))[None]
        observations, rewards, terminated, truncated, info = self._episodes.step(actions)
        if self.render_mode == "human":
            self.render()
        return observations[0], rewards.item(), terminated.item(), truncated.item(), self._own(info)

    def render(self) -> Any:
        """A (height, width, 3) image in "rgb_array" mode, and otherwise None."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode.")
            return None
        return next(iter(self._draw()), None)

    def capture(self) -> Frame:
        """What `render` would draw now, in a small form that `draw` turns into an image."""
        self._require_reset()
        frame: Frame = self._episodes.frame(0)
        return frame

    def draw(self, frame: Frame) -> Image:
        return self._open_renderer().image(frame)

    def close(self) -> None:
        self._close_renderer()

    @property
    def model(self) -> mujoco.MjModel:
        return self._episodes.physics.model

    @property
    def data(self) -> mujoco.MjData:
        assert isinstance(self._episodes.physics, SinglePhysics)
        return self._episodes.physics.data

    @property
    def state(self) -> Array:
        """A copy of the true state."""
        self._require_reset()
        return np.asarray(self._episodes.current_state()[0])

    @property
    def reference(self) -> Any:
        """This episode's goal: on a tracking task, its `Reference`."""
        self._require_reset()
        return self._episodes.now.references[0]

    @property
    def plant(self) -> Plant:
        """This episode's hidden parameters, for analysis only."""
        self._require_reset()
        plant: Plant = self._episodes.now.plants[0]
        return plant

    def set_state(self, state: ArrayLike) -> None:
        """Move the vertebrae. The rest lengths and the reference clock stay as they are."""
        self._require_reset()
        size = self._episodes.now.state.shape[1]
        self._episodes.set_state(check_array("state", state, size)[None])

    def action_for(self, rest_lengths: ArrayLike) -> Float32Array:
        """The next action whose command is nearest to these rest lengths, in metres."""
        if self.task.actions.mode != "absolute":
            self._require_reset()
        lengths = check_array(
            "rest_lengths", rest_lengths, self.task.spine.num_cables, stacked=True
        )
        return np.asarray(self._episodes.action_for(lengths))

    def _own(self, info: Info) -> dict[str, Any]:
        return {key: values[0] for key, values in self._worded(info).items()}

    def _get_random_state(self) -> Any:
        return self._np_random, self._np_random_seed

    def _set_random_state(self, state: Any) -> None:
        self._np_random, self._np_random_seed = state


def _limit_given_to_make() -> int | None:
    """`gym.make` keeps `max_episode_steps` from the environment, so it is read off the call."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not gym.make.__code__:
        frame = frame.f_back
    return frame.f_locals.get("max_episode_steps") if frame else None
