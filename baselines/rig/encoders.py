"""Holds a rig's encoders against the commands that its motors were given."""

import math
from collections import deque

import numpy as np

from spine_gym import Task
from spine_gym.arrays import Array, BoolArray

_TOLERANCE = 0.015  # In travels: an encoder that is this near to a command agrees with it
_STALL_SECONDS = 0.08  # Beyond the motors' stated delay and lag


class Encoders:
    """A motor can only be where it last agreed with its command, or where it has been sent since.

    Attributes:
        positions: The latest readings, with NaN for any that is missing or has strayed.
        strayed: Whether each is outside that range.
        stalled: Whether each motor has stayed where it is, while told to go elsewhere.
    """

    def __init__(self, task: Task, command: Array) -> None:
        ranges, self._limits = task.uncertainty, task.actions
        self._tolerance = _TOLERANCE * task.structure.travel
        steps = ranges.delay_steps + math.ceil((_STALL_SECONDS + 2 * ranges.motor_lag[1]) / task.dt)
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=max(steps, 2) + 1)
        self._sent = deque([command], maxlen=max(steps, 2) + 1)
        self.positions, self._low, self._high = np.nan * command, command, command
        self.strayed = self.stalled = np.zeros(len(command), bool)

    def read(self, readings: Array, command: Array, may_wander: bool) -> None:
        """With `may_wander`, as in a pause, the motors may be anywhere within their limits."""
        self._sent.append(command)
        low, high = np.min(self._sent, axis=0), np.max(self._sent, axis=0)
        agrees = np.abs(readings - command) < self._tolerance
        self._low = np.where(agrees, low, np.minimum(self._low, low))
        self._high = np.where(agrees, high, np.maximum(self._high, high))
        low, high = (self._limits.low, self._limits.high) if may_wander else (self._low, self._high)
        is_outside = np.abs(readings - np.clip(readings, low, high)) >= self._tolerance
        self.strayed = is_outside | (self.strayed & np.isnan(readings))
        self.positions = np.where(self.strayed, np.nan, readings)
        if not np.isnan(self.positions).all():
            self._recent.append((self.positions, command - self.positions))
        self.stalled = self._stalled()

    def trust(self, command: Array) -> None:
        """Take the latest readings as true. The command will now move to meet them."""
        self._low, self._high = np.fmin(self.positions, command), np.fmax(self.positions, command)

    def are_at(self, command: Array) -> bool:
        return not (np.abs(self.positions - command) >= self._tolerance).any()

    def _stalled(self) -> BoolArray:
        if len(self._recent) != self._recent.maxlen:
            return np.zeros(len(self.positions), bool)
        positions, gaps = map(np.array, zip(*self._recent, strict=True))
        least = (gaps * np.sign(gaps[-1])).min(axis=0)
        return np.asarray((least >= self._tolerance) & (np.ptp(positions, axis=0) < least / 10))
