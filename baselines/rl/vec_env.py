"""stable-baselines3's `VecEnv` over the native vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from baselines.rl.batches import make_batch, one_info
from spine_gym import InputError


class SpineVecEnv(VecEnv):
    """`num_envs` environments for SB3. Other keyword arguments go to the environment.

    `env_id` may be a user's MODULE:ID.

    Args:
        stagger: Split the environments into this many groups, and cut each group's first episode
            short by a different amount. A short rollout then covers all of a reference, not one
            moment of it.
        full_info: Put every entry of `info` in each step's dictionaries. By default only the last
            step of an episode has them, which is faster.
        wrap: Wraps the vector environment.

    Attributes:
        batch_info: The latest step's `info`, with a row for each environment.
        terminated: Which episodes that step ended early.
    """

    def __init__(
        self,
        env_id: str,
        num_envs: int,
        *,
        stagger: int = 1,
        full_info: bool = False,
        wrap: Callable[[Any], Any] = lambda env: env,
        **arguments: Any,
    ) -> None:
        self.env = env = wrap(make_batch(env_id, num_envs, AutoresetMode.DISABLED, **arguments))
        self._full_info = full_info
        groups = np.arange(num_envs) % stagger
        whole = env.task.steps / env.task.presentation.action_repeat
        self._first_lengths = whole * (stagger - groups) / stagger
        self._steps_left = self._first_lengths.copy()
        super().__init__(num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {key: env.metadata[key] for key in ("render_modes", "render_fps")}

    def reset(self) -> np.ndarray:
        options = next(filter(None, self._options), None)
        self._reset_options()
        if options:  # As a single environment would answer
            raise InputError(f"reset takes no options, got {options!r}. Pass them to SpineVecEnv.")
        observations, info = self.env.reset(seed=self._seeds)
        self.reset_infos = [one_info(info, index) for index in range(self.num_envs)]
        self._reset_seeds()
        self._steps_left = self._first_lengths.copy()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        self.batch_info, self.terminated = info, terminated
        self._steps_left -= 1
        done = terminated | truncated | (self._steps_left <= 0)
        infos: list[dict[str, Any]] = [
            one_info(info, index) if ended or self._full_info else {}
            for index, ended in enumerate(done.tolist())
        ]
        if done.any():
            fresh, first = self.env.reset(options={"reset_mask": done})
            for index in np.flatnonzero(done).tolist():
                infos[index]["terminal_observation"] = observations[index].copy()
                infos[index]["TimeLimit.truncated"] = not terminated[index]
                self.reset_infos[index] = one_info(first, index)
            observations[done] = fresh[done]
            self._steps_left[done] = np.inf
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The attribute as each environment would have it on its own."""
        values = self.env.get_attr(attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """A new `disturbance_scale` takes effect at each chosen environment's next reset."""
        if attr_name == "disturbance_scale":
            chosen, scales = set(self._get_indices(indices)), self.env.get_attr(attr_name)
            self.env.set_attr(
                attr_name, [value if i in chosen else s for i, s in enumerate(scales)]
            )
        else:
            self._require_all(indices)
            setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "set_wrapper_attr":  # SB3's usual way to run a curriculum
            self.set_attr(args[0], args[1], indices)
            return [True for _ in self._get_indices(indices)]
        self._require_all(indices)
        return [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("these environments are one object. Leave out `indices`.")
