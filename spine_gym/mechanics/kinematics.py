"""Body frames, cable geometry, and their derivatives with respect to the pose.

Each entry of R = Rz(phi) Ry(gamma) Rx(theta), and of any derivative of it, is linear in the
products of (1, cos, sin) of the angles. One constant table thus gives every derivative of a frame
by a single matrix product, for planar and spatial spines alike.
"""

import itertools
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.structure import Structure

# For each angle, the plane (i, j) in which it turns axis i towards axis j.
_PLANES = {2: ((1, 0),), 3: ((1, 2), (2, 0), (0, 1))}
_SHORTEST = 1e-12  # m: a floor on length, so that a direction always exists
# cos(angle × harmonic - phase) is (1, cos, sin).
_HARMONICS, _PHASES = np.array([0.0, 1.0, 1.0]), np.array([0.0, 0.0, np.pi / 2])


class CableGeometry(NamedTuple):
    lengths: Array  # (..., C): of each cable
    gradient: Array  # (..., Q, C): the derivative of each of those
    spans: Array  # (..., S): the length of each segment
    slopes: Array  # (..., Q, S): the derivative of each of those
    directions: Array  # (..., D, S): unit vectors from each segment's start to its end
    motion: Array  # (..., Q, D, S): the derivative of each segment's vector


def _rotation_terms(dimension: int, plane: tuple[int, int], order: int) -> Array:
    """The coefficients of (1, cos, sin) in a derivative of one elementary rotation."""
    i, j = plane
    terms = np.zeros((3, dimension, dimension))
    terms[1, i, i] = terms[1, j, j] = terms[2, j, i] = 1.0
    terms[2, i, j] = -1.0
    terms[0] = np.eye(dimension) - terms[1]
    for _ in range(order):
        terms = np.stack([0 * terms[0], terms[2], -terms[1]])
    return terms


def _table(dimension: int, order: int) -> Array:
    size, planes = len(POSE_COORDINATES[dimension]), _PLANES[dimension]
    table = np.zeros((3 ** len(planes), *[size] * order, dimension, dimension + 1))
    for by in itertools.product(range(size), repeat=order):
        if all(coordinate >= dimension for coordinate in by):
            terms = np.eye(dimension)[None]
            for angle, plane in enumerate(planes, start=dimension):
                turn = _rotation_terms(dimension, plane, by.count(angle))
                terms = (turn[None] @ terms[:, None]).reshape(-1, dimension, dimension)
            np.moveaxis(table, 0, order)[by][..., :-1] = terms
        elif order == 1:
            table[0, by[0], by[0], -1] = 1.0
    return table.reshape(len(table), -1)


@cache
def _stacked_tables(dimension: int, order: int) -> tuple[Array, list[tuple[Any, ...]]]:
    """The tables up to `order`, side by side, and the index that picks out each one's result."""
    edges = np.cumsum([0] + [len(POSE_COORDINATES[dimension]) ** n for n in range(order + 1)])
    parts = [(..., slice(*pair), slice(None)) for pair in itertools.pairwise(edges.tolist())]
    return np.hstack([_table(dimension, n) for n in range(order + 1)]), parts


def frames(dimension: int, poses: Array, order: int = 0) -> list[Array]:
    """X = [R | p] of each body, then its derivatives up to `order`.

    For poses (..., Q), with d coordinates a body, entry n has shape (..., B, d^n, D (D+1)).
    """
    size = len(POSE_COORDINATES[dimension])
    bodies = poses.reshape(-1, size)
    terms = np.cos(bodies[:, dimension:, None] * _HARMONICS - _PHASES)
    products = terms[:, 0]
    for angle in range(1, size - dimension):
        products = (products[:, :, None] * terms[:, None, angle]).reshape(len(bodies), -1)
    table, parts = _stacked_tables(dimension, order)
    jets = products.dot(table)
    entries = dimension * (dimension + 1)
    jets[:, dimension : entries : dimension + 1] = bodies[:, :dimension]
    jets = jets.reshape(*poses.shape[:-1], -1, table.shape[1] // entries, entries)
    return [jets[part] for part in parts]


def at_cable_ends(structure: Structure, jet: Array) -> Array:
    """Apply each body's n matrices, (..., B, n, D (D+1)), to its attachments: (..., B n, D, S)."""
    dimension = structure.dimension
    points = jet.reshape(*jet.shape[:-2], -1, dimension + 1) @ structure.attachments
    return points.reshape(*jet.shape[:-3], -1, dimension, points.shape[-1])


def _vectors(structure: Structure, placed: Array) -> Array:
    return np.asarray(np.add.reduce(at_cable_ends(structure, placed), -3) + structure.anchors)


def cable_geometry(structure: Structure, jets: list[Array]) -> CableGeometry:
    """Cable lengths and their derivatives, from `frames` of order 1 or more."""
    vectors = _vectors(structure, jets[0])
    spans = np.hypot.reduce(vectors, -2, initial=_SHORTEST)
    directions = vectors / spans[..., None, :]
    motion = at_cable_ends(structure, jets[1])
    slopes = np.add.reduce(motion * directions[..., None, :, :], -2)
    whole = structure.per_cable(spans), structure.per_cable(slopes)
    return CableGeometry(*whole, spans, slopes, directions, motion)


def cable_lengths(structure: Structure, poses: Array) -> Array:
    vectors = _vectors(structure, frames(structure.dimension, poses)[0])
    return structure.per_cable(np.hypot.reduce(vectors, -2, initial=_SHORTEST))
