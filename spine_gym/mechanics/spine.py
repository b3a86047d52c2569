"""A spine as validated, immutable data. All values are in SI units."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_integer, check_number, unknown
from spine_gym.errors import InputError, SpineError

MAX_BODIES = 101
MAX_CABLES = 1000
MAX_NODES = 100
_LARGEST = 1e12  # Keeps every product of two or three values finite.
_SHORTEST_CABLE = 1e-6
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

Vector = tuple[float, ...]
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
        mass: None for the base, which never moves.
        center_of_mass: In the body's frame.
        inertia: About the centre of mass: (Iyy,) in 2D, (Ixx, Iyy, Izz, Ixy, Ixz, Iyz) in 3D.
            With neither this nor `center_of_mass`, the nodes share the mass equally.
        bars: Pairs of node names, drawn and checked for collision. By default a bar joins the
            body's origin to each node.
    """

    name: str
    position: Vector
    nodes: tuple[Node, ...]
    mass: float | None = None
    center_of_mass: Vector | None = None
    inertia: Vector | None = None
    bars: tuple[tuple[str, str], ...] | None = None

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
    """

    name: str
    start: tuple[str, str]
    end: tuple[str, str]
    stiffness: float
    damping: float
    min_rest_length: float = 0.0
    max_rest_length: float | None = None
    max_tension: float | None = None


@dataclass(frozen=True)
class Spine:
    """A fixed base (the first body), the vertebrae that it carries, and their cables.

    Attributes:
        gravity: Acceleration, whose length (2 or 3) makes the spine planar or spatial.
        pretension: The least force density that tasks keep in each cable, in N/m.
        travel: How far an action moves a rest length from its value at rest. By default, 70% of
            the shortest cable.
        bar_radius: By default, 3% of the shortest cable.
    """

    name: str
    bodies: tuple[Body, ...]
    cables: tuple[Cable, ...]
    gravity: Vector
    pretension: float = 50.0
    travel: float | None = None
    bar_radius: float | None = None

    def __post_init__(self) -> None:
        _check_spine(self)

    @property
    def dimension(self) -> int:
        return len(self.gravity)

    @property
    def num_vertebrae(self) -> int:
        """The moving bodies: all but the base."""
        return len(self.bodies) - 1

    @property
    def num_cables(self) -> int:
        return len(self.cables)

    @property
    def rest_state(self) -> Array:
        """The state with every vertebra upright and still, shape (6 or 12 per vertebra,)."""
        state = np.zeros((self.num_vertebrae, 2 * len(POSE_COORDINATES[self.dimension])))
        state[:, : self.dimension] = [body.position for body in self.bodies[1:]]
        return state.ravel()


def point_mass_inertia(points: Sequence[Vector], masses: Sequence[float]) -> tuple[Vector, Vector]:
    """The centre of mass and inertia of point masses, in the form that `Body` takes."""
    center = np.average(points, axis=0, weights=masses)
    arms = np.subtract(points, center)
    moment = (arms.T * masses) @ arms
    if len(center) == 2:
        return tuple(center.tolist()), (float(moment.trace()),)
    tensor = moment.trace() * np.eye(3) - moment
    return tuple(center.tolist()), tuple(tensor[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)].tolist())


def mass_properties(body: Body, radius: float = 0.0) -> tuple[Array, Array]:
    """A moving body's centre of mass, and its 3×3 inertia about it (isotropic for a planar one).

    Masses on one line or at one point have no inertia about some axis. They then count as solid
    balls of `radius`, which is the spine's `bar_radius`.
    """
    assert body.mass is not None
    center, inertia = body.center_of_mass, body.inertia
    if center is None or inertia is None:
        shares = [body.mass / len(body.nodes)] * len(body.nodes)
        center, inertia = point_mass_inertia([node.position for node in body.nodes], shares)
    entries = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
    tensor = inertia[0] * np.eye(3) if len(inertia) == 1 else np.array(inertia)[entries]
    least, _, most = np.linalg.eigvalsh(tensor)
    if least <= max(1e-9 * most, 1e-14):
        tensor = tensor + 0.4 * body.mass * radius**2 * np.eye(3)
    return np.array(center), tensor


@contextmanager
def at(*where: str | int, label: str = "") -> Iterator[None]:
    """Attach a key path, and optionally a label, to any input error in the block."""
    try:
        yield
    except InputError as error:
        inner = error.where if isinstance(error, SpineError) else ()
        raise SpineError(f"{label}: {error}" if label else str(error), where + inner) from None


def _check_spine(spine: Spine) -> None:
    _check_names([spine.name], "name")
    with at("gravity"):
        if len(spine.gravity) not in POSE_COORDINATES:
            raise InputError("gravity must be (x, z) for a planar spine or (x, y, z).")
        _check_vector("gravity", spine.gravity, spine.dimension)
    _check_field(spine, "pretension", above=False)
    _check_field(spine, "travel", optional=True)
    _check_field(spine, "bar_radius", optional=True)
    with at("bodies"):
        check_integer("the number of bodies, base included,", len(spine.bodies), 2, MAX_BODIES)
    with at("cables"):
        check_integer("the number of cables", len(spine.cables), 1, MAX_CABLES)
    _check_names([body.name for body in spine.bodies], "bodies")
    _check_names([cable.name for cable in spine.cables], "cables")
    for index, body in enumerate(spine.bodies):
        with at("bodies", index, label=f"body {body.name!r}"):
            _check_body(body, spine.dimension, moving=index > 0)
    bodies = {body.name: body for body in spine.bodies}
    for index, cable in enumerate(spine.cables):
        with at("cables", index, label=f"cable {cable.name!r}"):
            _check_cable(cable, bodies)
    tied = {end[0] for cable in spine.cables for end in (cable.start, cable.end)}
    for index, body in enumerate(spine.bodies):
        if body.name not in tied:
            message = f"body {body.name!r} has no cables. Attach some, or remove the body."
            raise SpineError(message, ("bodies", index))


def _check_names(names: list[str], key: str) -> None:
    for index, name in enumerate(names):
        if not isinstance(name, str) or not name.strip() or _UNPRINTABLE.search(name):
            raise SpineError(f"a name must be printable text, got {name!r}.", (key, index, "name"))
        if name in names[:index]:
            raise SpineError(f"two {key} are named {name!r}. Rename one.", (key, index, "name"))


def _check_field(owner: object, key: str, *, above: bool = True, optional: bool = False) -> None:
    value = getattr(owner, key)
    if value is not None or not optional:
        with at(key):
            check_number(key, value, 0.0, _LARGEST, above=above)


def _check_vector(name: str, vector: Vector, size: int) -> None:
    if np.abs(check_array(name, vector, size)).max() > _LARGEST:
        raise InputError(f"{name} must lie within ±{_LARGEST:g}, got {vector}.")


def _check_body(body: Body, dimension: int, *, moving: bool) -> None:
    with at("position"):
        _check_vector("position", body.position, dimension)
    with at("nodes"):
        check_integer("the number of nodes", len(body.nodes), 1, MAX_NODES)
    _check_names([node.name for node in body.nodes], "nodes")
    for node in body.nodes:
        with at("nodes", node.name):
            _check_vector(f"node {node.name!r}", node.position, dimension)
    with at("bars"):
        for start, end in body.bars or ():
            if math.dist(body.node(start), body.node(end)) < _SHORTEST_CABLE:
                raise InputError(f"the bar from {start!r} to {end!r} has zero length.")
    _check_field(body, "mass", optional=not moving)
    if not moving:
        return
    with at("inertia"):
        if (body.center_of_mass is None) != (body.inertia is None):
            raise InputError("give center_of_mass and inertia together, or neither.")
        if body.center_of_mass is not None and body.inertia is not None:
            _check_vector("center_of_mass", body.center_of_mass, dimension)
            _check_vector("inertia", body.inertia, 1 if dimension == 2 else 6)
        least, middle, most = np.linalg.eigvalsh(mass_properties(body)[1])
        if least < -1e-9 * abs(most) or least + middle < most * (1 - 1e-9):
            raise InputError(
                "its inertia must be positive or zero about every axis, with no principal moment "
                "above the sum of the others. Check it, or leave it and center_of_mass out."
            )


def _check_cable(cable: Cable, bodies: dict[str, Body]) -> None:
    points = []
    for key, (body, node) in (("start", cable.start), ("end", cable.end)):
        with at(key):
            if body not in bodies:
                raise InputError(unknown("body", body, bodies))
            points.append(np.add(bodies[body].position, bodies[body].node(node)))
    if cable.start[0] == cable.end[0]:
        raise InputError("both ends are on one body. Join two different bodies.")
    if math.dist(*points) < _SHORTEST_CABLE:
        raise InputError("it has zero length at rest. Move one of its ends.")
    _check_field(cable, "stiffness")
    _check_field(cable, "damping", above=False)
    _check_field(cable, "min_rest_length", above=False)
    _check_field(cable, "max_tension", optional=True)
    if cable.max_rest_length is not None:
        with at("max_rest_length"):
            check_number(
                "max_rest_length", cable.max_rest_length, cable.min_rest_length, above=True
            )
