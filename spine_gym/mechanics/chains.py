"""Inverse statics along a trajectory, for a spine whose cables join only neighbours.

Whatever their tensions, the cables of one gap carry the weight of all that lies beyond it. So each
gap is a small problem of its own. From one pose to the next, the same cables mostly stay at their
bounds, and one small solve then gives the answer. Every answer is checked for optimality.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray, Array, IntArray
from spine_gym.compiled import compiled
from spine_gym.mechanics.kinematics import frames
from spine_gym.mechanics.structure import Structure, gaps_of

_MOST_CHANGES, _TOLERANCE = 60, 1e-9
_unchecked: Any = partial(compiled, boundscheck=False, nogil=True, _nrt=False)


def chain_densities(
    structure: Structure, poses: Array, limits: tuple[Array | float, Array, Array]
) -> tuple[Array, Array]:
    """Return cable lengths and force densities. A pose that was not solved has NaN densities.

    `limits` are the least density, and the least and the greatest rest length.
    """
    size, count, cables = structure.dimension, len(poses), len(structure.stiffness)
    lengths, densities = np.empty((count, cables)), np.full((count, cables), np.nan)
    placed = frames(size, poses)[0].reshape(count, -1, size, size + 1)
    moments = np.einsum("tbij,bj->bti", placed, structure.pseudo_inertia[:, -1])[::-1].cumsum(0)
    masses = structure.pseudo_inertia[::-1, -1, -1].cumsum()
    bounds = np.array(np.broadcast_arrays(structure.stiffness, *limits))
    for body, own in enumerate(gaps_of(structure)):
        # Each cable's end on this body, and on the one before it
        signs = structure.attachments[body, -1, own]
        far = placed[:, body].reshape(-1, size + 1) @ (signs * structure.attachments[body][:, own])
        near = np.tile(-signs * structure.anchors[:, own], (count, 1))
        if body:
            near = placed[:, body - 1].reshape(-1, size + 1) @ (
                -signs * structure.attachments[body - 1][:, own]
            )
        origins, mass = placed[:, body, :, -1], masses[-1 - body]
        ends = (np.reshape(each, (count, size, -1)) for each in (near, far))
        weight = mass * structure.gravity[:, -1], moments[-1 - body] / mass - origins
        work = np.empty((7, len(own) + 3)), np.empty((6, 7)), np.empty((2, len(own)))
        results = lengths, densities, own
        _solve_gap(
            *ends,
            origins,
            *weight,
            bounds[:, own].copy(),
            *results,
            *work,
            np.zeros(len(own), np.intp),
        )
    return lengths, densities


@_unchecked
def _solve_gap(
    near: Array, far: Array, origins: Array, weight: Array, centers: Array, bounds: Array,
    lengths: Array, densities: Array, cables: IntArray,
    balance: Array, square: Array, box: Array, held: IntArray,
) -> None:  # fmt: skip
    """`balance` has a column for each cable's force and moment, and a last one for the weight's."""
    size, count = near.shape[1], len(cables)
    for row in range(len(near)):
        for c in range(count + 1):
            squared = 0.0
            for i in range(size):
                balance[i, c] = near[row, i, c] - far[row, i, c] if c < count else weight[i]
                balance[6, i] = far[row, i, c] - origins[row, i] if c < count else centers[row, i]
                squared += balance[i, c] ** 2
            for i in range(1 if size == 2 else 3):
                j = (i + 1) % size
                balance[size + i, c] = balance[6, i] * balance[j, c] - balance[6, j] * balance[i, c]
            if c < count:
                lengths[row, cables[c]] = length = math.sqrt(squared)
                box[0, c] = max(bounds[1, c], bounds[0, c] * (1 - bounds[3, c] / length))
                box[1, c] = bounds[0, c] * (1 - bounds[2, c] / length)
        if _search(balance, 3 * size - 3, square, box, held):
            for c in range(count):
                densities[row, cables[c]] = min(max(balance[6, c], box[0, c]), box[1, c])
        else:
            held[:] = 0


@_unchecked
def _search(balance: Array, equations: int, square: Array, box: Array, held: AnyArray) -> bool:
    """Change which cables are held at a bound, one at a time, until the densities are optimal.

    `held` is -1 for a cable at its lower bound, 1 at its upper bound, and otherwise 0.
    """
    worst, dice = -1, 1
    for _ in range(_MOST_CHANGES):
        if not _least_squares(balance, equations, square, box, held):
            # Too many are held. Letting go of an older one at random breaks any cycle.
            for _ in range(8 * len(held)):
                dice = (75 * dice + 74) % 65537
                if held[dice % len(held)] and dice % len(held) != worst:
                    held[dice % len(held)] = 0
                    break
            else:
                return False
            continue
        worst, most = -1, 0.0
        for c in range(len(held)):
            below, above = box[0, c] - balance[6, c], balance[6, c] - box[1, c]
            fault = max(below, above) if not held[c] else -below if held[c] < 0 else -above
            rank = fault * (1e6 if held[c] else 1.0)  # A cable that is wrongly held comes first.
            if box[0, c] > box[1, c]:
                return False
            if fault > _TOLERANCE and rank > most:
                worst, most = c, rank
        if worst < 0:
            return True
        held[worst] = 0 if held[worst] else -1 if balance[6, worst] < box[0, worst] else 1
    return False


@_unchecked
def _least_squares(balance: Array, size: int, square: Array, box: Array, held: AnyArray) -> bool:
    """Write in `balance[6]` the density that each cable would take if it alone were free.

    It is A'λ, where λ solves the free cables' normal equations, here by Gaussian elimination.
    """
    count = len(held)
    for i in range(size):
        square[i, size] = -balance[i, count]
        for c in range(count):
            balance[6, c] = 0.0 if held[c] else balance[i, c]
            if held[c]:
                square[i, size] -= balance[i, c] * box[int(held[c] > 0), c]
        for j in range(i, size):
            total = 0.0
            for c in range(count):
                total += balance[6, c] * balance[j, c]
            square[i, j] = total
        whole = square[i, i]
        for k in range(i):
            factor = square[k, i] * square[k, k]
            for j in range(i, size + 1):
                square[i, j] -= factor * square[k, j]
        if not square[i, i] > 1e-7 * whole + 1e-18:  # The free cables cannot balance every load.
            return False
        square[i, i] = 1.0 / square[i, i]
    balance[6, :count] = 0.0
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            square[i, size] -= square[i, j] * square[j, size]
        square[i, size] *= square[i, i]
        for c in range(count):
            balance[6, c] += balance[i, c] * square[i, size]
    return True
