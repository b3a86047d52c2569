"""Trains an agent on the features that its task states, with motor speeds for its actions."""

from typing import Any

import gymnasium as gym
import numpy as np

from baselines.agents.lens import Lens
from baselines.rl.batches import BatchWrapper


class FocusedBatch(BatchWrapper):
    """Shows the environments through a lens. They may not reset by themselves.

    Attributes:
        hold: For how many steps an action is kept. The reward is the mean over those steps.
    """

    def __init__(self, env: Any, lens: Lens, hold: int) -> None:
        super().__init__(env)
        self._lens, self.hold = lens, hold
        self.single_observation_space = gym.spaces.Box(-np.inf, np.inf, (lens.size,), np.float32)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._seen, info = self.env.reset(seed=seed, options=options)
        return self._inputs(), info

    def step(self, actions: Any) -> Any:
        speeds, total = self._lens.speeds(actions, self._frame), np.zeros(self.num_envs)
        failed, over = np.zeros((2, self.num_envs), bool)
        for left in reversed(range(self.hold)):
            self._seen, rewards, terminated, truncated, info = self.env.step(
                self._lens.actions(self._seen, speeds)
            )
            is_live = ~(failed | over)
            total += rewards * is_live
            failed, over = failed | (terminated & is_live), over | (truncated & is_live)
            if left and (ended := terminated | truncated).any():  # The others must go on.
                self._seen = self.env.reset(options={"reset_mask": ended})[0]
        return self._inputs(), total / self.hold, failed, over, info

    def _inputs(self) -> np.ndarray:
        inputs, self._frame = self._lens.inputs(self._seen)
        return np.asarray(inputs)
