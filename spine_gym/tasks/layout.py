"""The layout, scaling and noise of an observation."""

from collections import namedtuple
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from spine_gym.arrays import AnyArray, Array, Float32Array
from spine_gym.compiled import compiled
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


class Decoded(Protocol):
    """What `Layout.decode` gives: each field of an observation as an attribute, in SI units."""

    def __getattr__(self, name: str) -> Array: ...

    def __iter__(self) -> Iterator[Array]: ...


class Layout:
    """Turns values in SI units into an observation, and back.

    Attributes:
        fields: Each field's slice of the observation, in order.
        offset: For each entry of the observation, as are `scale` and `noise`.
    """

    def __init__(self, fields: dict[str, Field], readings: Sequence[Any] = ()) -> None:
        """`decode` returns the named tuple among `readings` that has these fields, if one has."""
        self.fields: dict[str, slice] = {}
        self.size = 0
        for name, field in fields.items():
            self.fields[name] = slice(self.size, self.size + field.size)
            self.size += field.size
        self.offset, self.scale, self.noise = (
            np.concatenate([np.full(f.size, getattr(f, part), float) for f in fields.values()])
            for part in ("offset", "scale", "noise")
        )
        self._readings = next((kind for kind in readings if kind._fields == tuple(fields)), None)

    def decode(self, observation: np.ndarray) -> Any:
        """Return the fields in SI units, as a named tuple. Any noise is still in them."""
        values = observation * self.scale + self.offset
        readings = self._readings or _readings_type(tuple(self.fields))
        return readings(*[values[..., part] for part in self.fields.values()])

    def encode(self, values: dict[str, Array], noise: AnyArray | None = None) -> Float32Array:
        """Return observations (N, size), from each field's values (N, field size)."""
        try:
            rows = np.concatenate([values[name] for name in self.fields], 1)
            rows = rows.reshape(len(rows), self.size)
        except (KeyError, ValueError):
            wanted = {name: part.stop - part.start for name, part in self.fields.items()}
            found = {name: np.shape(value) for name, value in values.items()}
            raise InputError(
                f"an observation needs a row for each robot in each of its fields, whose sizes "
                f"are {wanted}. These were given: {found}."
            ) from None
        assert noise is None or noise.shape == rows.shape
        return _scaled(rows, noise, self.offset, self.scale)


@partial(compiled, boundscheck=False)  # `encode` has checked the shapes.
def _scaled(rows: Array, noise: AnyArray | None, offset: Array, scale: Array) -> Float32Array:
    observations = np.empty(rows.shape, np.float32)
    for row in range(len(rows)):
        for entry in range(len(offset)):
            value = rows[row, entry] - offset[entry]
            if noise is not None:
                value += noise[row, entry]
            observations[row, entry] = min(max(value / scale[entry], -BOUND), BOUND)
    return observations


@cache
def _readings_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Readings", names, rename=True)
