"""The sensors' noise. Each episode has its own, which follows from its plant's seed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.compiled import compiled
from spine_gym.plant.draws import Plant, Stream


@dataclass(frozen=True, eq=False)
class NoiseSource:
    """Normal noise on some entries of the observation. The last three have one entry for each.

    Attributes:
        stream: The plant's source of randomness, from which each step takes `width` draws.
        draws: Which of those draws the entry gets.
        columns: Where the entry is in the observation.
        deviations: What the draw is multiplied by, in the entry's SI units.
    """

    stream: Stream
    width: int
    draws: IntArray
    columns: IntArray
    deviations: Array

    def also_in(self, columns: IntArray, like: IntArray) -> "NoiseSource":
        """Return the source in which `columns` have the very noise that the columns `like` have."""
        is_kept = ~np.isin(self.columns, columns)
        copies, originals = np.nonzero(like[:, None] == self.columns)
        return replace(
            self,
            draws=np.append(self.draws[is_kept], self.draws[originals]),
            columns=np.append(self.columns[is_kept], columns[copies]),
            deviations=np.append(self.deviations[is_kept], self.deviations[originals]),
        )


class NoiseDraws:
    """One episode's noise. Its rows are the same however many are drawn at a time."""

    def __init__(self, sources: Sequence[NoiseSource], bias: Array | None, plant: Plant) -> None:
        self._sources = sources
        self._generators = [plant.generator(source.stream) for source in sources]
        self._bias = bias

    def fill(self, table: Array) -> None:
        """Write the noise of the next steps, with a row for each."""
        start = np.zeros(table.shape[1]) if self._bias is None else self._bias
        if not self._sources:
            table[:] = start
        for source, generator in zip(self._sources, self._generators, strict=True):
            entries = source.draws, source.columns, source.deviations
            _add_noise(table, start, generator, source.width, *entries)
            start = start[:0]


@partial(compiled, boundscheck=False, nogil=True)
def _add_noise(
    table: Array,
    start: Array,
    generator: np.random.Generator,
    width: int,
    draws: IntArray,
    columns: IntArray,
    deviations: Array,
) -> None:
    """Each row is first set to `start`, unless that is empty.

    Compiled code draws the same numbers as NumPy does, in half the time.
    """
    normals = np.empty(width)
    for row in range(len(table)):
        for place in range(len(start)):
            table[row, place] = start[place]
        for draw in range(width):
            normals[draw] = generator.standard_normal()
        for entry in range(len(columns)):
            # Unsigned indices spare the test for a negative one.
            column = np.uintp(columns[entry])
            table[row, column] += normals[np.uintp(draws[entry])] * deviations[entry]
