"""The arithmetic of the engine, which steps `LANES` robots at once in vector registers.

A record is a flat array of rows, and a row has one number for each robot. A vector takes three
rows. Outside a record it is a tuple, which the compiler keeps in registers.

The compiler vectorises a loop over the lanes only if their number and the rows' places are
constants, and if the loop touches few arrays. With 16 lanes it unrolls the loop instead, which is
many times slower.
"""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from spine_gym.arrays import AnyArray

LANES = 64
# A Python float would turn single precision into double.
ZERO, HALF, ONE, TWO, TINY = map(np.float32, (0.0, 0.5, 1.0, 2.0, 1e-20))
# These flags let the compiler fuse and reorder arithmetic, but not assume that it is finite.
# `_nrt=False` turns off the counting of references to slices.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "boundscheck": False,
    "_nrt": False,
}
Vector = tuple[Any, Any, Any]
Matrix = tuple[Vector, Vector, Vector]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def inlined(function: _Function) -> _Function:
    """Compile a function into each of its callers."""
    options: Any = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, **options)(function))


def across_lanes(function: _Function) -> _Function:
    """Compile a function that loops over the lanes, for other compiled functions to call."""
    options: Any = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))


def places(*rows: int) -> list[int]:
    """Return where fields with these numbers of rows start in a record, and then its size."""
    return [LANES * count for count in itertools.accumulate(rows, initial=0)]


@inlined
def get(record: AnyArray, at: int) -> Vector:
    return record[at], record[at + LANES], record[at + 2 * LANES]


@inlined
def get_matrix(record: AnyArray, at: int) -> Matrix:
    return get(record, at), get(record, at + 3 * LANES), get(record, at + 6 * LANES)


@inlined
def put(record: AnyArray, at: int, vector: Vector) -> None:
    record[at], record[at + LANES], record[at + 2 * LANES] = vector


@inlined
def add(record: AnyArray, at: int, vector: Vector) -> None:
    put(record, at, plus(get(record, at), vector))


@inlined
def vector_of(array: AnyArray) -> Vector:
    return array[0], array[1], array[2]


@inlined
def matrix_of(array: AnyArray) -> Matrix:
    return vector_of(array[0]), vector_of(array[1]), vector_of(array[2])


@inlined
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Vector, factor: Any) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def times(rows: Matrix, a: Vector) -> Vector:
    return dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)


@inlined
def in_world(rotation: Matrix, tensor: Matrix, a: Vector) -> Vector:
    """Return R T R' a, which applies a body's tensor T to a vector in the world's axes."""
    x, y, z = rotation
    own = plus(plus(scaled(x, a[0]), scaled(y, a[1])), scaled(z, a[2]))
    return times(rotation, times(tensor, own))


@inlined
def rotation_of(w: Any, vector: Vector) -> Matrix:
    """Return the rotation matrix of a unit quaternion."""
    x, y, z = vector
    return (
        (ONE - TWO * (y * y + z * z), TWO * (x * y - w * z), TWO * (x * z + w * y)),
        (TWO * (x * y + w * z), ONE - TWO * (x * x + z * z), TWO * (y * z - w * x)),
        (TWO * (x * z - w * y), TWO * (y * z + w * x), ONE - TWO * (x * x + y * y)),
    )


@inlined
def copy_row(target: AnyArray, source: AnyArray) -> None:
    for lane in range(LANES):
        target[lane] = source[lane]


@inlined
def subtract_product(target: AnyArray, a: AnyArray, b: AnyArray) -> None:
    for lane in range(LANES):
        target[lane] -= a[lane] * b[lane]


@inlined
def multiply(target: AnyArray, factors: AnyArray) -> None:
    for lane in range(LANES):
        target[lane] *= factors[lane]
