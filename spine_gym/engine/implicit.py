"""Solves (M + h Σ c J'J) a = f, which treats the cables' damping as MuJoCo's `implicitfast` does.

Here h is the step, and J has the slopes of a taut cable's length. The matrix is banded, since a
cable joins bodies that are near each other. `band[i, d]` is its entry (i, i - d), for each lane.
"""

import math
from typing import Any

import numba

from spine_gym.arrays import AnyArray
from spine_gym.engine.equations import BULK, DAMPING, FORCE, MASS, PULL, ROTATION
from spine_gym.engine.lanes import (
    LANES,
    ONE,
    ZERO,
    Matrix,
    across_lanes,
    get,
    multiply,
    places,
    scaled,
    subtract_product,
    times,
)

_, WEIGHTED, SLOPES = places(12, 1)  # The record of one cable's slopes has a spare row.


@across_lanes
def add_mass(band: AnyArray, index: int, body: AnyArray, inertia: Matrix) -> None:
    """Start the six rows of the moving body `index` with its mass and its inertia."""
    band[6 * index : 6 * index + 6] = ZERO
    for axis in range(3):
        diagonal, row = band[6 * index + axis, 0], body[ROTATION + 3 * axis * LANES :]
        for lane in range(LANES):
            diagonal[lane] = body[MASS + lane]
        for other in range(axis + 1):
            entry = band[6 * index + 3 + axis, axis - other]
            column = body[ROTATION + 3 * other * LANES :]
            for lane in range(LANES):
                own = scaled(times(inertia, get(row, lane)), body[BULK + lane])
                x, y, z = get(column, lane)
                entry[lane] = own[0] * x + own[1] * y + own[2] * z


@across_lanes
def add_damping(
    band: AnyArray, first: int, second: int, cable: AnyArray, slopes: AnyArray, step: Any
) -> None:
    """Add a cable between the moving bodies `first` and a later `second`. The base is -1."""
    least, weighted = 6 if first < 0 else 0, slopes[WEIGHTED:]
    for i in range(least, 12):
        own = slopes[i * LANES :]
        for lane in range(LANES):
            damping = cable[DAMPING + lane] if cable[PULL + lane] > ZERO else ZERO
            weighted[lane] = -step * damping * own[lane]
        row = 6 * first + i if i < 6 else 6 * second + i - 6
        for j in range(least, i + 1):
            column = 6 * first + j if j < 6 else 6 * second + j - 6
            subtract_product(band[row, row - column], weighted, slopes[j * LANES :])


@across_lanes
def solve(band: AnyArray, bodies: AnyArray) -> None:
    """Turn the bodies' forces into accelerations, by Cholesky's method. It overwrites `band`."""
    size, width, _ = band.shape
    for i in range(size):
        first = max(6 * (i // 6 + 1) - width, 0)
        for j in range(first, i + 1):
            entry = band[i, i - j]
            for k in range(first, j):
                subtract_product(entry, band[i, i - k], band[j, j - k])
            if j < i:
                multiply(entry, band[j, 0])
                subtract_product(_load(bodies, i), entry, _load(bodies, j))
        diagonal = band[i, 0]
        for lane in range(LANES):  # The factor's diagonal is kept inverted.
            diagonal[lane] = ONE / math.sqrt(diagonal[lane])
        multiply(_load(bodies, i), diagonal)
    for i in range(size - 1, -1, -1):
        multiply(_load(bodies, i), band[i, 0])
        for j in range(max(6 * (i // 6 + 1) - width, 0), i):
            subtract_product(_load(bodies, j), band[i, i - j], _load(bodies, i))


@numba.njit(inline="always")
def _load(bodies: AnyArray, row: int) -> AnyArray:
    return bodies[1 + row // 6, FORCE + row % 6 * LANES :]
