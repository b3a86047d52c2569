"""The parts of a robot, as immutable data in SI units."""

from dataclasses import dataclass

from spine_gym.checks import unknown
from spine_gym.errors import InputError

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Hinge:
    """A servo joint at a body's origin: torque = stiffness (setpoint - angle) - damping × rate.

    With no motor, the setpoint stays at zero.

    Attributes:
        axis: A positive angle turns the body right-handedly about this.
        inertia: Of the rotor and gears, in kg m².
    """

    axis: Vector
    stiffness: float
    damping: float
    max_torque: float | None = None
    inertia: float = 0.0


@dataclass(frozen=True)
class Feet:
    """Balls at the given (body, node) pairs, with Coulomb friction on the ground."""

    nodes: tuple[tuple[str, str], ...]
    radius: float
    friction: float


@dataclass(frozen=True)
class Motor:
    """One entry of the action. It drives a set of cables, or one hinge.

    Attributes:
        speed: Its limit: in m/s for the cable that moves most, or in rad/s.
        cables: Each cable's name, and the fraction by which an action of +1 lengthens it.
        hinge: The name of the hinged body.
        angle: The hinge's setpoint at an action of +1.
        spool_radius: In m. With it, a log may give the motor's angle in place of its position.
    """

    name: str
    speed: float
    cables: tuple[tuple[str, float], ...] = ()
    hinge: str | None = None
    angle: float | None = None
    spool_radius: float | None = None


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
        preload: With `motors`, the tension as built, in N. By default, inverse statics sets it.
        offset: How much longer the rest length is than commanded, in m.
        spool_gain: How far the rest length moves for each metre by which the command does.
        backlash: How far the motor turns back before the cable follows, in m.
        via: The (body name, node name) pairs through which it slides, without friction, on its way
            from `start` to `end`. It has one length l and one tension along all of that way.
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
    offset: float | None = None
    spool_gain: float | None = None
    backlash: float | None = None
    via: tuple[tuple[str, str], ...] = ()

    @property
    def path(self) -> tuple[tuple[str, str], ...]:
        """Every node that it touches, in order. Each two that follow each other bound a segment."""
        return (self.start, *self.via, self.end)


@dataclass(frozen=True)
class Camera:
    """How a camera's frame differs from the spine's. It sees a point p at R p + `position`.

    Attributes:
        angles: Those of R, in rad, as in a pose: (gamma,) in 2D and (theta, gamma, phi) in 3D.
        delay: How old a pose is, in s, at the time that a log gives it. It is negative if the
            camera's clock is behind the clock of the commands. With None, a log is taken to have
            no delay, and a task with a camera keeps its own.
        marker: The point of the last vertebra that it follows, in that vertebra's frame. With
            None, it follows the origin.
    """

    position: Vector
    angles: Vector
    delay: float | None = None
    marker: Vector | None = None
