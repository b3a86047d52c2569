"""Inverse statics along a trajectory, for a spine whose cables join only neighbours.

Whatever their tensions, the cables of one gap carry the weight of all that lies beyond it. So each
gap is a small problem of its own. From one pose to the next, the same cables mostly stay at their
bounds, and one small solve then gives the answer. Every answer is checked for optimality.
"""

import math

import numpy as np

from spine_gym.arrays import AnyArray, Array, IntArray
from spine_gym.compiled import quick
from spine_gym.mechanics.placing import world_points
from spine_gym.mechanics.structure import Structure, gaps_of

_MOST_CHANGES, _TOLERANCE = 60, 1e-9


def chain_densities(
    structure: Structure, poses: Array, limits: tuple[Array | float, Array, Array]
) -> tuple[Array, Array]:
    """Return cable lengths and force densities. A pose that was not solved has NaN densities.

    `limits` are the least density, and the least and the greatest rest length.
    """
    size, count, cables = structure.dimension, len(poses), len(structure.stiffness)
    lengths, densities = np.empty((count, cables)), np.full((count, cables), np.nan)
    bounds = np.array(np.broadcast_arrays(structure.stiffness, *limits))

    # Each cable has a far end on the body of its gap, and a near end on the body before that.
    gaps, bodies, numbers = gaps_of(structure), np.arange(structure.num_bodies), np.arange(cables)
    far_bodies = structure.cable_bodies[1]
    near_bodies = np.maximum(far_bodies - 1, 0)
    signs = structure.attachments[far_bodies, -1, numbers]
    points = [
        structure.attachments[near_bodies, :, numbers].T * -signs * (far_bodies > 0),
        structure.attachments[far_bodies, :, numbers].T * signs,
        np.eye(size + 1)[:, [-1] * len(bodies)],  # The origins
        structure.pseudo_inertia[:, -1].T,  # Each centre times its mass
    ]
    owners = np.concatenate([near_bodies, far_bodies, bodies, bodies])
    placed = world_points(size, poses, owners, np.hstack(points))
    near, far, origins, moments = np.split(placed, np.cumsum([cables, cables, len(bodies)]), axis=2)
    near[..., gaps[0]] = -(signs * structure.anchors)[:, gaps[0]]

    mass, moment = 0.0, np.zeros((count, size))  # Of all that a gap carries
    for body, gap in reversed(list(enumerate(gaps))):
        mass += structure.pseudo_inertia[body, -1, -1]
        moment += moments[..., body]
        origin = origins[..., body]
        weight = mass * structure.gravity[:, -1], moment / mass - origin
        work = np.empty((7, len(gap) + 3)), np.empty((6, 7)), np.empty((2, len(gap)))
        held = np.zeros(len(gap), np.intp)
        limits_of_gap = bounds[:, gap].copy()
        _solve_gap(near, far, origin, *weight, limits_of_gap, lengths, densities, gap, *work, held)
    return lengths, densities


@quick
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
                if c < count:
                    balance[i, c] = near[row, i, cables[c]] - far[row, i, cables[c]]
                    balance[6, i] = far[row, i, cables[c]] - origins[row, i]
                else:
                    balance[i, c], balance[6, i] = weight[i], centers[row, i]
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


@quick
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


@quick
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
