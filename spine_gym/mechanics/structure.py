"""A spine's numbers as arrays, in the form that the equations use."""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.errors import InputError
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.spine import Spine


@dataclass(frozen=True, eq=False)
class Structure:
    """Arrays for B moving bodies in D dimensions, Q pose coordinates, and C cables of S segments.

    A body's frame is the D×(D+1) matrix X = [R | p], which places the point a at X (a, 1).
    `stiffness` and `pseudo_inertia` may carry leading axes, one entry for each plant.
    """

    dimension: int
    attachments: Array  # (B, D+1, S): (a, 1) at a segment's end, minus that at its start
    anchors: Array  # (D, S): the base's share of each segment's vector
    owners: IntArray  # (S,): the cable of each segment
    touches: BoolArray  # (B, C): whether a cable has a node on a body
    pseudo_inertia: Array  # (B, D+1, D+1): the integral of (a, 1)(a, 1)' over the mass
    gravity: Array  # (D, D+1): [0 | g]
    stiffness: Array  # (C,), as are the next four
    damping: Array
    min_rest_lengths: Array
    max_rest_lengths: Array
    max_tensions: Array
    pose_index: IntArray  # (Q,): where the pose coordinates are in a state
    rate_index: IntArray
    state_order: IntArray  # (2Q,): takes (all poses, all rates) to the order of a state
    is_angle: Array  # (Q,): 1 for an angle, 0 for a position
    rest_pose: Array
    reach: float  # The farthest that a node lies from its vertebra's origin
    length: float  # The farthest that a vertebra lies from the base, or `reach` if that is more
    travel: float
    bar_radius: float

    @property
    def num_bodies(self) -> int:
        return len(self.attachments)

    @property
    def lever(self) -> Array:
        """Metres per unit of each pose coordinate: an angle counts as the arc at `reach`."""
        return np.where(self.is_angle, self.reach, 1.0)

    @property
    def cable_bodies(self) -> tuple[IntArray, IntArray]:
        """The first and the last moving body that each cable is tied to. The base is left out."""
        tied = self.touches
        return tied.argmax(axis=0), len(tied) - 1 - tied[::-1].argmax(axis=0)

    @property
    def has_tendons(self) -> bool:
        return len(self.owners) > self.touches.shape[1]

    def per_cable(self, values: Array) -> Array:
        """Add up values (..., S) along each cable."""
        if not self.has_tendons:
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.owners, prepend=-1)), axis=-1)

    def per_segment(self, values: Array) -> Array:
        """Give each segment its cable's value, of values (..., C)."""
        return values[..., self.owners] if self.has_tendons else values

    def of_plants(self, rows: slice) -> "Structure":
        """Return the structure of some of the plants, if it has several."""
        if self.stiffness.ndim == 1:
            return self
        return replace(
            self, stiffness=self.stiffness[rows], pseudo_inertia=self.pseudo_inertia[rows]
        )

    def state(self, poses: Array, rates: Array | float = 0.0) -> Array:
        """Interleave poses and rates, each (..., Q), into states."""
        lead, size = poses.shape[:-1], (self.num_bodies, poses.shape[-1] // self.num_bodies)
        state = np.empty((*lead, size[0], 2, size[1]))
        state[..., 0, :] = poses.reshape(*lead, *size)
        state[..., 1, :] = np.broadcast_to(rates, poses.shape).reshape(*lead, *size)
        return state.reshape(*lead, 2 * poses.shape[-1])


def gaps_of(structure: Structure) -> list[IntArray]:
    """Return the cables below each moving body, or nothing if the spine is no chain."""
    tied, (_, highest) = structure.touches, structure.cable_bodies
    neighbours = (highest == 0) | tied[highest - 1, np.arange(len(highest))]
    gaps = [np.flatnonzero(highest == body) for body in range(len(tied))]
    return gaps if neighbours.all() and all(map(len, gaps)) and not structure.has_tendons else []


@lru_cache(maxsize=64)
def structure_of(spine: Spine) -> Structure:
    if spine.floating:
        raise InputError(
            f"{spine.name!r} is a legged robot, and this needs a spine on a fixed base. Use it on "
            "a legged task, such as TensegrityBelkaWalk-v0."
        )
    dimension, moving = spine.dimension, spine.bodies[1:]
    index = {body.name: i for i, body in enumerate(spine.bodies)}
    segments = [
        (owner, pair)
        for owner, cable in enumerate(spine.cables)
        for pair in itertools.pairwise(cable.path)
    ]
    ends = np.zeros((len(index), dimension + 1, len(segments)))
    touches = np.zeros((len(index), spine.num_cables), bool)
    for column, (owner, pair) in enumerate(segments):
        for sign, (body, node) in zip((-1.0, 1.0), pair, strict=True):
            point = spine.bodies[index[body]].node(node)
            ends[index[body], :, column] += sign * np.append(point, 1.0)
            touches[index[body], owner] = True
    origins = np.array([body.position for body in spine.bodies], dtype=float)
    at_rest = ends[:, :-1] + origins[:, :, None] * ends[:, -1:]
    shortest = float(np.linalg.norm(at_rest.sum(axis=0), axis=0)[ends[:, -1].any(axis=0)].min())
    bar_radius = spine.bar_radius or 0.03 * shortest

    pseudo_inertia = np.zeros((len(moving), dimension + 1, dimension + 1))
    for moments, vertebra in zip(pseudo_inertia, moving, strict=True):
        center, inertia = mass_properties(vertebra, bar_radius)
        point_mass = np.append(center, 1.0)
        moments += np.outer(point_mass, point_mass) * vertebra.mass
        moments[:-1, :-1] += (inertia.trace() / 2 * np.eye(3) - inertia)[:dimension, :dimension]

    def per_cable(key: str) -> Array:
        values = (getattr(cable, key) for cable in spine.cables)
        return np.array([np.inf if value is None else value for value in values], dtype=float)

    size = len(POSE_COORDINATES[dimension])
    slots = np.arange(2 * size * len(moving)).reshape(-1, 2, size)
    arms = [float(np.linalg.norm(node.position)) for body in moving for node in body.nodes]
    reach = max(arms) or shortest
    structure = Structure(
        dimension=dimension,
        attachments=ends[1:],
        anchors=at_rest[0],
        owners=np.array([owner for owner, _ in segments], np.intp),
        touches=touches[1:],
        pseudo_inertia=pseudo_inertia,
        gravity=np.column_stack([np.zeros((dimension, dimension)), spine.gravity]),
        stiffness=per_cable("stiffness"),
        damping=per_cable("damping"),
        min_rest_lengths=per_cable("min_rest_length"),
        max_rest_lengths=per_cable("max_rest_length"),
        max_tensions=per_cable("max_tension"),
        pose_index=slots[:, 0].ravel(),
        rate_index=slots[:, 1].ravel(),
        state_order=np.argsort(slots.swapaxes(0, 1), axis=None),
        is_angle=np.tile(np.arange(size) >= dimension, len(moving)).astype(float),
        rest_pose=spine.rest_state[slots[:, 0].ravel()],
        reach=reach,
        length=max(reach, float(np.linalg.norm(origins - origins[0], axis=1).max())),
        travel=spine.travel or 0.7 * shortest,
        bar_radius=bar_radius,
    )
    for value in vars(structure).values():  # Shared through the cache, so nobody may write.
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return structure
