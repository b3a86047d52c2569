"""Wrappers for training: what the network is given, and the signal that it learns from."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from baselines.agents.memory import Memory
from baselines.rl.settings import TrainingSettings
from baselines.rl.vec_env import SpineVecEnv
from spine_gym.checks import check_choice

_FLOOR = 0.005  # Keeps the logarithm finite when an episode fails, with a reward of zero.


class Shaped(VecEnvWrapper):
    """Turns the reward into the signal that a recipe trains on. `TrainingSettings` has the terms.

    The two other forms of the reward use nothing but the reward itself. `progress_reward` makes
    halving an error worth as much at 40 mm as at 4 mm, and spares the critic from having to learn
    the size of the error. `error_reward` keeps its slope both far from the target and very near it.

    A fall loses the rest of its episode, but discounting hides most of that, hence `failure_cost`.
    A fall is also rare, and so `charges` are put on the stumbles that lead to one.
    """

    def __init__(self, venv: VecEnv, settings: TrainingSettings) -> None:
        super().__init__(venv)
        self._settings, self._batch = settings, cast(SpineVecEnv, venv.unwrapped)
        self._levels = np.full(self.num_envs, np.nan)  # The logarithm of the last reward
        self._actions = np.full((self.num_envs, *(self.action_space.shape or ())), np.nan)
        if settings.charges:
            _first_info(self._batch, "key of charges", list(settings.charges))

    def reset(self) -> VecEnvObs:
        self._levels[:] = self._actions[:] = np.nan
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._change, self._actions[:] = actions - self._actions, actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        settings = self._settings
        rewards = rewards / self._batch.env.task.presentation.action_repeat  # That of one step
        if settings.progress_reward:
            levels = np.log(rewards + _FLOOR)
            rewards, self._levels = np.nan_to_num(levels - self._levels), levels
        if settings.error_reward:
            rewards = -np.sqrt(1 / np.clip(rewards, _FLOOR, 1.0) - 1)
        if settings.smoothness:
            rewards = rewards - settings.smoothness * np.nan_to_num((self._change**2).mean(axis=1))
        rewards = rewards - settings.failure_cost * self._batch.terminated
        for key, (weight, size) in settings.charges.items():
            values = self._batch.batch_info[key].reshape(self.num_envs, -1)
            rewards = rewards - weight * (np.maximum(np.abs(values) - size, 0.0) ** 2).sum(axis=1)
        self._levels[done] = self._actions[done] = np.nan
        return observations, rewards.astype(np.float32), done, infos


class WithMemory(VecEnvWrapper):
    """Replaces each observation with the inputs of a `Memory`."""

    def __init__(self, venv: VecEnv, spans: Sequence[float], clock: float) -> None:
        (observations,), (actions,) = (
            s.shape or () for s in (venv.observation_space, venv.action_space)
        )
        self._memory = Memory(spans, clock, observations, actions, venv.num_envs)
        super().__init__(venv, gym.spaces.Box(-np.inf, np.inf, (self._memory.size,), np.float32))

    def reset(self) -> VecEnvObs:
        self._memory.start(np.asarray(self.venv.reset()))
        return self._memory.inputs()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        first, last, ended = np.asarray(observations), np.array(observations), np.flatnonzero(done)
        for index in ended:
            last[index] = infos[index]["terminal_observation"]
        self._memory.advance(last, self._actions)
        if len(ended):
            for index, inputs in zip(ended, self._memory.inputs()[ended], strict=True):
                infos[index]["terminal_observation"] = inputs
            self._memory.start(first, ended)
        return self._memory.inputs(), rewards, done, infos


class WithCriticInputs(VecEnvWrapper):
    """Adds the entries `keys` of `info` to each observation. The actor must not read them."""

    def __init__(self, venv: VecEnv, keys: Sequence[str]) -> None:
        self._keys, self._batch = keys, cast(SpineVecEnv, venv.unwrapped)
        info = _first_info(self._batch, "entry of critic_inputs", keys)
        self.added = self._columns(info).shape[1]
        size = (venv.observation_space.shape or (0,))[0] + self.added
        super().__init__(venv, gym.spaces.Box(-np.inf, np.inf, (size,), np.float32))

    def _columns(self, info: dict[str, Any]) -> np.ndarray:
        return np.column_stack([info[key] for key in self._keys]).astype(np.float32)

    def _at_reset(self, index: int) -> np.ndarray:
        return np.hstack([self._batch.reset_infos[index][key] for key in self._keys])

    def reset(self) -> VecEnvObs:
        observations = np.asarray(self.venv.reset())
        added = [self._at_reset(index) for index in range(self.num_envs)]
        return np.hstack([observations, added], dtype=np.float32)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        added = self._columns(self._batch.batch_info)
        for index in np.flatnonzero(done).tolist():
            last = infos[index]["terminal_observation"]
            infos[index]["terminal_observation"] = np.append(last, added[index])
            added[index] = self._at_reset(index)
        return np.hstack([np.asarray(observations), added]), rewards, done, infos


def _first_info(batch: SpineVecEnv, what: str, keys: Sequence[str]) -> dict[str, Any]:
    """Return the `info` of a reset, after checking that it has numbers under each of `keys`."""
    info: dict[str, Any] = batch.env.reset(seed=0)[1]
    numeric = [key for key, value in info.items() if value.dtype.kind == "f"]
    for key in keys:
        check_choice(what, key, numeric)
    return info
