"""The matrix exponential that discretises a linear system whose inputs are held.

It is scaling and squaring with a (9, 9) Padé approximant. SciPy's `expm` also works through the
inputs' rows, which are zero, and so takes over twice as long on the 3D spine.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgesv

from spine_gym.arrays import Array

_LARGEST_NORM = 2.0  # Up to here, the approximant is exact to rounding.
_PADE = [math.comb(9, k) / math.perm(18, k) for k in range(10)]
_EVEN_AND_ODD = np.reshape(_PADE, (-1, 2)).T.copy()


def held_exponential(system: Array) -> Array:
    """The top rows of exp([[A, B], [0, 0]]), from `system` = [A B]."""
    size = len(system)
    powers = np.zeros((5, size, size))  # A^0, A^2, ..., A^8
    identity, second, fourth, sixth, eighth = powers
    identity.flat[:: size + 1] = 1.0
    matrix = system[:, :size]
    matrix.dot(matrix, second).dot(second, fourth).dot(second, sixth).dot(second, eighth)
    # The norm of A itself overstates the need to scale: its rows have different units.
    norm = max(np.vdot(fourth, fourth) ** (1 / 8), np.vdot(sixth, sixth) ** (1 / 12))
    halvings = max(math.frexp(norm / _LARGEST_NORM)[1], 0)
    scale = 0.5**halvings
    weights = _EVEN_AND_ODD * [scale**k for k in range(0, 10, 2)]
    even, odd = weights.dot(powers.reshape(5, -1)).reshape(2, size, size)
    change = odd.dot(system * scale)
    # `change` becomes the exponential less the identity, which keeps its small entries exact.
    change = dgesv(even - change[:, :size], change + change)[2]
    twice = identity + identity
    for _ in range(halvings):
        change = (change[:, :size] + twice).dot(change)
    change[:, :size] += identity
    return np.asarray(change)
