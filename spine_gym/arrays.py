"""Array aliases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.intp]
AnyArray = NDArray[Any]
BoolArray = NDArray[np.bool_]
Image = NDArray[np.uint8]


def constant(value: float) -> Array:
    """Return a number in the form that NumPy combines with a small array most quickly.

    A step of one environment is dozens of such operations, and a Python float makes each a third
    slower. For the same reason, a vector that meets a row in each step is kept as a row, (1, n).
    """
    return np.array(value, dtype=np.float64)


def all_finite(values: AnyArray) -> bool:
    """Return whether no value is NaN or infinite. This is twice as quick as `isfinite().all()`."""
    return np.count_nonzero(np.isfinite(values)) == values.size


ZERO, ONE, MINUS_ONE = constant(0.0), constant(1.0), constant(-1.0)
