"""Inverse statics of a legged robot on level ground.

    minimise q'q   subject to   A_b q + G f = p_b,   q >= c,   each f within its friction cone

Each vertebra balances together with the bodies that are fixed or hinged to it.
"""

import itertools

import numpy as np
from scipy.linalg import null_space

from spine_gym.arrays import Array
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.kinematics import frames
from spine_gym.mechanics.qp import solve_qp
from spine_gym.mechanics.spine import Spine

_FACETS = 16  # Of the pyramid that stands, just inside it, for a friction cone
_ON_THE_GROUND = 1e-3  # m above the lowest foot
_FOOT_WEIGHT = 1e-4  # Settles how the feet share a load, where the cables leave that open


def standing_solution(
    spine: Spine, pose: Array, floor: float, low: Array, high: Array, friction: float, solver: str
) -> tuple[Array, Array, Array]:
    """Cable lengths, force densities and foot forces. The densities are NaN if there are none."""
    assert spine.feet is not None
    placed = frames(3, pose)[0].reshape(-1, 3, 4)
    owners = {body.name: index for index, body in enumerate(spine.vertebrae)}
    for body in spine.bodies:
        owners.setdefault(body.name, owners.get(body.parent or "", 0))

    def moved(body: str, built: Array) -> Array:
        frame = placed[owners[body]]
        return np.asarray(frame @ np.append(built - spine.vertebrae[owners[body]].position, 1.0))

    def wrench(body: str, point: Array, force: Array) -> Array:
        loads = np.zeros((len(placed), 6))
        loads[owners[body]] = *force, *np.cross(point - placed[owners[body], :, 3], force)
        return loads.ravel()

    lengths, pulls = np.zeros(spine.num_cables), np.zeros((spine.num_cables, 6 * len(placed)))
    for index, cable in enumerate(spine.cables):
        for first, second in itertools.pairwise(cable.path):
            start, end = (moved(each[0], spine.point(*each)) for each in (first, second))
            lengths[index] += (span := np.linalg.norm(end - start))
            way = (end - start) / span
            pulls[index] += wrench(first[0], start, way) + wrench(second[0], end, -way)
    columns = list(pulls * lengths[:, None])
    soles = np.array([moved(foot[0], spine.point(*foot)) for foot in spine.feet.nodes])
    soles[:, 2] -= spine.feet.radius
    for (name, _), sole in zip(spine.feet.nodes, soles, strict=True):
        columns += [wrench(name, sole, axis) for axis in np.eye(3)]
    weight = sum(
        wrench(
            b.name,
            moved(b.name, b.position + mass_properties(b)[0]),
            np.multiply(b.mass or 0.0, spine.gravity),
        )
        for b in spine.bodies
    )

    angles = 2 * np.pi * np.arange(_FACETS) / _FACETS
    facets = np.column_stack(
        [np.cos(angles), np.sin(angles), np.full(_FACETS, -friction * np.cos(np.pi / _FACETS))]
    )
    cones = np.kron(np.eye(len(soles)), facets)
    stiffness = np.array([cable.stiffness for cable in spine.cables])
    carrying = np.where(soles[:, 2] <= soles[:, 2].min() + _ON_THE_GROUND, np.inf, 0.0)
    sideways = carrying if friction else np.zeros(len(soles))
    rows = np.vstack(
        [np.eye(len(columns)), np.transpose(columns), np.pad(cones, ((0, 0), (len(lengths), 0)))]
    )
    lower = np.r_[
        np.maximum(floor, stiffness * (1 - high / lengths)),
        np.column_stack([-sideways, -sideways, np.zeros(len(soles))]).ravel(),
        -weight,
        np.full(len(cones), -np.inf),
    ]
    upper = np.r_[
        stiffness * (1 - low / lengths),
        np.column_stack([sideways, sideways, carrying]).ravel(),
        -weight,
        np.zeros(len(cones)),
    ]
    weights = np.append(
        np.ones(len(lengths)), np.full(soles.size, _FOOT_WEIGHT / lengths.mean() ** 2)
    )
    solution = _least(weights, rows, lower, upper, solver)
    if solution is None:
        solution = np.full(len(weights), np.nan)
    return lengths, solution[: len(lengths)], solution[len(lengths) :].reshape(-1, 3)


def _least(weights: Array, rows: Array, lower: Array, upper: Array, solver: str) -> Array | None:
    if solver == "cvxpy":
        from spine_gym.mechanics.statics_cvxpy import least_weighted

        return least_weighted(weights, rows, lower, upper)
    if (lower > upper).any():
        return None
    # Frictionless feet make some equalities follow from the others, which DAQP cannot take. So the
    # search is over their null space.
    equal = lower == upper
    start, free = np.linalg.lstsq(rows[equal], lower[equal])[0], null_space(rows[equal], 1e-10)
    solution = start
    if free.size:
        bounds, cost = ((side - rows @ start)[~equal] for side in (lower, upper)), free.T * weights
        if (shares := solve_qp(cost @ free, cost @ start, rows[~equal] @ free, *bounds)) is None:
            return None
        solution = start + free @ shares
    values, slack = rows @ solution, 1e-6 * (1 + np.abs(solution).max())
    held = ((lower - slack <= values) & (values <= upper + slack)).all()
    return np.asarray(solution) if held else None
