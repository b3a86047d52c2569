"""Compiles the few loops that run in every step.

One environment's step would otherwise be a hundred or more NumPy calls on a handful of numbers
each, which cost more than the physics. Numba needs no compiler to be installed. It compiles a
function on its first use and keeps the result on disk. Set NUMBA_DISABLE_JIT=1 to debug one as
plain Python.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from spine_gym.arrays import AnyArray

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function of arrays and numbers. Division by zero gives infinity, as in NumPy."""
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # No folder can hold the cache.
        return cast(_Function, numba.njit(error_model="numpy")(function))


@compiled
def all_finite(values: AnyArray) -> bool:
    for value in values.flat:  # noqa: SIM110
        if not math.isfinite(value):
            return False
    return True
