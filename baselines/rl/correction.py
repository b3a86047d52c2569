"""Trains an agent whose actions are corrections to those of a controller."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.agents.correction import corrected
from baselines.contract.policy import Policy
from baselines.rl.batches import BatchWrapper


class CorrectedBatch(BatchWrapper):
    """Runs a controller in each environment, and adds its action to the observation.

    A controller that has the methods `reset_batch(ids, references)` and
    `act_batch(ids, observations, steps)` runs them all at once. Of any other, each environment has
    its own. The environments may not reset by themselves.

    Args:
        size: The correction that an action of 1 stands for.
    """

    def __init__(self, env: Any, make_controller: Callable[[], Policy], size: float) -> None:
        super().__init__(env)
        first, self._size = make_controller(), size
        is_batched = hasattr(type(first), "act_batch")
        self._controllers: Any = (
            first if is_batched else _OneForEach(first, make_controller, env.num_envs)
        )
        inputs = env.single_observation_space.shape[0] + env.single_action_space.shape[0]
        self.single_observation_space = gym.spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
        self._steps = np.zeros(env.num_envs, dtype=np.intp)
        self._planned = np.zeros(env.action_space.shape, dtype=np.float32)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=copy.copy(options))
        ids = np.flatnonzero((options or {}).get("reset_mask", np.ones(self.num_envs)))
        references = self.env.references
        self._controllers.reset_batch(ids, [references[index] for index in ids])
        self._steps[ids] = 0
        return self._seen(observations, ids), info

    def step(self, actions: Any) -> Any:
        observations, *outcome = self.env.step(corrected(self._planned, actions, self._size))
        self._steps += 1
        return self._seen(observations, np.arange(self.num_envs)), *outcome

    def _seen(self, observations: np.ndarray, ids: np.ndarray) -> np.ndarray:
        self._planned[ids] = self._controllers.act_batch(ids, observations[ids], self._steps[ids])
        return np.hstack([observations, self._planned])


class _OneForEach:
    def __init__(self, first: Policy, make: Callable[[], Policy], count: int) -> None:
        self._policies = [first, *(make() for _ in range(count - 1))]
        self._rng = np.random.default_rng(0)

    def reset_batch(self, ids: np.ndarray, references: list[Any]) -> None:
        for index, reference in zip(ids, references, strict=True):
            self._policies[index].reset(copy.deepcopy(reference), self._rng)

    def act_batch(self, ids: np.ndarray, observations: np.ndarray, steps: np.ndarray) -> list[Any]:
        cases = zip(ids, observations, steps.tolist(), strict=True)
        return [self._policies[index].act(observation, step) for index, observation, step in cases]
