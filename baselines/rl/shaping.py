"""Wrappers for training: what the network is given, and the signal that it learns from."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from baselines.agents.memory import Memory
from baselines.rl.vec_env import SpineVecEnv
from spine_gym.checks import check_choice

_FLOOR = 0.005  # Keeps the logarithm finite when an episode fails, with a reward of zero.


class ProgressReward(VecEnvWrapper):
    """Replaces the reward with the step's change in its logarithm.

    The logarithm makes halving an error worth as much at 40 mm as at 4 mm, where the reward itself
    is nearly flat. Taking the change is potential-based shaping, and spares the critic from having
    to learn the size of the error. It uses nothing but the reward.
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._last = np.full(self.num_envs, np.nan)

    def reset(self) -> VecEnvObs:
        self._last[:] = np.nan
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        level = np.log(rewards + _FLOOR)
        progress = np.nan_to_num(level - self._last)
        self._last = np.where(done, np.nan, level)
        return observations, progress.astype(np.float32), done, infos


class ErrorReward(VecEnvWrapper):
    """Replaces a reward r in (0, 1] with -√(1 / r - 1).

    A tracking reward is 1 / (1 + error / 2 mm), so this is minus the square root of the error. It
    keeps its slope both far from the target and very near it. It uses nothing but the reward.
    """

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        return observations, -np.sqrt(1 / np.clip(rewards, _FLOOR, 1.0) - 1), done, infos


class SmoothActions(VecEnvWrapper):
    """Takes `weight` times the mean squared change of action off the reward."""

    def __init__(self, venv: VecEnv, weight: float) -> None:
        super().__init__(venv)
        self._weight, self._last = (
            weight,
            np.full((self.num_envs, *(self.action_space.shape or ())), np.nan),
        )

    def reset(self) -> VecEnvObs:
        self._last[:] = np.nan
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._charge = self._weight * np.nan_to_num(np.mean((actions - self._last) ** 2, axis=1))
        self._last[:] = actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        self._last[done] = np.nan
        return observations, (rewards - self._charge).astype(np.float32), done, infos


class FailureCost(VecEnvWrapper):
    """Takes `cost` off the reward of a step that fails.

    A fall loses the rest of the episode, but discounting hides all except the next second of that.
    """

    def __init__(self, venv: VecEnv, cost: float) -> None:
        super().__init__(venv)
        self._cost = cost

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        failed = done.copy()
        failed[done] = [not infos[i]["TimeLimit.truncated"] for i in np.flatnonzero(done)]
        return observations, (rewards - self._cost * failed).astype(np.float32), done, infos


class Charges(VecEnvWrapper):
    """Takes weight × (|value| - size)² off the reward, for each value in `info` beyond its size.

    A fall is rare, and so it teaches little. The stumbles that lead to one are far more common.
    """

    def __init__(self, venv: VecEnv, charges: dict[str, Sequence[float]]) -> None:
        super().__init__(venv)
        self._charges, self._batch = charges, cast(SpineVecEnv, venv.unwrapped)
        _first_info(self._batch, "key of charges", list(charges))

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        for key, (weight, size) in self._charges.items():
            values = self._batch.batch_info[key].reshape(self.num_envs, -1)
            rewards = rewards - weight * (np.maximum(np.abs(values) - size, 0.0) ** 2).sum(axis=1)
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
