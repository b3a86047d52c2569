"""Where a legged robot's parts are in its MuJoCo model, and how its motors drive them."""

from dataclasses import dataclass

import mujoco
import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import motor_spans, usable_shares
from spine_gym.mechanics.statics import inverse_statics

_JOINTS = mujoco.mjtJoint


@dataclass(frozen=True, eq=False)
class MotorMap:
    """A motor's position runs from -1 to 1, as the action that commands it does.

    Attributes:
        spans: (motors, actuators): the change of each rest length and hinge angle at +1.
        top_speeds: In those units of position a second.
        is_leg: Whether a motor turns a leg. The others are the spine's.
        center: The rest lengths with every motor at zero.
    """

    names: tuple[str, ...]
    spans: Array
    top_speeds: Array
    is_leg: np.ndarray
    center: Array
    mode: str = "absolute"


def built_rest_lengths(spine: Spine) -> Array:
    """From the cables' preloads or, with none, from inverse statics on frictionless feet."""
    if spine.cables[0].preload is None:
        return inverse_statics(spine, spine.rest_state, friction=0.0).rest_lengths
    return spine.cable_lengths() - [(c.preload or 0.0) / c.stiffness for c in spine.cables]


def motor_map(spine: Spine) -> MotorMap:
    assert spine.feet is not None
    center = built_rest_lengths(spine)
    actuators = [("cable", cable.name) for cable in spine.cables]
    actuators += [("hinge", body.name) for body in spine.bodies if body.hinge]
    spans = np.zeros((len(spine.motors), len(actuators)))
    stated = motor_spans(spine, center)
    spans[:, : spine.num_cables] = (stated * usable_shares(spine, center, stated)).T
    for row, motor in zip(spans, spine.motors, strict=True):
        if motor.hinge:
            row[actuators.index(("hinge", motor.hinge))] = motor.angle
    tied = {end[0] for cable in spine.cables for end in cable.path}
    is_leg = np.array([bool(motor.hinge) and motor.hinge not in tied for motor in spine.motors])
    speeds = [motor.speed for motor in spine.motors] / np.maximum(np.abs(spans).max(axis=1), 1e-12)
    return MotorMap(tuple(motor.name for motor in spine.motors), spans, speeds, is_leg, center)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Indices into MuJoCo's arrays.

    Attributes:
        free_joints: Into `qpos`: where each free joint starts. Nested vertebrae share one.
        quaternions: Into `qpos`: the four entries of each rotation.
        joints: Into `qpos`: all but the first free joint and the scalar part of each quaternion.
        hinges: Into `qpos`, and `hinge_rates` into `qvel`.
        is_hinge: Which of a task's joint coordinates are hinges. Where the vertebrae are free,
            the hinges come last.
        ends: The first and last vertebra's bodies.
        middle: The body that carries the payload and takes the push.
        feet: Their geoms.
    """

    free_joints: IntArray
    quaternions: IntArray
    joints: IntArray
    hinges: IntArray
    hinge_rates: IntArray
    is_hinge: BoolArray
    ends: IntArray
    middle: int
    feet: IntArray

    @property
    def is_nested(self) -> bool:
        return len(self.free_joints) == 1


def anatomy(spine: Spine, model: mujoco.MjModel) -> Anatomy:
    assert spine.feet is not None
    free = model.jnt_qposadr[model.jnt_type == _JOINTS.mjJNT_FREE].astype(np.intp)
    scalars = np.append(free + 3, model.jnt_qposadr[model.jnt_type == _JOINTS.mjJNT_BALL])
    hinges = [model.joint(f"{body.name}/hinge").id for body in spine.bodies if body.hinge]
    vertebrae = np.array([model.body(body.name).id for body in spine.vertebrae])
    is_hinge = model.jnt_type[model.dof_jntid[6:]] == _JOINTS.mjJNT_HINGE
    return Anatomy(
        is_hinge=is_hinge if len(free) == 1 else np.sort(is_hinge),
        free_joints=free,
        quaternions=scalars[:, None] + np.arange(4),
        joints=np.setdiff1d(np.arange(7, model.nq), scalars),
        hinges=model.jnt_qposadr[hinges].astype(np.intp),
        hinge_rates=model.jnt_dofadr[hinges].astype(np.intp),
        ends=vertebrae[[0, -1]],
        middle=int(vertebrae[len(vertebrae) // 2]),
        feet=np.array([model.geom("/".join(foot) + "/foot").id for foot in spine.feet.nodes]),
    )
