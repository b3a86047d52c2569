"""Builds the MJCF of a spine on a fixed base."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.parts import Body
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of, with_ideal_spools
from spine_gym.mechanics.statics import inverse_statics
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.integrator import Integrator, choose_integrator
from spine_gym.simulation.coordinates import SENSORS, to_3d
from spine_gym.simulation.elements import (
    add,
    add_cable_law,
    add_cables,
    add_camera,
    add_freedom,
    add_inertia,
    as_text,
    bar_ends,
    compiled,
)
from spine_gym.simulation.legged_mjcf import legged_document

_FIELD_OF_VIEW = 30.0
_WITH_BALL, _SPHERE_COLOR = ("worldbody", "tendon", "actuator"), (0.5, 0.55, 0.65, 0.15)


def build_mjcf(spine: PathLike | Spine) -> str:
    """A plain MuJoCo model of the spine, whose controls are the true rest lengths in metres.

    Its keyframe "pretensioned" holds the spine at rest. A legged robot needs none: its controls
    are changes of rest length and hinge angles, and it stands with all of them at zero.
    """
    spine = load_spine(spine)
    if spine.floating:
        return legged_document(spine)
    ideal = with_ideal_spools(spine)
    wound = inverse_statics(ideal, spine.rest_state).rest_lengths
    return _document(spine, choose_integrator(spine), spools_of(ideal).of_cables(wound), False)


def compile_model(
    spine: Spine,
    integrator: Integrator,
    rest_lengths: Array,
    *,
    motors: bool = False,
    ball: Ball | None = None,
) -> mujoco.MjModel:
    """Compile the model. With `motors`, rest lengths are activations and controls their rates."""
    return compiled(spine, _document(spine, integrator, rest_lengths, motors, ball))


def _document(
    spine: Spine,
    integrator: Integrator,
    rest_lengths: Array,
    motors: bool,
    ball: Ball | None = None,
) -> str:
    radius = structure_of(spine).bar_radius
    root = ET.Element("mujoco", model=spine.name)
    root.append(ET.Comment(" Written by spine-gym. Start from the keyframe: it holds the pose. "))
    add(root, "compiler", inertiafromgeom="false")
    option = add(
        root,
        "option",
        timestep=integrator.timestep,
        integrator=integrator.name,
        gravity=to_3d(spine.gravity),
    )
    option.append(ET.Comment(" Bars exert no contact force: a touch only ends an episode. "))
    add(option, "flag", contact="disable", filterparent="disable")

    defaults = add(root, "default")
    add(defaults, "geom", type="capsule", size=radius, rgba=(0.2, 0.22, 0.27, 1), condim=1)
    add(defaults, "site", size=2.2 * radius, rgba=(0.2, 0.22, 0.27, 1))
    add(defaults, "tendon", width=0.5 * radius, rgba=(0.8, 0.2, 0.15, 1))
    add_cable_law(defaults, motors=motors)

    world = _add_scene(root, spine, ball)
    parent, origin = world, np.zeros(3)
    for index, body in enumerate(spine.bodies):
        position = to_3d(body.position)
        parent = add(parent, "body", name=body.name, pos=np.round(position - origin, 14))
        origin = position
        if index:
            add_inertia(parent, body, radius)
            add_freedom(parent, body, spine.dimension)
        for name, ends in bar_ends(body).items():
            add(parent, "geom", name=f"{body.name}/bar/{name}", fromto=ends)
        for node in body.nodes:
            add(parent, "site", name=f"{body.name}/{node.name}", pos=to_3d(node.position))

    add_cables(root, spine, np.zeros(spine.num_cables))
    _add_sensors(add(root, "sensor"), spine.bodies[1:], spine.dimension)
    if ball:
        _add_ball(root, spine, ball)
    unused = np.zeros(len(spine.bodies) * bool(ball))  # The controls of the ball's links
    held = {"act": rest_lengths} if motors else {"ctrl": np.append(rest_lengths, unused)}
    add(add(root, "keyframe"), "key", name="pretensioned", **held)
    return as_text(root)


def _add_ball(root: ET.Element, spine: Spine, ball: Ball) -> None:
    """A contact is a tendon whose actuator only pushes. MuJoCo's own contact has another law."""
    world, tendons, actuators = (next(e for e in root if e.tag == tag) for tag in _WITH_BALL)
    bodies, rest = list(world.iter("body")), ball.hanging(spine, ball.mass)[:3]
    shown: dict[str, object] = {"type": "sphere", "contype": 0, "conaffinity": 0}
    own = add(world, "body", pos=rest)
    add(own, "inertial", pos=(0, 0, 0), mass=ball.mass, diaginertia=(1e-6,) * 3)
    for axis in np.eye(3):
        add(own, "joint", type="slide", axis=axis, damping=ball.drag)
    add(own, "geom", size=ball.radius, rgba=(0.1, 0.35, 0.9, 1), **shown)
    add(own, "site", name="ball")
    for link in ball.links(spine):
        name, is_tether = f"ball link {link.body}", link.sign > 0
        add(bodies[link.body], "site", name=name, pos=link.point)
        if not is_tether:
            add(bodies[link.body], "geom", size=ball.sphere_radius, rgba=_SPHERE_COLOR, **shown)
        tendon = add(tendons, "spatial", name=name, rgba=(0.2, 0.22, 0.27, 1.0 * is_tether))
        add(tendon, "site", site=name)
        add(tendon, "site", site="ball")
        bias = (ball.stiffness * link.length, -ball.stiffness, -ball.damping)
        law = {"dyntype": "none", "gainprm": 0, "forcerange": sorted((0, -1e15 * link.sign))}
        add(actuators, "general", tendon=name, biasprm=bias, **law)


def _add_sensors(parent: ET.Element, bodies: Iterable[Body], dimension: int) -> None:
    for body in bodies:
        for label, tag in SENSORS[dimension].items():
            frame = {"objtype": "xbody", "objname": body.name}
            if label == "vertical":
                frame |= {"objname": "world", "reftype": "xbody", "refname": body.name}
            add(parent, tag, name=f"{body.name}/{label}", **frame)


def _add_scene(root: ET.Element, spine: Spine, ball: Ball | None) -> ET.Element:
    """Add a backdrop, lights and cameras that frame the spine, and return the world body."""
    points = to_3d([np.add(b.position, n.position) for b in spine.bodies for n in b.nodes])
    if ball:  # The view takes in most of its swing.
        swing = ball.hanging(spine, ball.mass)[:3] + np.outer((-1, 1), (0.6 * ball.tether, 0, 0))
        points = np.vstack([points, ball.anchor, swing])
    center = np.round((points.min(axis=0) + points.max(axis=0)) / 2, 4)
    size = round(float(np.linalg.norm(points - center, axis=1).max()), 4)
    add(root, "statistic", center=center, extent=2 * size)
    visual = add(root, "visual")
    add(visual, "global", fovy=_FIELD_OF_VIEW, offwidth=640, offheight=480)
    add(visual, "headlight", ambient=(0.45,) * 3, diffuse=(0.4,) * 3, specular=(0,) * 3)
    add(visual, "quality", numslices=12, numstacks=8)
    sky = {"rgb1": (1, 1, 1), "rgb2": (1, 1, 1), "width": 16, "height": 96}
    add(add(root, "asset"), "texture", name="sky", type="skybox", builtin="flat", **sky)
    world = add(root, "worldbody")
    for name, direction in (("key", (-1, 2, -3)), ("fill", (2, 1, -1))):
        glow = {"directional": "true", "castshadow": "false", "diffuse": (0.3,) * 3}
        add(world, "light", name=name, dir=direction, **glow)
    distance = 1.15 * size / np.tan(np.radians(_FIELD_OF_VIEW / 2))
    for name, toward in (("side", (0, -1, 0)), ("oblique", (0.42, -0.86, 0.29))):
        add_camera(world, name, center, distance * np.array(toward), fovy=_FIELD_OF_VIEW)
    return world
