"""Vector environments for training, of stock tasks and of users' own."""

from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from baselines.environments import Env, make_env, sim_of, task_of
from spine_gym import InputError, SpineVectorEnv
from spine_gym.envs.base import ENV_ARGUMENTS


def make_batch(
    name: str,
    count: int,
    mode: AutoresetMode = AutoresetMode.NEXT_STEP,
    num_threads: int = 0,
    max_episode_steps: int | None = None,
    **options: Any,
) -> Any:
    """Return the native vector environment or, where there are wrappers, one that takes turns.

    Either has `task` and `references`, and gives each observation as one flat row.
    """
    task = task_of(make_env(name, options))
    if task.wrapping.wrappers:
        limit = {"max_episode_steps": max_episode_steps} if max_episode_steps else {}
        return _WrappedBatch([partial(_flat, name, options | limit)] * count, autoreset_mode=mode)
    own = {key: options[key] for key in ENV_ARGUMENTS if key in options}
    own |= {"kind": type(task), "max_episode_steps": max_episode_steps}
    batch = SpineVectorEnv(count, mode, num_threads, **task.arguments | own)
    batch.task.wrapping = task.wrapping
    return batch


class _WrappedBatch(SyncVectorEnv[Any, Any]):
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
