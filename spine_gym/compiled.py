"""Compiles the loops that run in every step, and keeps the results on disk.

One environment's step would otherwise be a hundred or more NumPy calls on a handful of numbers
each, which cost more than the physics. Numba needs no compiler to be installed. It compiles a
function on its first use. To debug one as plain Python, call its `py_func`.
"""

import hashlib
import inspect
import math
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from spine_gym.arrays import AnyArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
# `_nrt=False` turns off the counting of references to slices.
_UNCHECKED: dict[str, Any] = {"error_model": "numpy", "boundscheck": False, "_nrt": False}


def compiled(function: _Function, notice: str = "", **options: Any) -> _Function:
    """Compile a function of arrays and numbers. Division by zero gives infinity, as in NumPy.

    An index out of bounds raises IndexError, unless Numba's `options` say otherwise. A function
    that is slow to compile should have a `notice`, which is printed when that starts.
    """
    usual: dict[str, Any] = {"error_model": "numpy", "boundscheck": True}
    dispatcher: Any = numba.njit(**usual | options)(function)
    with suppress(Exception):  # No folder can hold the cache, or Numba's internals have changed.
        dispatcher._cache = _SafeCache(function, notice)
    return cast(_Function, dispatcher)


def quick(function: _Function, notice: str = "") -> _Function:
    """Compile a loop that makes no new arrays. It checks no bounds, and lets other threads run."""
    return compiled(function, notice, nogil=True, **_UNCHECKED)


def inner(function: _Function) -> _Function:
    """Compile such a loop for other compiled functions to call."""
    options: Any = _UNCHECKED | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, **options)(function))


def compiled_for_arrays(function: _Function) -> _Function:
    """Compile a function of whole arrays that must also run on tensors, as plain Python."""
    on_arrays = compiled(function)

    @wraps(function)
    def on_either(*arguments: Any) -> Any:
        for argument in arguments:
            if hasattr(argument, "tensor"):
                return function(*arguments)
        return on_arrays(*arguments)

    return cast(_Function, on_either)


class _SafeCache(FunctionCache):
    """Keeps each signature in a file that is named after it, and that carries a checksum.

    Numba's own cache has an index that two processes can cross, so that a call runs the code of
    another signature. This one has no index, and treats any fault as a miss.
    """

    def __init__(self, function: Callable[..., Any], notice: str) -> None:
        super().__init__(function)
        self._function, self._notice = function, notice

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            path = self._path(sig, target_context.codegen())
            stored = path.read_bytes()
            if stored[:32] == hashlib.sha256(path.name.encode() + stored[32:]).digest():
                return self._impl.rebuild(target_context, pickle.loads(stored[32:]))
        if self._notice:
            print(self._notice, file=sys.stderr, flush=True)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            path = self._path(sig, data.codegen)
            name, version, _ = path.name.split("@")
            for old in path.parent.glob(f"{name}@*"):
                if version not in old.name:
                    old.unlink()
            content = dumps(self._impl.reduce(data))
            scratch = path.with_name(uuid.uuid4().hex)
            try:
                scratch.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        module, name = self._function.__module__, self._function.__name__
        key = repr((self._index_key(signature, codegen), numba.__version__, sys.version))
        case = hashlib.sha256(key.encode()).hexdigest()[:24]
        return Path(self.cache_path, f"{module}.{name}@{_source_version(module)}@{case}.nbc")


@cache
def _source_version(module: str) -> str:
    """Hash a module, this one, and the modules of the compiled functions that it imports."""
    imported = [each for each in vars(sys.modules[module]).values() if hasattr(each, "py_func")]
    imported += [each.py_func for each in imported]
    names = {module, __name__, *(each.__module__ for each in imported)}
    sources = (Path(inspect.getfile(sys.modules[name])).read_bytes() for name in sorted(names))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


@partial(compiled, boundscheck=False)
def all_finite(values: AnyArray) -> bool:
    faults = 0  # A loop that never leaves early can take several numbers at once.
    for value in values.ravel():
        faults += not math.isfinite(value)
    return faults == 0
