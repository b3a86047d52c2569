"""The equations of motion of rigid bodies that are joined by cables.

    pull = k (length - rest length) + c d(length)/dt        tension = max(pull, 0)
    m dv/dt = m g + Σ forces                                I dω/dt = Σ torques - ω × I ω

A step updates the velocities first, and then the poses. All vectors are in the world's axes.
lanes.py explains the records.
"""

import math
from typing import Any

from spine_gym.arrays import AnyArray
from spine_gym.engine.lanes import (
    HALF,
    LANES,
    ONE,
    TINY,
    ZERO,
    Matrix,
    Vector,
    across_lanes,
    add,
    cross,
    dot,
    get,
    get_matrix,
    in_world,
    inlined,
    minus,
    places,
    plus,
    put,
    rotation_of,
    scaled,
    times,
)

# A body's record. The position is that of its centre of mass, the attitude is a quaternion, and
# BULK multiplies its nominal inertia. FORCE and TORQUE end a step as accelerations.
POSITION, ATTITUDE, VELOCITY, SPIN, ROTATION, FORCE, TORQUE, MASS, BULK, BODY = places(
    3, 4, 3, 3, 9, 3, 3, 1, 1
)
# A cable's record. WINDING is added to its rest length in each step.
STIFFNESS, DAMPING, REST_LENGTH, WINDING, PULL, CABLE = places(1, 1, 1, 1, 1)


@inlined
def cable_law(stiffness: Any, damping: Any, stretch: Any, speed: Any) -> Any:
    """Return the pull of a spring and a damper. The cable is slack where it is negative."""
    return stiffness * stretch + damping * speed


@across_lanes
def orient(body: AnyArray) -> None:
    """Bring a body's rotation matrix up to date with its attitude."""
    for lane in range(LANES):
        x, y, z = rotation_of(body[ATTITUDE + lane], get(body, ATTITUDE + LANES + lane))
        put(body, ROTATION + lane, x)
        put(body, ROTATION + 3 * LANES + lane, y)
        put(body, ROTATION + 6 * LANES + lane, z)


@across_lanes
def load(body: AnyArray, gravity: Vector, inertia: Matrix) -> None:
    """Start a body's force with its weight, and its torque with the gyroscopic term."""
    for lane in range(LANES):
        spin = get(body, SPIN + lane)
        momentum = in_world(get_matrix(body, ROTATION + lane), inertia, spin)
        put(body, FORCE + lane, scaled(gravity, body[MASS + lane]))
        put(body, TORQUE + lane, scaled(cross(momentum, spin), body[BULK + lane]))


@across_lanes
def pull(
    cable: AnyArray,
    first: AnyArray,
    second: AnyArray,
    first_arm: Vector,
    second_arm: Vector,
    slopes: AnyArray | None,
) -> None:
    """Add a cable's tension to the two bodies that it joins, at these arms from their centres.

    `slopes` gets the derivative of its length by the 12 velocities of those bodies.
    """
    for lane in range(LANES):
        start = times(get_matrix(first, ROTATION + lane), first_arm)
        end = times(get_matrix(second, ROTATION + lane), second_arm)
        between = minus(get(second, POSITION + lane), get(first, POSITION + lane))
        span = plus(between, minus(end, start))
        length = math.sqrt(dot(span, span) + TINY)
        direction = scaled(span, ONE / length)
        first_lever, second_lever = cross(direction, start), cross(end, direction)
        speed = (
            dot(direction, minus(get(second, VELOCITY + lane), get(first, VELOCITY + lane)))
            + dot(first_lever, get(first, SPIN + lane))
            + dot(second_lever, get(second, SPIN + lane))
        )
        stretch = length - cable[REST_LENGTH + lane]
        force = cable_law(cable[STIFFNESS + lane], cable[DAMPING + lane], stretch, speed)
        tension = max(force, ZERO)

        cable[PULL + lane] = force
        cable[REST_LENGTH + lane] += cable[WINDING + lane]
        add(first, FORCE + lane, scaled(direction, tension))
        add(first, TORQUE + lane, scaled(first_lever, -tension))
        add(second, FORCE + lane, scaled(direction, -tension))
        add(second, TORQUE + lane, scaled(second_lever, -tension))
        if slopes is not None:
            put(slopes, lane, scaled(direction, -ONE))
            put(slopes, 3 * LANES + lane, first_lever)
            put(slopes, 6 * LANES + lane, direction)
            put(slopes, 9 * LANES + lane, second_lever)


@across_lanes
def accelerate(body: AnyArray, inverse_inertia: Matrix) -> None:
    """Turn a body's force and torque into accelerations. implicit.py does so for stiff damping."""
    for lane in range(LANES):
        rotation, torque = get_matrix(body, ROTATION + lane), get(body, TORQUE + lane)
        turning = in_world(rotation, inverse_inertia, torque)
        put(body, FORCE + lane, scaled(get(body, FORCE + lane), ONE / body[MASS + lane]))
        put(body, TORQUE + lane, scaled(turning, ONE / body[BULK + lane]))


@across_lanes
def move(body: AnyArray, kick: Any, step: Any) -> None:
    """Accelerate a body for `kick` seconds, and then move it for `step` at its new velocities."""
    for lane in range(LANES):
        add(body, VELOCITY + lane, scaled(get(body, FORCE + lane), kick))
        add(body, SPIN + lane, scaled(get(body, TORQUE + lane), kick))
        add(body, POSITION + lane, scaled(get(body, VELOCITY + lane), step))
        turn = scaled(get(body, SPIN + lane), HALF * step)
        w, axis = body[ATTITUDE + lane], get(body, ATTITUDE + LANES + lane)
        w, axis = w - dot(turn, axis), plus(axis, plus(scaled(turn, w), cross(turn, axis)))
        norm = ONE / math.sqrt(w * w + dot(axis, axis))
        body[ATTITUDE + lane] = w * norm
        put(body, ATTITUDE + LANES + lane, scaled(axis, norm))
