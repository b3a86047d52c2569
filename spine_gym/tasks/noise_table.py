"""Holds the sensors' noise for many episodes at once."""

from collections.abc import Sequence

import numpy as np

from spine_gym.arrays import AnyArray, Array, IntArray
from spine_gym.plant.draws import Plant
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.noise import NoiseDraws
from spine_gym.threads import in_batches

_MOST_WHOLE_ENTRIES = 4_000_000  # Above this, whole episodes would take too much memory.
_BLOCK_STEPS = 101


class NoiseTable:
    """It holds whole episodes if they are few, and otherwise a block of steps of each.

    Blocks are in single precision, as observations are, which halves the traffic to memory.
    A task that replaces `sensor_noise` can only give whole episodes.
    """

    def __init__(self, task: BaseTask, count: int, threads: int) -> None:
        self._threads = threads
        self._shape = (count, task.steps + 1, task.observations.size)
        is_small = np.prod(self._shape) <= _MOST_WHOLE_ENTRIES or task.steps < _BLOCK_STEPS
        self._has_own_noise = type(task).sensor_noise is not BaseTask.sensor_noise
        self._is_whole = is_small or count == 1 or self._has_own_noise
        if not self._is_whole:
            self._shape = (count, _BLOCK_STEPS, task.observations.size)
        self._table: AnyArray | None = None  # It stays None while no episode has any noise.
        self._draws: dict[int, NoiseDraws] = {}
        self._first_steps = np.zeros(count, dtype=np.intp)  # Of each block
        self._robots = np.arange(count)

    def start(self, task: BaseTask, ids: IntArray, plants: Sequence[Plant]) -> None:
        """Give the episodes `ids` the noise of these plants."""
        if self._has_own_noise:
            for index, plant in zip(ids.tolist(), plants, strict=True):
                noise = task.sensor_noise(plant)
                if noise is not None or self._table is not None:
                    self._allocated()[index] = 0.0 if noise is None else noise
            return
        sources = task.noise_sources()
        biases = [task.sensor_bias(plant) for plant in plants]
        if self._table is None and not sources and all(bias is None for bias in biases):
            return
        self._allocated()
        for index, bias, plant in zip(ids.tolist(), biases, plants, strict=True):
            self._draws[index] = NoiseDraws(sources, bias, plant)
        self._first_steps[ids] = 0
        self._fill(ids)

    def at(self, steps: IntArray) -> Array | None:
        """Return the noise (N, size) at each episode's present step, or None if there is none."""
        if self._table is None:
            return None
        if len(steps) == 1:  # A view of the row is far quicker than a gather.
            return self._table[:, steps.item()]
        if not self._is_whole:
            spent = np.flatnonzero(steps >= self._first_steps + _BLOCK_STEPS)
            self._first_steps[spent] += _BLOCK_STEPS
            self._fill(spent)
        rows = steps - self._first_steps
        if rows.min() == rows.max():
            return self._table[:, rows[0]]
        return np.asarray(self._table[self._robots, rows])

    def _allocated(self) -> AnyArray:
        if self._table is None:
            count, steps, size = self._shape
            if self._is_whole:
                self._table = np.zeros(self._shape)
            else:  # One step's rows lie together in memory.
                self._table = np.zeros((steps, count, size), np.float32).swapaxes(0, 1)
        return self._table

    def _fill(self, ids: IntArray) -> None:
        table = self._allocated()

        def fill(batch: slice) -> None:
            for index in ids[batch].tolist():
                if index in self._draws:
                    self._draws[index].fill(table[index])

        in_batches(fill, len(ids), self._threads)
        if self._is_whole:
            self._draws.clear()  # A snapshot then has no generators to copy.
