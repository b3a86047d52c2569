"""Checks a spine. An error carries the path of the offending key, as in a spine file."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from spine_gym.checks import (
    check_array,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    unknown,
)
from spine_gym.errors import InputError, SpineError
from spine_gym.mechanics.assembly import Assembly
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.parts import Body, Cable, Motor, Vector

MAX_BODIES = 101
MAX_CABLES = 1000
MAX_NODES = 100
MAX_SEGMENTS = 2000
_LARGEST = 1e12  # Keeps every product of two or three values finite.
_SHORTEST_CABLE = 1e-6
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def at(*where: str | int, label: str = "") -> Iterator[None]:
    """Attach a key path, and optionally a label, to any input error in the block."""
    try:
        yield
    except InputError as error:
        inner = error.where if isinstance(error, SpineError) else ()
        raise SpineError(f"{label}: {error}" if label else str(error), where + inner) from None


def check_spine(spine: Assembly) -> None:
    _check_names([spine.name], "name")
    with at("gravity"):
        if len(spine.gravity) not in (2, 3):
            raise InputError("gravity must be (x, z) for a planar spine or (x, y, z).")
        _check_vector("gravity", spine.gravity, spine.dimension)
    _check_kind(spine)
    _check_field(spine, "pretension", above=False)
    _check_field(spine, "travel", optional=True)
    _check_field(spine, "bar_radius", optional=True)
    _check_rig(spine)
    with at("bodies"):
        check_integer("the number of bodies, base included,", len(spine.bodies), 2, MAX_BODIES)
    with at("cables"):
        check_integer("the number of cables", len(spine.cables), 1, MAX_CABLES)
        segments = sum(len(cable.via) + 1 for cable in spine.cables)
        check_integer("the number of segments in all the cables", segments, 1, MAX_SEGMENTS)
    _check_names([body.name for body in spine.bodies], "bodies")
    _check_names([cable.name for cable in spine.cables], "cables")
    for index, body in enumerate(spine.bodies):
        with at("bodies", index, label=f"body {body.name!r}"):
            _check_body(body, spine.dimension, moving=index > 0 or spine.floating)
    bodies = {body.name: body for body in spine.bodies}
    for index, cable in enumerate(spine.cables):
        with at("cables", index, label=f"cable {cable.name!r}"):
            _check_cable(cable, bodies)
    tied = {end[0] for cable in spine.cables for end in cable.path}
    for index, body in enumerate(spine.bodies):
        if body.name not in tied and body.parent is None:
            message = f"body {body.name!r} has no cables. Attach some, or remove the body."
            raise SpineError(message, ("bodies", index))
    if spine.floating:
        _check_legged(spine, bodies)
    _check_names([motor.name for motor in spine.motors], "motors")
    for index, motor in enumerate(spine.motors):
        with at("motors", index, label=f"motor {motor.name!r}"):
            _check_motor(motor, spine, spine.motors[:index])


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
    if body.box is not None:
        with at("box"):
            for side in check_array("box", body.box, 3).tolist():
                check_number("each side of box", side, 0.0, _LARGEST, above=True)
    with at("inertia"):
        if body.box is not None and body.inertia is None:
            _check_vector("center_of_mass", body.center_of_mass or (0.0,) * 3, dimension)
        elif (body.center_of_mass is None) != (body.inertia is None):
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
    length = _checked_length(cable, bodies)
    _check_field(cable, "stiffness")
    _check_field(cable, "damping", above=False)
    _check_field(cable, "min_rest_length", above=False)
    _check_field(cable, "max_tension", optional=True)
    limits = {"offset": (-10.0, 10.0), "spool_gain": (0.1, 10.0), "backlash": (0.0, 1.0)}
    for key, (low, high) in limits.items():
        if getattr(cable, key) is not None:
            with at(key):
                check_number(key, getattr(cable, key), low, high)
    if cable.preload is not None:
        with at("preload"):  # Any more, and the rest length would be negative.
            check_number("preload", cable.preload, 0.0, cable.stiffness * length)
    if cable.max_rest_length is not None:
        with at("max_rest_length"):
            check_number(
                "max_rest_length", cable.max_rest_length, cable.min_rest_length, above=True
            )


def _checked_length(cable: Cable, bodies: dict[str, Body]) -> float:
    """Return a cable's length at rest, if its path is one that a cable can take."""
    points, keys = list[Any](), ["start", *["via"] * len(cable.via), "end"]
    for key, (body, node) in zip(keys, cable.path, strict=True):
        with at(key):
            if body not in bodies:
                raise InputError(unknown("body", body, bodies))
            points.append(np.add(bodies[body].position, bodies[body].node(node)))
    if len({body for body, _ in cable.path}) == 1:
        nodes = "all of its nodes are" if cable.via else "both ends are"
        raise InputError(f"{nodes} on one body. Join two different bodies.")
    spans = list(map(math.dist, points, points[1:]))
    if min(spans) < _SHORTEST_CABLE and not cable.via:
        raise InputError("it has zero length at rest. Move one of its ends.")
    if min(spans) < _SHORTEST_CABLE:
        first, second = map(list, cable.path[spans.index(min(spans)) :][:2])
        message = f"it goes from {first} to {second}, which are at the same place. Remove one."
        raise SpineError(message, ("via",))
    return sum(spans)


def _check_rig(spine: Assembly) -> None:
    for where in spine.rig_keys if spine.floating else ():
        raise SpineError(f"{where[-1]} is for a spine on a fixed base. Remove it.", where)
    for key in ("motor_lag", "motor_delay"):
        if getattr(spine, key) is not None:
            with at(key):
                check_number(key, getattr(spine, key), 0.0, 10.0)
    _check_field(spine, "motor_speed", optional=True)
    if spine.motor_speed and spine.motors:
        raise SpineError("each of the motors has its own speed. Remove this.", ("motor_speed",))
    if spine.camera is not None:
        with at("camera"):
            _check_vector("position", spine.camera.position, spine.dimension)
            _check_vector("angles", spine.camera.angles, 1 if spine.dimension == 2 else 3)
            if spine.camera.delay is not None:
                check_number("delay", spine.camera.delay, -100.0, 100.0)
            if spine.camera.marker is not None:
                _check_vector("marker", spine.camera.marker, spine.dimension)


def _check_kind(spine: Assembly) -> None:
    with at("floating"):
        check_flag("floating", spine.floating)
        if spine.floating and (
            spine.dimension != 3 or any(spine.gravity[:2]) or spine.gravity[2] >= 0
        ):
            raise InputError("a floating robot needs dimension = 3, and gravity along -z.")
    for index, cable in enumerate(() if spine.motors or spine.floating else spine.cables):
        if cable.preload is not None:
            message = "preload is for a robot with motors. List them, or use pretension."
            raise SpineError(message, ("cables", index, "preload"))
    used: list[tuple[str | int, ...]] = [("feet",)] if spine.feet else []
    used += [("motors", i, "hinge") for i, motor in enumerate(spine.motors) if motor.hinge]
    for index, body in enumerate(spine.bodies):
        used += [("bodies", index, key) for key in ("parent", "hinge", "box") if getattr(body, key)]
    if used and not spine.floating:
        raise SpineError(f"{used[0][-1]} is for a legged robot. Set floating = true.", used[0])


def _check_legged(spine: Assembly, bodies: dict[str, Body]) -> None:
    names = list(bodies)
    for index, body in enumerate(spine.bodies):
        with at("bodies", index, label=f"body {body.name!r}"):
            _check_part(body, names[:index])
    if len(spine.vertebrae) < 2:
        raise SpineError("a legged robot needs two or more bodies with no parent.", ("bodies",))
    if len({cable.preload is None for cable in spine.cables}) > 1:
        index = [cable.preload for cable in spine.cables].index(None)
        raise SpineError("give every cable a preload, or none.", ("cables", index))
    if spine.feet is None or not spine.motors:
        raise SpineError("a floating robot needs [feet] and motors. Add them.", ("floating",))
    with at("feet"):
        _check_field(spine.feet, "radius")
        _check_field(spine.feet, "friction", above=False)
        with at("nodes"):
            check_integer(
                "the number of different feet",
                len(set(spine.feet.nodes)),
                max(3, len(spine.feet.nodes)),
                12,
            )
        for index, (name, node) in enumerate(spine.feet.nodes):
            with at("nodes", index):
                check_choice("body", name, bodies)
                bodies[name].node(node)


def _check_part(body: Body, earlier: list[str]) -> None:
    if body.parent is not None:
        with at("parent"):
            check_choice("parent (it must be listed first)", body.parent, earlier)
    if body.hinge is None:
        return
    with at("hinge"):
        if body.parent is None:
            raise InputError("a hinge joins a body to its parent. Name the parent.")
        with at("axis"):
            if not check_array("axis", body.hinge.axis, 3).any():
                raise InputError("axis must not be zero.")
        for key in ("stiffness", "damping", "inertia"):
            _check_field(body.hinge, key, above=False)
        _check_field(body.hinge, "max_torque", optional=True)


def _check_motor(motor: Motor, spine: Assembly, earlier: tuple[Motor, ...]) -> None:
    _check_field(motor, "speed")
    _check_field(motor, "spool_radius", optional=True)
    if motor.spool_radius and spine.floating:
        message = "spool_radius is for a spine on a fixed base. Remove it."
        raise SpineError(message, ("spool_radius",))
    if bool(motor.cables) == (motor.hinge is not None) or (motor.hinge is None) != (
        motor.angle is None
    ):
        raise InputError("give either cables, or a hinge and its angle.")
    if motor.hinge is not None:
        with at("hinge"):
            check_choice("hinged body", motor.hinge, [b.name for b in spine.bodies if b.hinge])
            if motor.hinge in [other.hinge for other in earlier]:
                raise InputError(f"another motor drives {motor.hinge!r}. Remove one.")
        with at("angle"):
            if not check_number("angle (in radians)", motor.angle, -math.pi, math.pi):
                raise InputError("angle must not be zero.")
    with at("cables"):
        for name, fraction in motor.cables:
            check_choice("cable", name, [cable.name for cable in spine.cables])
            if not check_number(f"the fraction for {name!r}", fraction, -0.95, 0.95):
                raise InputError(f"the fraction for {name!r} is zero. Leave a passive cable out.")
