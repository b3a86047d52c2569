"""A short reference that moves along with the present, so that a run needs no end."""

import math
from collections.abc import Callable

import numpy as np

from spine_gym.arrays import Array

REPLAN_PERIOD = 0.1  # s
_BEHIND = 2  # Rows that a window keeps of the past, which the estimator and the rates need
_SMOOTHING = 0.05  # s: of each of three filters between a goal and the target


class Window:
    """The rows of a target from just before the present to some way ahead.

    Attributes:
        values: (steps + 1, size)
        step: The row that stands for the present.
    """

    def __init__(self, start: Array, period: float, ahead: int) -> None:
        self._period, self._interval = period, max(round(REPLAN_PERIOD / period), 1)
        self.steps, self.step = _BEHIND + self._interval + ahead, 0
        self.values = np.tile(start, (self.steps + 1, 1))
        self._filters = np.tile(start, (self.steps + 1, 4, 1))  # A ramp, and the filters after it
        self._first = 0  # How many steps have come before the first row

    @property
    def is_due(self) -> bool:
        """Whether the window must move on before the next step."""
        return self.step >= _BEHIND + self._interval

    def along(self, whole: Array) -> int:
        """Move on along given rows, holding the last. Returns by how many steps it has moved."""
        shift = self._shift()
        self.values = whole.take(self._first + np.arange(self.steps + 1), 0, mode="clip")
        return shift

    def towards(self, goal: Array, seconds: Callable[[Array], float]) -> int:
        """Move on, and plan a smooth way to a goal. Returns by how many steps it has moved.

        `seconds` gives the least time that a change of the values may take.
        """
        shift, gain = self._shift(), -math.expm1(-self._period / _SMOOTHING)
        self._filters = filters = np.roll(self._filters, -shift, axis=0)
        for row in range(self.step + 2, self.steps + 1):  # The next row has been announced already.
            own = filters[row - 1].copy()
            own[0] += (goal - own[0]) * self._period / max(seconds(goal - own[0]), self._period)
            for stage in (1, 2, 3):
                own[stage] += gain * (own[stage - 1] - own[stage])
            filters[row] = own
        self.values = filters[:, -1].copy()
        return shift

    def _shift(self) -> int:
        shift = max(self.step - _BEHIND, 0)
        self.step, self._first = self.step - shift, self._first + shift
        return shift
