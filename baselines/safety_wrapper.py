"""The safety filter as a Gymnasium wrapper, so that an agent can train behind it."""

import copy
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from baselines.controller.safety import SafetyFilter
from spine_gym import InputError, Reference, SpineEnv, Task


class _Passed:
    """The policy behind the filter: it repeats the action that the wrapper was given."""

    action: np.ndarray

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        """It remembers nothing."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return self.action


class SafetyWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Passes each action through the safety filter, as `NAME+filter` does for a policy.

    Put it inside any wrapper that changes the observation or the action. `info["filtered"]` says
    whether a step's action was changed.

    Args:
        settings: The filter's `horizon`, `distance`, `closing`, `slack` and `margin`.
    """

    def __init__(self, env: gym.Env[Any, Any], **settings: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **settings)
        gym.Wrapper.__init__(self, env)
        sim = env.unwrapped
        if not isinstance(sim, SpineEnv) or not isinstance(sim.task, Task):
            raise InputError("SafetyWrapper needs one tracking or Hardware environment.")
        if (env.observation_space, env.action_space) != (sim.observation_space, sim.action_space):
            raise InputError("put SafetyWrapper inside the wrappers that change the spaces.")
        if not sim.task.presentation.is_plain:
            raise InputError(
                "SafetyWrapper needs an environment without features or action_repeat."
            )
        self._sim, self._settings, self._passed = sim, settings, _Passed()
        self._filter = SafetyFilter(copy.deepcopy(sim.task), self._passed, **settings)
        self._observation: np.ndarray | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if (
            self._filter.task.uncertainty != self._sim.task.uncertainty
        ):  # A curriculum has moved on.
            self._filter = SafetyFilter(
                copy.deepcopy(self._sim.task), self._passed, **self._settings
            )
        self._filter.reset(self._sim.reference, np.random.default_rng(0))
        self._observation, self._step = observation.copy(), 0
        return observation, info | {"filtered": False}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise gym.error.ResetNeeded("call reset() first.")
        self._passed.action, before = action, self._filter.filtered_steps
        safe = self._filter.act(self._observation, self._step)
        observation, reward, terminated, truncated, info = self.env.step(safe)
        self._observation, self._step = observation.copy(), self._step + 1
        info = info | {"filtered": self._filter.filtered_steps > before}
        return observation, reward, terminated, truncated, info
