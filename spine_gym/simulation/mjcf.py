"""Builds a spine's MJCF.

Each vertebra is nested in the one before it, on joints that constrain nothing. That puts all the
bodies on one branch of one tree, the only place where `implicitfast` treats the cables' damping
implicitly. A cable is a tendon with an affine actuator whose force is clamped at zero, which is the
rectified spring-damper law exactly.
"""

import xml.etree.ElementTree as ET
from collections.abc import Iterable

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Body, Spine, mass_properties
from spine_gym.mechanics.statics import inverse_statics
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import SENSORS, to_3d
from spine_gym.simulation.integrator import Integrator, choose_integrator

_AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_FIELD_OF_VIEW = 30.0


def build_mjcf(spine: Spine) -> str:
    """A plain MuJoCo model of the spine, whose controls are the rest lengths in metres.

    Its keyframe "pretensioned" holds the spine at rest.
    """
    upright = inverse_statics(spine, spine.rest_state, spine.pretension)
    return _document(spine, choose_integrator(spine), upright.rest_lengths, motors=False)


def compile_model(
    spine: Spine, integrator: Integrator, rest_lengths: Array, *, motors: bool = False
) -> mujoco.MjModel:
    """Compile the model. With `motors`, rest lengths are activations and controls their rates."""
    try:
        return mujoco.MjModel.from_xml_string(_document(spine, integrator, rest_lengths, motors))
    except ValueError as error:
        raise InputError(f"MuJoCo refuses spine {spine.name!r}: {error}") from None


def bar_ends(body: Body) -> dict[str, Array]:
    """The two ends, (2, 3) in the body's frame, of each of its bars, by name."""
    if body.bars is not None:
        return {f"{a}-{b}": to_3d([body.node(a), body.node(b)]) for a, b in body.bars}
    points = {node.name: to_3d(node.position) for node in body.nodes}
    return {name: np.stack([0 * p, p]) for name, p in points.items() if np.abs(p).max() > 1e-6}


def _add(parent: ET.Element, tag: str, **attributes: object) -> ET.Element:
    def text(value: object) -> str:
        if isinstance(value, str):
            return value
        numbers = np.ravel(np.asarray(value, dtype=float))
        return " ".join(f"{number + 0.0:.13g}" for number in numbers)

    return ET.SubElement(parent, tag, {key.rstrip("_"): text(v) for key, v in attributes.items()})


def _document(spine: Spine, integrator: Integrator, rest_lengths: Array, motors: bool) -> str:
    radius = structure_of(spine).bar_radius
    root = ET.Element("mujoco", model=spine.name)
    root.append(ET.Comment(" Written by spine-gym. Start from the keyframe: it holds the pose. "))
    _add(root, "compiler", inertiafromgeom="false")
    option = _add(
        root,
        "option",
        timestep=integrator.timestep,
        integrator=integrator.name,
        gravity=to_3d(spine.gravity),
    )
    option.append(ET.Comment(" Bars exert no contact force: a touch only ends an episode. "))
    _add(option, "flag", contact="disable", filterparent="disable")

    defaults = _add(root, "default")
    _add(defaults, "geom", type="capsule", size=radius, rgba=(0.2, 0.22, 0.27, 1), condim=1)
    _add(defaults, "site", size=2.2 * radius, rgba=(0.2, 0.22, 0.27, 1))
    _add(defaults, "tendon", width=0.5 * radius, rgba=(0.8, 0.2, 0.15, 1))
    defaults.append(ET.Comment(" force = k u - k l - c dl/dt, clamped so that a cable only pulls "))
    law = {"dyntype": "integrator"} if motors else {}
    _add(defaults, "general", biastype="affine", forcerange=(-1e15, 0), **law)

    world = _add_scene(root, spine)
    parent, origin = world, np.zeros(3)
    for index, body in enumerate(spine.bodies):
        position = to_3d(body.position)
        parent = _add(parent, "body", name=body.name, pos=np.round(position - origin, 14))
        origin = position
        if index:
            _add_freedom(parent, body, spine.dimension, radius)
        for name, ends in bar_ends(body).items():
            _add(parent, "geom", name=f"{body.name}/bar/{name}", fromto=ends)
        for node in body.nodes:
            _add(parent, "site", name=f"{body.name}/{node.name}", pos=to_3d(node.position))

    tendons, actuators = _add(root, "tendon"), _add(root, "actuator")
    for cable in spine.cables:
        tendon = _add(tendons, "spatial", name=cable.name)
        for end in (cable.start, cable.end):
            _add(tendon, "site", site="/".join(end))
        gains = {"gainprm": cable.stiffness, "biasprm": (0, -cable.stiffness, -cable.damping)}
        _add(actuators, "general", name=cable.name, tendon=cable.name, **gains)

    _add_sensors(_add(root, "sensor"), spine.bodies[1:], spine.dimension)
    held = {"act" if motors else "ctrl": rest_lengths}
    _add(_add(root, "keyframe"), "key", name="pretensioned", **held)
    ET.indent(root)
    return ET.tostring(root, encoding="unicode") + "\n"


def _add_freedom(element: ET.Element, body: Body, dimension: int, radius: float) -> None:
    center, inertia = mass_properties(body, radius)
    moments, frame = np.diag(inertia).copy(), {}
    if np.abs(inertia - np.diag(moments)).max() > 1e-13 * moments.max():
        # MuJoCo's own diagonalisation of `fullinertia` is good to about 1e-6 only.
        moments, axes = np.linalg.eigh(inertia)
        frame["xyaxes"] = axes.T[:2]
    # A flat body sits on the triangle inequality, and rounding must not tip it over.
    moments = np.minimum(moments, (moments.sum() - moments) * (1 - 1e-11))
    center = np.round(to_3d(center), 15)
    _add(element, "inertial", pos=center, mass=body.mass, diaginertia=moments, **frame)
    for axis in "xz" if dimension == 2 else "xyz":
        _add(element, "joint", name=f"{body.name}/{axis}", type="slide", axis=_AXES[axis])
    turn = {"type": "hinge", "axis": _AXES["y"]} if dimension == 2 else {"type": "ball"}
    _add(element, "joint", name=f"{body.name}/rotation", **turn)


def _add_sensors(parent: ET.Element, bodies: Iterable[Body], dimension: int) -> None:
    for body in bodies:
        for label, tag in SENSORS[dimension].items():
            frame = {"objtype": "xbody", "objname": body.name}
            if label == "vertical":
                frame |= {"objname": "world", "reftype": "xbody", "refname": body.name}
            _add(parent, tag, name=f"{body.name}/{label}", **frame)


def _add_scene(root: ET.Element, spine: Spine) -> ET.Element:
    """Add a backdrop, lights and cameras that frame the spine, and return the world body."""
    points = to_3d([np.add(b.position, n.position) for b in spine.bodies for n in b.nodes])
    center = np.round((points.min(axis=0) + points.max(axis=0)) / 2, 4)
    size = round(float(np.linalg.norm(points - center, axis=1).max()), 4)
    _add(root, "statistic", center=center, extent=2 * size)
    visual = _add(root, "visual")
    _add(visual, "global", fovy=_FIELD_OF_VIEW, offwidth=640, offheight=480)
    _add(visual, "headlight", ambient=(0.45,) * 3, diffuse=(0.4,) * 3, specular=(0,) * 3)
    _add(visual, "quality", numslices=12, numstacks=8)
    sky = {"rgb1": (1, 1, 1), "rgb2": (1, 1, 1), "width": 16, "height": 96}
    _add(_add(root, "asset"), "texture", name="sky", type="skybox", builtin="flat", **sky)
    world = _add(root, "worldbody")
    for name, direction in (("key", (-1, 2, -3)), ("fill", (2, 1, -1))):
        glow = {"directional": "true", "castshadow": "false", "diffuse": (0.3,) * 3}
        _add(world, "light", name=name, dir=direction, **glow)
    distance = 1.15 * size / np.tan(np.radians(_FIELD_OF_VIEW / 2))
    for name, toward in (("side", (0, -1, 0)), ("oblique", (0.42, -0.86, 0.29))):
        right = np.cross((0, 0, 1), toward)
        pose = {
            "pos": np.round(center + distance * np.array(toward), 4),
            "xyaxes": np.round([right, np.cross(toward, right)], 4),
        }
        _add(world, "camera", name=name, fovy=_FIELD_OF_VIEW, **pose)
    return world
