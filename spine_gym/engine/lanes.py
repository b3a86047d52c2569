"""The engine steps a block of `LANES` robots at once, one in each lane of the vector registers."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

from spine_gym.arrays import AnyArray
from spine_gym.compiled import compiled

# A block of 16 stays in the fastest cache. In plain Python, each operation is a call of NumPy, and
# so one wide block is far quicker than many narrow ones.
LANES = 2048 if numba.config.DISABLE_JIT else 16  # type: ignore[attr-defined]
# `_nrt=False` turns off the counting of references to slices.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "boundscheck": False, "_nrt": False}
_NOTICE = "Compiling the engine. This takes some seconds, and only the first time."
_Function = TypeVar("_Function", bound=Callable[..., Any])

entry_point: Any = partial(compiled, notice=_NOTICE, nogil=True, **_OPTIONS)


def inner(function: _Function) -> _Function:
    """Compile a function for other compiled functions to call."""
    options: Any = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, **options)(function))


@inner
def copy_row(target: AnyArray, source: AnyArray) -> None:
    for lane in range(LANES):
        target[lane] = source[lane]
