"""What a legged robot has beyond a spine: hinges, feet, and motors that drive sets of cables."""

from dataclasses import dataclass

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
    """

    name: str
    speed: float
    cables: tuple[tuple[str, float], ...] = ()
    hinge: str | None = None
    angle: float | None = None
