"""The engine steps a block of `LANES` robots at once, one in each lane of the vector registers."""

from functools import partial
from typing import Any

import numba

from spine_gym.arrays import AnyArray
from spine_gym.compiled import inner, quick

# A block of 16 stays in the fastest cache. In plain Python, each operation is a call of NumPy, and
# so one wide block is far quicker than many narrow ones.
LANES = 2048 if numba.config.DISABLE_JIT else 16  # type: ignore[attr-defined]
_NOTICE = "Compiling the engine. This takes some seconds, and only the first time."

entry_point: Any = partial(quick, notice=_NOTICE)


@inner
def copy_row(target: AnyArray, source: AnyArray) -> None:
    for lane in range(LANES):
        target[lane] = source[lane]
