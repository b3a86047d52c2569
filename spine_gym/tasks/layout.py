"""The layout, scaling and noise of an observation."""

from collections import namedtuple
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from spine_gym.arrays import Array, Float32Array
from spine_gym.errors import InputError

BOUND = 100.0


class Field(NamedTuple):
    """One part of an observation, which holds (value + noise - offset) / scale.

    Attributes:
        size: The number of entries.
        offset: One number, or one for each entry, as is `scale`.
        noise: The standard deviation of the sensor's noise, in the value's units.
    """

    size: int
    offset: Array | float = 0.0
    scale: Array | float = 1.0
    noise: float = 0.0


class Layout:
    """Turns values in SI units into an observation, and back.

    Attributes:
        fields: Each field's slice of the observation, in order.
        offset: For each entry of the observation, as are `scale` and `noise`.
        readings: The named tuple that `decode` returns, or None if the fields are a user's own.
    """

    def __init__(self, fields: dict[str, Field], readings: Sequence[Any] = ()) -> None:
        """`readings` are the named tuples of the task's stock observations."""
        self.fields: dict[str, slice] = {}
        self.size = 0
        for name, field in fields.items():
            self.fields[name] = slice(self.size, self.size + field.size)
            self.size += field.size
        self.offset, self.scale, self.noise = (
            np.concatenate([np.full(f.size, getattr(f, part), float) for f in fields.values()])
            for part in ("offset", "scale", "noise")
        )
        self.readings = next((kind for kind in readings if kind._fields == tuple(fields)), None)
        # NumPy is about twice as quick on one row when it has nothing to broadcast.
        self._offset_row, self._scale_row = self.offset[None], self.scale[None]
        self._bounds = np.full((1, self.size), -BOUND), np.full((1, self.size), BOUND)

    def decode(self, observation: np.ndarray) -> Any:
        """Return the fields in SI units, as a named tuple. Any noise is still in them."""
        values = observation * self.scale + self.offset
        readings = self.readings or _readings_type(tuple(self.fields))
        return readings(*[values[..., part] for part in self.fields.values()])

    def encode(self, values: dict[str, Array], noise: Array | None = None) -> Float32Array:
        """Return observations (N, size), from each field's values (N, field size)."""
        try:
            rows = np.concatenate([values[name] for name in self.fields], 1)
            rows = rows - self._offset_row
        except (KeyError, ValueError):
            wanted = {name: part.stop - part.start for name, part in self.fields.items()}
            found = {name: np.shape(value) for name, value in values.items()}
            raise InputError(
                f"an observation needs a row for each robot in each of its fields, whose sizes "
                f"are {wanted}. These were given: {found}."
            ) from None
        if noise is not None:
            rows += noise
        rows /= self._scale_row
        return np.minimum(np.maximum(rows, self._bounds[0]), self._bounds[1]).astype(np.float32)


@cache
def _readings_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Readings", names, rename=True)
