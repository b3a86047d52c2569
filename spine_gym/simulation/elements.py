"""The pieces of MJCF that fixed spines and legged robots share.

Each vertebra is nested in the one before it, on joints that constrain nothing. That puts all the
cables on one branch of one tree, the only place where `implicitfast` treats their damping
implicitly. A cable is a tendon with an affine actuator whose force is clamped at zero, which is the
rectified spring-damper law exactly.
"""

import xml.etree.ElementTree as ET

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.parts import Body
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.coordinates import to_3d

_AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}


def bar_ends(body: Body) -> dict[str, Array]:
    """The two ends, (2, 3) in the body's frame, of each of its bars, by name."""
    if body.bars is not None:
        return {f"{a}-{b}": to_3d([body.node(a), body.node(b)]) for a, b in body.bars}
    points = {node.name: to_3d(node.position) for node in body.nodes}
    return {name: np.stack([0 * p, p]) for name, p in points.items() if np.abs(p).max() > 1e-6}


def add(parent: ET.Element, tag: str, **attributes: object) -> ET.Element:
    def text(value: object) -> str:
        if isinstance(value, str):
            return value
        numbers = np.ravel(np.asarray(value, dtype=float))
        return " ".join(f"{number + 0.0:.13g}" for number in numbers)

    return ET.SubElement(parent, tag, {key.rstrip("_"): text(v) for key, v in attributes.items()})


def add_inertia(element: ET.Element, body: Body, radius: float) -> None:
    center, inertia = mass_properties(body, radius)
    moments, frame = np.diag(inertia).copy(), {}
    if np.abs(inertia - np.diag(moments)).max() > 1e-13 * moments.max():
        # MuJoCo's own diagonalisation of `fullinertia` is good to about 1e-6 only.
        moments, axes = np.linalg.eigh(inertia)
        frame["xyaxes"] = axes.T[:2]
    # A flat body sits on the triangle inequality, and rounding must not tip it over.
    moments = np.minimum(moments, (moments.sum() - moments) * (1 - 1e-11))
    center = np.round(to_3d(center), 15)
    add(element, "inertial", pos=center, mass=body.mass, diaginertia=moments, **frame)


def add_freedom(element: ET.Element, body: Body, dimension: int) -> None:
    for axis in "xz" if dimension == 2 else "xyz":
        add(element, "joint", name=f"{body.name}/{axis}", type="slide", axis=_AXES[axis])
    turn = {"type": "hinge", "axis": _AXES["y"]} if dimension == 2 else {"type": "ball"}
    add(element, "joint", name=f"{body.name}/rotation", **turn)


def add_cable_law(defaults: ET.Element, *, motors: bool) -> None:
    """With `motors`, an actuator's input is its activation, and its control the rate of that."""
    defaults.append(ET.Comment(" force = k u - k l - c dl/dt, clamped so that a cable only pulls "))
    law = {"dyntype": "integrator"} if motors else {}
    add(defaults, "general", biastype="affine", forcerange=(-1e15, 0), **law)


def add_cables(root: ET.Element, spine: Spine, origins: Array) -> ET.Element:
    """A cable's rest length is its origin plus its actuator's input. Returns the actuators."""
    tendons, actuators = add(root, "tendon"), add(root, "actuator")
    for cable, origin in zip(spine.cables, origins, strict=True):
        tendon = add(tendons, "spatial", name=cable.name)
        for end in cable.path:
            add(tendon, "site", site="/".join(end))
        bias = (cable.stiffness * origin, -cable.stiffness, -cable.damping)
        add(
            actuators,
            "general",
            name=cable.name,
            tendon=cable.name,
            gainprm=cable.stiffness,
            biasprm=bias,
        )
    return actuators


def add_camera(parent: ET.Element, name: str, center: Array, offset: Array, **more: object) -> None:
    """It looks at `center` from `offset` away."""
    toward = offset / np.linalg.norm(offset)
    right = np.cross((0, 0, 1), toward)
    axes = np.round([right, np.cross(toward, right)], 4)
    add(parent, "camera", name=name, pos=np.round(center + offset, 4), xyaxes=axes, **more)


def as_text(root: ET.Element) -> str:
    ET.indent(root)
    return ET.tostring(root, encoding="unicode") + "\n"


def compiled(spine: Spine, document: str) -> mujoco.MjModel:
    try:
        return mujoco.MjModel.from_xml_string(document)
    except ValueError as error:
        raise InputError(f"MuJoCo refuses spine {spine.name!r}: {error}") from None
