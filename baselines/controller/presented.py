"""Runs a policy that was made for `features` or `action_repeat` on the task's own interface."""

from typing import Any

import numpy as np

from baselines.contract.policy import FEATURES_GIVEN, LastGood, Policy, declared
from spine_gym.envs.base import checked_actions
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.feature_map import feature_map_of, in_feature_mode
from spine_gym.tasks.presentation import Presentation


class Presented:
    """Does for one policy what an environment with those arguments would do.

    So its episodes are scored step by step like any other policy's, and a `Rig` can run it. It has
    the policy's attributes. Where the environment does the work, it only says what was given.
    """

    def __init__(self, task: BaseTask, policy: Policy, presentation: Presentation) -> None:
        self.policy = policy
        self.feature_map = None
        self.action_repeat = 1 if presentation.is_applied else presentation.action_repeat
        if presentation.features:
            self.given = ", with ".join(filter(None, (declared(policy)["given"], FEATURES_GIVEN)))
            self.needs_all_sensors = True
        if presentation.features and not presentation.is_applied:
            task = in_feature_mode(task, getattr(policy, "action_mode", None))
            self.feature_map = feature_map_of(task)
            self.action_mode: str = task.actions.mode
        self._last_good = LastGood()
        self._held: Any = None  # The policy's action or, with features, the motors' speeds
        self._steps_left = 0  # For which that is kept

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "policy":
            raise AttributeError(name)
        return getattr(self.policy, name)

    def reset(self, reference: Any, rng: np.random.Generator) -> None:
        self.policy.reset(reference, rng)
        self._steps_left = 0

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        if self.feature_map:
            observation = self._last_good(observation, step)
        if step == 0 or self._steps_left == 0:
            self._held = self._decide(observation, step)
            self._steps_left = self.action_repeat
        self._steps_left -= 1
        if self.feature_map is None:
            return self._held
        actions = self.feature_map.actions(np.atleast_2d(observation), self._held)
        return np.reshape(actions, (*observation.shape[:-1], -1))

    def _decide(self, observation: np.ndarray, step: int) -> Any:
        if self.feature_map is None:
            return self.policy.act(observation, step)
        inputs, frame = self.feature_map.inputs(np.atleast_2d(observation))
        batch_shape = observation.shape[:-1]
        outputs = self.policy.act(inputs.reshape(*batch_shape, -1), step)
        outputs = checked_actions(outputs, (*batch_shape, len(self.feature_map.gains)))
        return self.feature_map.speeds(np.atleast_2d(np.clip(outputs, -1.0, 1.0)), frame)
