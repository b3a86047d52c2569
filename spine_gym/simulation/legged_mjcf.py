"""Builds the MJCF of a legged robot on the ground, and chooses its time step."""

import copy
import itertools
import xml.etree.ElementTree as ET
from functools import lru_cache

import mujoco
import numpy as np
from scipy.linalg import eigh

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.parts import Body
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation import elements
from spine_gym.simulation.anatomy import built_rest_lengths
from spine_gym.simulation.elements import add
from spine_gym.simulation.ground import Ground
from spine_gym.simulation.legged_sensors import add_sensors

LONGEST_STEP, _SHORTEST_STEP = 0.005, 2e-5  # s
_LARGEST_PHASE = 0.8  # Radians of the fastest spring in a step, with its damping counted
_THINNEST = 0.05  # A body whose least moment is under this share of its largest is a thin bar.
# Contact bits: feet meet the ground, and the other geoms both it and each other.
_GROUND, _BODY = 1, 2
_DARK, _LIGHT, _ACCENT = (0.2, 0.22, 0.27, 1), (0.93, 0.93, 0.9, 1), (0.15, 0.42, 0.72, 1)


def bar_radius(spine: Spine) -> float:
    return spine.bar_radius or 0.03 * float(spine.cable_lengths().min())


_TUMBLING_TIME = 4.0  # s: how slowly the damping of a bar's spin also stops its tumbling


def is_chain(spine: Spine) -> bool:
    """Whether the vertebrae can be nested, each in the one before it, under `implicitfast`.

    That is the quickest way to simulate a spine. It diverges if a cable skips a vertebra, or if a
    vertebra is a thin bar, whose free spin whirls the bodies that are nested in it. Such a robot
    gets a free joint for each vertebra, and the `discrete` integrator, which is implicit in cables
    between any two bodies.
    """
    order = {body.name: index for index, body in enumerate(spine.vertebrae)}
    for body in spine.bodies:
        order.setdefault(body.name, order.get(body.parent or "", 0))
    segments = (pair for cable in spine.cables for pair in itertools.pairwise(cable.path))
    if any(abs(order[start[0]] - order[end[0]]) > 1 for start, end in segments):
        return False
    return not any(_spin_damping(body, bar_radius(spine)) for body in spine.vertebrae)


def _spin_damping(body: Body, radius: float) -> float:
    """Return the damping that stands in for friction at a thin bar's ends, or 0 for another body.

    Cables that meet on a bar's axis do not resist its spin, and it has almost no inertia about that
    axis. Left free, it whirls ever faster on its round feet, until the simulation diverges.
    """
    least, _, most = np.linalg.eigvalsh(mass_properties(body, radius)[1])
    return 0.0 if least > _THINNEST * most else float(most / _TUMBLING_TIME)


def legged_model(spine: Spine, timestep: float, ground: Ground | None) -> mujoco.MjModel:
    """An activation is a change of rest length or an angle, and its control is the rate of that."""
    if ground is None:
        return copy.copy(_level_model(spine, timestep))
    model = elements.compiled(spine, legged_document(spine, timestep, ground, motors=True))
    model.hfield_data[:] = ground.shares.ravel()
    return model


@lru_cache(maxsize=16)
def _level_model(spine: Spine, timestep: float) -> mujoco.MjModel:
    return elements.compiled(spine, legged_document(spine, timestep, None, motors=True))


@lru_cache(maxsize=32)
def longest_step(spine: Spine, margin: float = 1.0) -> float:
    """The longest step that resolves the cables and servos, at up to `margin` times as stiff.

    Both integrators take their damping implicitly. `implicitfast` needs this step to be stable,
    and `discrete` needs it so as not to damp the springs away.
    """
    model = elements.compiled(spine, legged_document(spine, LONGEST_STEP))
    data = mujoco.MjData(model)
    mujoco.mj_fwdPosition(model, data)
    mass, moments = np.eye(model.nv), np.zeros((model.nu, model.nv))
    for row in mass:
        mujoco.mj_mulM(model, data, row, row.copy())
    mujoco.mju_sparse2dense(
        moments, data.actuator_moment, data.moment_rownnz, data.moment_rowadr, data.moment_colind
    )
    springs, dampers = (moments.T * -model.actuator_biasprm[:, i] @ moments for i in (1, 2))
    step = LONGEST_STEP
    while (
        step**2 * margin * eigh(springs, mass + step * dampers, eigvals_only=True)[-1]
        > _LARGEST_PHASE**2
    ):
        if (step := step / 2) < _SHORTEST_STEP:
            raise InputError(
                f"robot {spine.name!r} would need a time step under {_SHORTEST_STEP:g} s. Check "
                "the units of its masses, or soften its cables and hinges."
            )
    return step


def legged_document(
    spine: Spine,
    timestep: float | None = None,
    ground: Ground | None = None,
    *,
    motors: bool = False,
) -> str:
    assert spine.feet is not None
    radius, nested = bar_radius(spine), is_chain(spine)
    root = ET.Element("mujoco", model=spine.name)
    root.append(ET.Comment(" Written by spine-gym. It stands with every control at zero. "))
    add(root, "compiler", inertiafromgeom="false", angle="radian")
    step = timestep or longest_step(spine)
    add(
        root,
        "option",
        timestep=step,
        integrator="implicitfast" if nested else "discrete",
        gravity=spine.gravity,
        cone="elliptic",
        solver="Newton",
        impratio=5,
    )
    add(root[-1], "flag", filterparent="disable")
    defaults = add(root, "default")
    touch = {"contype": _BODY, "conaffinity": _BODY, "condim": 1, "solref": (0.02, 1)}
    add(defaults, "geom", type="capsule", size=radius, rgba=_DARK, **touch)
    add(defaults, "site", size=1.35 * radius, rgba=_DARK)
    add(defaults, "tendon", width=0.28 * radius, rgba=(0.8, 0.2, 0.15, 1))
    elements.add_cable_law(defaults, motors=motors)

    points = np.array([spine.point(b.name, n.name) for b in spine.bodies for n in b.nodes])
    sole = min(spine.point(*foot)[2] for foot in spine.feet.nodes) - spine.feet.radius
    size = round(float(np.linalg.norm(np.ptp(points, axis=0))), 3)
    world = _add_scene(root, size, ground)
    first = _add_bodies(world, spine, radius, -sole, nested)
    _add_followers(first, points.mean(axis=0) - spine.bodies[0].position, size)
    _exclude_joined(add(root, "contact"), spine)

    actuators = elements.add_cables(root, spine, built_rest_lengths(spine))
    for body in spine.bodies:
        if hinge := body.hinge:
            torque, name = hinge.max_torque or 1e15, f"{body.name}/hinge"
            servo = {"gainprm": hinge.stiffness, "biasprm": (0, -hinge.stiffness, -hinge.damping)}
            add(actuators, "general", name=name, joint=name, forcerange=(-torque, torque), **servo)
    add_sensors(add(root, "sensor"), spine, nested)
    return elements.as_text(root)


def _add_bodies(
    world: ET.Element, spine: Spine, radius: float, lift: float, nested: bool
) -> ET.Element:
    """Returns the first. A nested vertebra is in the last body before it that has cables."""
    tied = {end[0] for cable in spine.cables for end in cable.path}
    hosts: list[tuple[ET.Element, Array]] = [(world, np.array([0.0, 0.0, -lift]))]

    def place(body: Body, parent: ET.Element, origin: Array) -> None:
        position = np.array(body.position)
        element = add(parent, "body", name=body.name, pos=np.round(position - origin, 14))
        elements.add_inertia(element, body, radius)
        if parent is world and (damping := _spin_damping(body, radius)):
            add(element, "joint", name=f"{body.name}/free", type="free", damping=damping)
        elif parent is world:
            add(element, "freejoint", name=f"{body.name}/free")
        elif body.parent is None:
            elements.add_freedom(element, body, 3)
        elif body.hinge:
            add(
                element,
                "joint",
                name=f"{body.name}/hinge",
                axis=body.hinge.axis,
                armature=body.hinge.inertia,
            )
        _add_shapes(element, spine, body)
        if body.name in tied:
            hosts.append((element, position))
        for child in spine.bodies:
            if child.parent == body.name:
                place(child, element, position)

    for vertebra in spine.vertebrae:
        place(vertebra, *hosts[-1 if nested else 0])
    return hosts[1][0]


def _add_shapes(element: ET.Element, spine: Spine, body: Body) -> None:
    assert spine.feet is not None
    feet = {node: body.node(node) for name, node in spine.feet.nodes if name == body.name}
    for name, ends in elements.bar_ends(body).items():
        # A leg passes through things, or it would hit the ground beside its own foot.
        is_leg = any(np.allclose(end, foot) for end in ends for foot in feet.values())
        leg = {"contype": 0, "conaffinity": 0, "rgba": _ACCENT, "size": 0.75 * spine.feet.radius}
        add(element, "geom", name=f"{body.name}/bar/{name}", fromto=ends, **(leg if is_leg else {}))
    if body.box:
        block = {"type": "box", "size": np.divide(body.box, 2), "pos": mass_properties(body)[0]}
        add(element, "geom", name=f"{body.name}/box", rgba=_LIGHT, **block)
    for node in body.nodes:
        add(element, "site", name=f"{body.name}/{node.name}", pos=node.position)
    for name, position in feet.items():
        grip = {"contype": _GROUND, "conaffinity": 0, "condim": 3, "priority": 1}
        ball = {"type": "sphere", "size": spine.feet.radius, "pos": position}
        add(
            element,
            "geom",
            name=f"{body.name}/{name}/foot",
            friction=spine.feet.friction,
            **grip,
            **ball,
        )


def _exclude_joined(contact: ET.Element, spine: Spine) -> None:
    """The bodies that make up one vertebra may overlap."""
    groups: dict[str, list[str]] = {}
    for body in spine.bodies:
        group = groups[body.name] = groups[body.parent] if body.parent else []
        for other in group:
            add(contact, "exclude", body1=other, body2=body.name)
        group.append(body.name)


def _add_scene(root: ET.Element, size: float, ground: Ground | None) -> ET.Element:
    add(root, "statistic", center=(0, 0, size / 4), extent=size)
    visual = add(root, "visual")
    add(visual, "global", offwidth=640, offheight=480)
    add(visual, "headlight", ambient=(0.4,) * 3, diffuse=(0.25,) * 3, specular=(0,) * 3)
    add(visual, "quality", numslices=12, numstacks=8, shadowsize=1024)
    add(visual, "map", znear=0.2, zfar=40)
    asset = add(root, "asset")
    sky = {"rgb1": (0.75, 0.85, 0.96), "rgb2": (1, 1, 1), "width": 16, "height": 96}
    add(asset, "texture", name="sky", type="skybox", builtin="gradient", **sky)
    tiles = {"rgb1": (0.8, 0.8, 0.77), "rgb2": (0.71, 0.72, 0.7), "width": 64, "height": 64}
    add(asset, "texture", name="tiles", type="2d", builtin="checker", **tiles)
    add(
        asset,
        "material",
        name="tiles",
        texture="tiles",
        texuniform="true",
        texrepeat=(4, 4),
        specular=0,
    )
    world = add(root, "worldbody")
    shape: dict[str, object] = {"type": "plane", "size": (0, 0, 0.25)}
    if ground:
        (rows, columns), extent = ground.shares.shape, (*ground.reach, ground.relief, 0.1)
        add(asset, "hfield", name="terrain", nrow=rows, ncol=columns, size=extent)
        shape = {"type": "hfield", "hfield": "terrain", "pos": (*ground.center, ground.lowest)}
    touch = {"contype": 0, "conaffinity": _GROUND | _BODY}
    add(world, "geom", name="ground", material="tiles", rgba=(1, 1, 1, 1), **touch, **shape)
    return world


def _add_followers(body: ET.Element, center: Array, size: float) -> None:
    """A light and cameras that go along with the robot."""
    toward = np.array([0.25, -0.35, 1.0])
    glow = {"directional": "true", "diffuse": (0.5,) * 3, "specular": (0.1,) * 3}
    add(
        body,
        "light",
        name="sun",
        mode="trackcom",
        pos=center + 1.5 * size * toward,
        dir=-toward,
        **glow,
    )
    views = {"follow": (0.65, -1.45, 0.7), "side": (0, -1.7, 0.15), "top": (0, -0.02, 2.4)}
    for name, offset in views.items():
        elements.add_camera(body, name, center, size * np.array(offset), mode="trackcom", fovy=36)
