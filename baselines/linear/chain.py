"""The exact response of a long, linearised spine, in a time that grows with its length.

With time in control periods, the poses obey q'' = K q + C q' + f, and their Laplace transform is

    Q(z) = (z² - z C - K)⁻¹ ((z - C) q + q' + f / z).

That matrix is banded, since a cable joins bodies that are near each other. The trapezoidal rule on
Talbot's contour turns Q back into the poses one period later. The contour's constants are from
Trefethen, Weideman and Schmelzer, "Talbot quadratures and rational approximations" (2006).
"""

from functools import partial
from typing import Any

import numba
import numpy as np

from spine_gym.arrays import Array
from spine_gym.compiled import compiled

FASTEST_SWING = 1.0  # In radians per period. Up to here, a step's error is under 1e-8.
_POINTS, _HALF = 24, 12  # Half of them are the conjugates of the others.
_ANGLES = np.pi * np.arange(1, _POINTS, 2) / _POINTS
_COTANGENTS = 1 / np.tan(0.6407 * _ANGLES)
_NODES = _POINTS * (0.5017 * _ANGLES * _COTANGENTS - 0.6122 + 0.2645j * _ANGLES)
_SLOPES = 0.5017 * (_COTANGENTS - 0.6407 * _ANGLES * (1 + _COTANGENTS**2)) + 0.2645j
_WEIGHTS = -2j * np.exp(_NODES) * _SLOPES
_INVERSES, _RATES = 1 / _NODES, _WEIGHTS * _NODES
_unchecked: Any = partial(compiled, boundscheck=False, fastmath={"contract", "reassoc"})
_inlined: Any = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract", "reassoc"})


class Chain:
    """K and C may have no entry further than `width` from their diagonals."""

    def __init__(self, by_pose: Array, by_rate: Array, width: int) -> None:
        self._by_rate = np.ascontiguousarray(by_rate)
        self._factors = _factored(np.ascontiguousarray(by_pose), self._by_rate, width)

    def poses(self, forces: Array, rates: Array | float = 0.0) -> Array:
        """Return the poses after each row of `forces` has been held for a period, from q = 0."""
        pose, poses = np.zeros(forces.shape[1]), np.empty(forces.shape)
        for index, force in enumerate(forces):
            loads = np.array([force, rates - self._by_rate.dot(pose), pose])
            pose, rates = _advanced(self._factors, loads)
            poses[index] = pose
        return poses


@_unchecked
def _factored(by_pose: Array, by_rate: Array, width: int) -> Array:
    """Return the LU factors, with the diagonal inverted. Entry (i, j) is [i, width + j - i]."""
    size = len(by_pose)
    band = np.zeros((size, 2 * width + 1, _POINTS))
    for i in range(size):
        first, row = max(i - width, 0), band[i]
        for j in range(first, min(i + width + 1, size)):
            for k, z in enumerate(_NODES):
                _put(row[width + j - i], k, z * z * (i == j) - z * by_rate[i, j] - by_pose[i, j])
        for j in range(first, i):
            entry = row[width + j - i]
            for k in range(_HALF):
                _put(entry, k, _get(entry, k) * _get(band[j, width], k))
            for d in range(1, width + 1):
                _subtract_product(row[width + j - i + d], entry, band[j, width + d])
        for k in range(_HALF):
            _put(row[width], k, 1 / _get(row[width], k))
    return band


@_unchecked
def _advanced(band: Array, loads: Array) -> Array:
    """`loads` has the rows f, q' - C q and q. Return the rows q and q', a period later."""
    size, width = len(band), band.shape[1] // 2
    values, after = np.empty((size, _POINTS)), np.zeros((2, size))
    for i in range(size):
        for k in range(_HALF):
            _put(values[i], k, loads[0, i] * _INVERSES[k] + loads[1, i] + loads[2, i] * _NODES[k])
        for j in range(max(i - width, 0), i):
            _subtract_product(values[i], band[i, width + j - i], values[j])
    for i in range(size - 1, -1, -1):
        for j in range(min(i + width, size - 1), i, -1):
            _subtract_product(values[i], band[i, width + j - i], values[j])
        pose = rate = 0.0
        for k in range(_HALF):
            value = _get(values[i], k) * _get(band[i, width], k)
            _put(values[i], k, value)
            pose, rate = pose + (_WEIGHTS[k] * value).real, rate + (_RATES[k] * value).real
        after[0, i], after[1, i] = pose, rate
    return after


# A row of numbers has the real parts for all the nodes, and then the imaginary parts. The compiler
# vectorises that, and does not vectorise an array of complex numbers.


@_inlined
def _get(row: Array, k: int) -> complex:
    return complex(row[k], row[_HALF + k])


@_inlined
def _put(row: Array, k: int, value: complex) -> None:
    row[k], row[_HALF + k] = value.real, value.imag


@_inlined
def _subtract_product(target: Array, a: Array, b: Array) -> None:
    for k in range(len(target) // 2):
        _put(target, k, _get(target, k) - _get(a, k) * _get(b, k))
