"""The equations of motion of rigid bodies that are joined by cables.

    pull = k (length - rest length) + c d(length)/dt        tension = max(pull, 0)
    m dv/dt = m g + Σ forces                                I dω/dt = Σ torques - ω × I ω

A tendon's length is the sum of its segments'. A contact has the same law, with min in place of max.
A step updates the velocities first, and then the poses. All vectors are in the world's axes.
tracing.py compiles each equation, and derives its gradient.
"""

from typing import Any

import numpy as np

from spine_gym.engine.tracing import Matrix, Record, Rows, Scalar, Vector, equation

TINY = 1e-20
_DIVERGED = 1e10  # MuJoCo takes a larger acceleration for a divergence, too.


class Motion(Record):
    """A body as the engine's callers see it. The attitude is a quaternion."""

    origin = Rows(3)
    attitude = Rows(4)
    velocity = Rows(3)
    spin = Rows(3)


class Body(Record):
    """The position and the velocity are those of its centre of mass."""

    position = Rows(3)
    attitude = Rows(4)
    velocity = Rows(3)
    spin = Rows(3)
    rotation = Rows(3, 3)
    force = Rows(3)
    torque = Rows(3)
    acceleration = Rows(6)  # Linear, and then angular


class Load(Record):
    """`inertia_scale` multiplies a body's nominal inertia. `force` acts at its centre of mass."""

    mass = Rows()
    inertia_scale = Rows()
    force = Rows(3)


class Node(Record):
    """A point of a body at which forces act. `arm` leads to it from the centre of mass."""

    arm = Rows(3)
    position = Rows(3)
    velocity = Rows(3)
    force = Rows(3)


class Cable(Record):
    """Its rest length moves from `before` to `after` in the course of a period."""

    stiffness = Rows()
    damping = Rows()
    before = Rows()
    after = Rows()
    pull = Rows()


@equation
def start(body: Body, motion: Motion, center: Vector) -> None:
    arm = _rotation_of(motion.attitude) @ center
    body.position = motion.origin + arm
    body.attitude = motion.attitude
    body.velocity = motion.velocity + cross(motion.spin, arm)
    body.spin = motion.spin


@equation
def report(motion: Motion, body: Body, center: Vector) -> None:
    arm = body.rotation @ center
    motion.origin = body.position - arm
    motion.attitude = body.attitude
    motion.velocity = body.velocity - cross(body.spin, arm)
    motion.spin = body.spin


@equation
def orient(body: Body) -> None:
    body.rotation = _rotation_of(body.attitude)


@equation
def place(node: Node, body: Body, arm: Vector) -> None:
    node.arm = body.rotation @ arm
    node.position = body.position + node.arm
    node.velocity = body.velocity + cross(body.spin, node.arm)
    node.force = 0.0


@equation
def weigh(body: Body, load: Load, gravity: Vector, inertia: Matrix, drag: Scalar) -> None:
    """Start a body's force with its weight and loads, and its torque with the gyroscopic term."""
    momentum = body.rotation @ (inertia @ (body.spin @ body.rotation))
    body.force = gravity * load.mass + load.force - body.velocity * drag
    body.torque = cross(momentum, body.spin) * load.inertia_scale


def _segment(first: Node, second: Node) -> tuple[Any, Any, Any]:
    """Return the length between two nodes, its rate and its direction."""
    span = second.position - first.position
    length = np.sqrt(span @ span + TINY)
    direction = span * (1.0 / length)
    return length, direction @ (second.velocity - first.velocity), direction


def _law(cable: Cable, stretch: Any, speed: Any) -> Any:
    return cable.stiffness * stretch + cable.damping * speed


def _rest_length(cable: Cable, share: Any) -> Any:
    return (1.0 - share) * cable.before + share * cable.after


def _apply(first: Node, second: Node, force: Any) -> None:
    first.force += force
    second.force -= force


def pull_of(cable: Cable, first: Node, second: Node, share: Any) -> tuple[Any, Any]:
    """Return a straight cable's pull and direction, once `share` of the period has passed."""
    length, speed, direction = _segment(first, second)
    return _law(cable, length - _rest_length(cable, share), speed), direction


@equation
def tug(cable: Cable, first: Node, second: Node, share: Scalar, sign: Scalar) -> None:
    """Add a straight cable's tension to its two nodes. With a `sign` of -1, it is a contact."""
    pull, direction = pull_of(cable, first, second, share)
    _apply(first, second, direction * (pull * sign).if_above(0.0, pull, 0.0))


@equation
def begin_pull(cable: Cable, share: Scalar) -> None:
    """The law is linear, so a pull can be added up from this and from each segment's part."""
    cable.pull = _law(cable, -_rest_length(cable, share), 0.0)


@equation
def add_to_pull(cable: Cable, first: Node, second: Node) -> None:
    cable.pull += _law(cable, *_segment(first, second)[:2])


@equation
def tug_segment(cable: Cable, first: Node, second: Node) -> None:
    """Add a tendon's tension to the two nodes of one of its segments. A slack one has none."""
    _apply(first, second, _segment(first, second)[2] * cable.pull.at_least(0.0))


@equation
def collect(body: Body, node: Node) -> None:
    body.force += node.force
    body.torque += cross(node.arm, node.force)


@equation
def accelerate(body: Body, load: Load, inverse_inertia: Matrix) -> None:
    """implicit.py takes this equation's place where the damping is stiff."""
    turning = body.rotation @ (inverse_inertia @ (body.torque @ body.rotation))
    body.acceleration = np.append(
        body.force * (1.0 / load.mass), turning * (1.0 / load.inertia_scale)
    )


@equation
def move(after: Body, body: Body, kick: Scalar, step: Scalar) -> None:
    """Accelerate a body for `kick` seconds, and then move it for `step` at its new velocities."""
    kick = (body.acceleration @ body.acceleration).if_above(_DIVERGED**2, np.nan, kick)
    after.velocity = body.velocity + body.acceleration[:3] * kick
    after.spin = body.spin + body.acceleration[3:] * kick
    after.position = body.position + after.velocity * step
    turn = after.spin * (0.5 * step)
    w = body.attitude[0]
    axis = body.attitude[1:]
    attitude = np.append(w - turn @ axis, axis + turn * w + cross(turn, axis))
    after.attitude = attitude * (1.0 / np.sqrt(attitude @ attitude))


def cross(a: Any, b: Any) -> Any:
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def _rotation_of(attitude: Any) -> Any:
    w, x, y, z = attitude
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )
