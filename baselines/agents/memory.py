"""An agent's recurrent state: fading averages of what it has seen and done, and a clock."""

from collections.abc import Sequence

import numpy as np


class Memory:
    """Keeps an exponential average of (observation, last action) for each of `spans`, in steps.

    A span of 1 is the step before. The network's input is the present row, and then each
    average's departure from the one before it, which carries the same facts with less overlap.
    With a `clock`, its period in steps, the input ends with the sine and cosine of its phase.
    """

    def __init__(
        self, spans: Sequence[float], clock: float, observations: int, actions: int, count: int = 1
    ) -> None:
        self._gains = 1.0 / np.array(spans, dtype=np.float32)[:, None]
        self._rows = np.zeros((count, 1 + len(spans), observations + actions), dtype=np.float32)
        self._clock, self._steps = clock, np.zeros(count)
        self.size = self.inputs().shape[1]

    def start(self, observations: np.ndarray, where: np.ndarray | slice = slice(None)) -> None:
        self._rows[where] = self._steps[where] = 0.0
        self._rows[where, :, : observations.shape[1]] = observations[where, None]

    def advance(self, observations: np.ndarray, actions: np.ndarray) -> None:
        """`actions` are those that led to `observations`."""
        self._rows[:, 1:] += self._gains * (self._rows[:, :1] - self._rows[:, 1:])
        self._rows[:, 0] = np.concatenate((observations, actions), axis=1)
        self._steps += 1

    def inputs(self) -> np.ndarray:
        rows = self._rows.copy()
        rows[:, 1:] -= self._rows[:, :-1]
        inputs = rows.reshape(len(rows), -1)
        if not self._clock:
            return inputs
        phase = (2 * np.pi * self._steps / self._clock).astype(np.float32)
        return np.column_stack([inputs, np.sin(phase), np.cos(phase)])
