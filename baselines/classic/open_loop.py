"""Policies that use no feedback."""

import numpy as np

from baselines.contract.policy import Needs
from baselines.controller.base import Controller
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.tasks.tracking.observations import Measurement


class _OpenLoop(Controller):
    _needs = Needs(("tracking",), ("action",))
    cpu_seconds = 0.0
    is_open_loop = True

    def make_shared_estimator(self, reference: Reference) -> None:
        """It reads no state, so it needs no estimate of one."""


class IsOpenLoop(_OpenLoop):
    """Plays the inverse-statics rest lengths of the current target."""

    _plans_true_lengths = True

    def command(self, measured: Measurement, step: int) -> Array:
        return self.feedforward[step]


class Hold(_OpenLoop):
    """Keeps the rest lengths with which the episode starts."""

    given = "nothing"

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._start = self.feedforward[0]

    def command(self, measured: Measurement, step: int) -> Array:
        return np.asarray(self._start)


class RandomActions:
    """Draws each action uniformly."""

    given, cpu_seconds = "nothing", 0.0
    is_open_loop = True

    def __init__(self, task: Task) -> None:
        self._size, self._space = task.num_actions, task.wrapping.action_space

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self._rng = rng
        if self._space is not None:
            self._space.seed(int(rng.integers(2**32)))

    def follow(self, reference: Reference, shift: int) -> None:
        """It ignores the reference."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        if self._space is not None:
            return np.asarray(self._space.sample())
        return self._rng.uniform(-1.0, 1.0, self._size).astype(np.float32)
