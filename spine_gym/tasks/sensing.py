"""Reads a robot's sensors as its task states them. Observations, rigs and estimators all use it."""

from collections.abc import Mapping

import numpy as np

from spine_gym.arrays import AnyArray, IntArray
from spine_gym.tasks.statements import Sensor


class SensorMap:
    """Turns quantities, such as the state or the tensions, into the fields that read them.

    Attributes:
        sensors: By field.
        quantities: Those that some sensor reads.
    """

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self.sensors = dict(sensors)
        self.quantities = {sensor.quantity for sensor in sensors.values()}
        self._indices = {
            name: (sensor.quantity, _as_index(sensor.entries)) for name, sensor in sensors.items()
        }

    def read(self, quantities: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
        """Return each field, for quantities (..., size). It has no noise, delay or target yet."""
        fields = {}
        for name, (quantity, index) in self._indices.items():
            values = quantities[quantity]
            fields[name] = values[..., index] if type(index) is slice else values.take(index, -1)
        return fields

    def stacked(self, quantities: Mapping[str, AnyArray]) -> AnyArray:
        """Return the entries of every field in turn, for quantities (size, ...)."""
        fields = self._indices.values()
        return np.concatenate([quantities[quantity][index] for quantity, index in fields])

    def add_gradient(self, name: str, gradient: AnyArray, totals: dict[str, AnyArray]) -> None:
        """Add the gradient by one field to the gradient by the quantity that it reads."""
        quantity, index = self._indices[name]
        totals[quantity][..., index] += gradient


def _as_index(entries: IntArray) -> IntArray | slice:
    """A slice is far quicker to read through than a list of entries."""
    entries = np.asarray(entries)
    is_run = len(entries) and entries[0] >= 0 and (np.diff(entries) == 1).all()
    return slice(int(entries[0]), int(entries[-1]) + 1) if is_run else entries
