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
