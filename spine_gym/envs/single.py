"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import mujoco
import numpy as np
from numpy.typing import ArrayLike

from spine_gym._checks import check_array
from spine_gym._types import Array, Float32Array
from spine_gym.envs.base import RENDER_MODES, SpineEnvBase, spaces
from spine_gym.envs.episodes import Episodes, model_for
from spine_gym.envs.plant import Plant
from spine_gym.envs.reference import Reference
from spine_gym.errors import InputError
from spine_gym.simulation.physics import SinglePhysics


class SpineEnv(SpineEnvBase, gym.Env[Float32Array, Float32Array]):
    """A tensegrity spine that tracks a reference by changing its cables' rest lengths.

    docs/environments.md gives the arguments, actions, observation, reward and episode ends.

    Attributes:
        task: What a policy may know: the nominal spine and the settings.
        dt: The control period, in seconds.
    """

    metadata = {"render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self._setup(render_mode, arguments)
        self.observation_space, self.action_space = spaces(self.task)

    def _make_episodes(self) -> Episodes:
        physics = SinglePhysics(self.task.spine, model_for(self.task))
        return Episodes(self.task, physics)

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
        return self._episodes.observe(fresh=True)

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        observation, reward, terminated, truncated, info = self._episodes.step(action)
        if self.render_mode == "human":
            self.render()
        return observation, float(reward), bool(terminated), truncated, info

    def render(self) -> Any:
        """A (480, 640, 3) image in "rgb_array" mode, and otherwise None."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode.")
            return None
        return next(iter(self._draw()), None)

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
        if not self._episodes.physics.warnings():  # After a divergence, keep the last good one.
            self._episodes.sense()  # The caller may have changed or stepped `data`.
        return self._episodes.state.copy()

    @property
    def reference(self) -> Reference:
        """This episode's planned motion."""
        self._require_reset()
        return self._episodes.references[0]

    @property
    def plant(self) -> Plant:
        """This episode's hidden parameters, for analysis only."""
        self._require_reset()
        return self._episodes.plants[0]

    def set_state(self, state: ArrayLike) -> None:
        """Move the vertebrae. The rest lengths and the reference clock stay as they are."""
        self._require_reset()
        self._episodes.set_state(check_array("state", state, len(self._episodes.state)))

    def action_for(self, rest_lengths: ArrayLike) -> Float32Array:
        """The next action whose command is nearest to these rest lengths, in metres."""
        if self.task.actions.mode != "absolute":
            self._require_reset()
        lengths = check_array(
            "rest_lengths", rest_lengths, self.task.spine.num_cables, stacked=True
        )
        return self.task.actions.action(lengths, self._episodes.origin())
