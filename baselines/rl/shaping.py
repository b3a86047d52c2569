"""A training signal from which agents learn faster than from the reward itself."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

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
