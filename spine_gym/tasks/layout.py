"""The layout and scaling of an observation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spine_gym.arrays import Array, Float32Array

BOUND = 100.0


class Layout:
    """observation = (value - offset) / scale, field by field. `fields` has each one's slice.

    Args:
        readings: The named tuple that `decode` returns.
        offsets_and_scales: Those of each of its fields, in order.
    """

    def __init__(
        self, readings: Callable[..., Any], offsets_and_scales: dict[str, tuple[Array, Array]]
    ) -> None:
        self._readings = readings
        offsets, scales = zip(*offsets_and_scales.values(), strict=True)
        self.offset, self.scale = np.concatenate(offsets), np.concatenate(scales)
        self.size = len(self.scale)
        self.fields: dict[str, slice] = {}
        start = 0
        for name, offset in zip(offsets_and_scales, offsets, strict=True):
            self.fields[name] = slice(start, start := start + len(offset))

    def decode(self, observation: np.ndarray) -> Any:
        """The fields in SI units. Noise, where the task has any, is included."""
        values = observation * self.scale + self.offset
        return self._readings(*[values[..., part] for part in self.fields.values()])

    def encode(self, values: Array) -> Float32Array:
        scaled = (values - self.offset) / self.scale
        return np.minimum(np.maximum(scaled, -BOUND), BOUND).astype(np.float32)
