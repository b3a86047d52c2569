"""A spine as validated, immutable data. All values are in SI units."""

from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import unknown
from spine_gym.errors import InputError
from spine_gym.mechanics.parts import Feet, Hinge, Motor, Vector
from spine_gym.mechanics.validation import check_spine

POSE_COORDINATES = {2: ("x", "z", "gamma"), 3: ("x", "y", "z", "theta", "gamma", "phi")}


@dataclass(frozen=True)
class Node:
    """A point on a body, in the body's frame: (x, z) in 2D, (x, y, z) in 3D."""

    name: str
    position: Vector


@dataclass(frozen=True)
class Body:
    """A rigid vertebra. At rest its frame sits at `position`, parallel to the world's.

    Attributes:
        mass: None for a fixed base.
        center_of_mass: In the body's frame.
        inertia: About the centre of mass: (Iyy,) in 2D, (Ixx, Iyy, Izz, Ixy, Ixz, Iyz) in 3D.
            With neither this nor `center_of_mass`, the nodes share the mass equally.
        bars: Pairs of node names, drawn and checked for collision. By default a bar joins the
            body's origin to each node.
        parent: On a legged robot, the body to which this one is fixed, or joined by `hinge`.
        box: The sides of a solid block about the centre of mass. It gives the default inertia.
    """

    name: str
    position: Vector
    nodes: tuple[Node, ...]
    mass: float | None = None
    center_of_mass: Vector | None = None
    inertia: Vector | None = None
    bars: tuple[tuple[str, str], ...] | None = None
    parent: str | None = None
    hinge: Hinge | None = None
    box: Vector | None = None

    def node(self, name: str) -> Vector:
        """Where the named node is, in the body's frame."""
        for node in self.nodes:
            if node.name == name:
                return node.position
        raise InputError(unknown(f"node of {self.name!r}:", name, (n.name for n in self.nodes)))


@dataclass(frozen=True)
class Cable:
    """A spring-damper that only pulls: T = max(0, k(l - u) + c dl/dt).

    Attributes:
        start: (body name, node name), as is `end`.
        stiffness: k, in N/m.
        damping: c, in N s/m.
        max_tension: The tension above which the cable counts as overloaded. It does not break.
        preload: On a legged robot, the tension as built, in N. By default, inverse statics sets it.
    """

    name: str
    start: tuple[str, str]
    end: tuple[str, str]
    stiffness: float
    damping: float
    min_rest_length: float = 0.0
    max_rest_length: float | None = None
    max_tension: float | None = None
    preload: float | None = None


@dataclass(frozen=True)
class Spine:
    """A base (the first body), the vertebrae that it carries, and their cables.

    Attributes:
        gravity: Acceleration, whose length (2 or 3) makes the spine planar or spatial.
        pretension: The least force density that tasks keep in each cable, in N/m.
        travel: How far an action moves a rest length from its value at rest. By default, 70% of
            the shortest cable.
        bar_radius: By default, 3% of the shortest cable.
        floating: Whether this is a legged robot, whose base is free and which stands on `feet`.
        motors: A legged robot's actions. A cable that none drives is passive.
    """

    name: str
    bodies: tuple[Body, ...]
    cables: tuple[Cable, ...]
    gravity: Vector
    pretension: float = 50.0
    travel: float | None = None
    bar_radius: float | None = None
    floating: bool = False
    feet: Feet | None = None
    motors: tuple[Motor, ...] = ()

    def __post_init__(self) -> None:
        check_spine(self)

    @property
    def dimension(self) -> int:
        return len(self.gravity)

    @property
    def vertebrae(self) -> tuple[Body, ...]:
        """The bodies that move freely: all but a fixed base, and those that have a parent."""
        return (
            tuple(b for b in self.bodies if b.parent is None) if self.floating else self.bodies[1:]
        )

    @property
    def num_vertebrae(self) -> int:
        return len(self.vertebrae)

    @property
    def num_cables(self) -> int:
        return len(self.cables)

    @property
    def rest_state(self) -> Array:
        """The state with every vertebra upright and still, shape (6 or 12 per vertebra,)."""
        state = np.zeros((self.num_vertebrae, 2 * len(POSE_COORDINATES[self.dimension])))
        state[:, : self.dimension] = [body.position for body in self.vertebrae]
        return state.ravel()

    def point(self, body: str, node: str) -> Array:
        """Where a node is, as built."""
        (owner,) = (each for each in self.bodies if each.name == body)
        return np.add(owner.position, owner.node(node))

    def cable_lengths(self) -> Array:
        """As built."""
        spans = [self.point(*cable.end) - self.point(*cable.start) for cable in self.cables]
        return np.asarray(np.linalg.norm(spans, axis=1))
