"""Vector environments for training, of stock tasks and of users' own."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from baselines.environments import Env, make_env, sim_of, task_of
from spine_gym import InputError, SpineVectorEnv
from spine_gym.envs.base import ENV_ARGUMENTS
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS


def make_batch(
    name: str,
    count: int,
    mode: AutoresetMode = AutoresetMode.NEXT_STEP,
    num_threads: int = 0,
    max_episode_steps: int | None = None,
    engine: str = "mujoco",
    native: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Return the native vector environment or, where there are wrappers, one that takes turns.

    Either has `task`, `states` and `references`, and gives each observation as one flat row.
    `native` has arguments for the native one alone, which a user's entry point need not take.
    """
    task = task_of(make_env(name, options))
    if task.wrapping.wrappers:
        if engine != "mujoco":
            raise InputError(
                f"{name} has wrappers, which act on one environment at a time, and the compiled "
                "engine runs many at once. Use engine='mujoco', or subclass the task instead."
            )
        limit = {"max_episode_steps": max_episode_steps} if max_episode_steps else {}
        return _WrappedBatch([partial(_flat, name, options | limit)] * count, autoreset_mode=mode)
    own = {key: getattr(task.presentation, key) for key in PRESENTATION_ARGUMENTS}
    own |= {key: options[key] for key in ENV_ARGUMENTS if key in options}
    own |= {"kind": type(task), "max_episode_steps": max_episode_steps, "engine": engine}
    batch = SpineVectorEnv(count, mode, num_threads, **task.arguments | own | (native or {}))
    batch.task.wrapping = task.wrapping
    batch.task.env_id = task.env_id
    return batch


def quickest_engine(name: str, options: dict[str, Any]) -> str:
    """Return "compiled" if that engine can run the task. A short trial shows whether it can."""
    try:
        batch = make_batch(name, 1, engine="compiled", **options)
        batch.reset(seed=0)
        batch.step(np.zeros(batch.action_space.shape))
    except InputError:
        return "mujoco"
    return "compiled"


def one_info(info: dict[str, Any], index: int) -> dict[str, Any]:
    return {
        key: one_info(value, index) if isinstance(value, dict) else value[index]
        for key, value in info.items()
        if not key.startswith("_")
    }


class BatchWrapper(gym.vector.VectorWrapper):
    """A wrapper that passes on `task` and the other attributes of our vector environments."""

    env: Any

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)


class _WrappedBatch(SyncVectorEnv):
    @property
    def states(self) -> np.ndarray:
        return np.array([sim_of(env).state for env in self.envs])

    @property
    def task(self) -> Any:
        return task_of(self.envs[0])

    @property
    def references(self) -> tuple[Any, ...]:
        return tuple(sim_of(env).reference for env in self.envs)


def _flat(name: str, options: dict[str, Any]) -> Env:
    env = make_env(name, options)
    if not isinstance(env.action_space, gym.spaces.Box) or len(env.action_space.shape) != 1:
        raise InputError(f"training needs a row of continuous actions, not {env.action_space}.")
    return gym.wrappers.FlattenObservation(env)
