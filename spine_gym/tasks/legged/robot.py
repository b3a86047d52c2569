"""Where a legged robot's parts are in its MuJoCo model, and how its motors drive them."""

from dataclasses import dataclass

import mujoco
import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.legged_mjcf import built_rest_lengths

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


def motor_map(spine: Spine) -> MotorMap:
    assert spine.feet is not None
    center = built_rest_lengths(spine)
    actuators = [("cable", cable.name) for cable in spine.cables]
    actuators += [("hinge", body.name) for body in spine.bodies if body.hinge]
    spans = np.zeros((len(spine.motors), len(actuators)))
    for row, motor in zip(spans, spine.motors, strict=True):
        for name, fraction in motor.cables:
            row[actuators.index(("cable", name))] = (
                fraction * center[actuators.index(("cable", name))]
            )
        if motor.hinge:
            row[actuators.index(("hinge", motor.hinge))] = motor.angle
    tied = {end[0] for cable in spine.cables for end in (cable.start, cable.end)}
    is_leg = np.array([bool(motor.hinge) and motor.hinge not in tied for motor in spine.motors])
    speeds = [motor.speed for motor in spine.motors] / np.maximum(np.abs(spans).max(axis=1), 1e-12)
    return MotorMap(tuple(motor.name for motor in spine.motors), spans, speeds, is_leg, center)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Indices into MuJoCo's arrays.

    Attributes:
        joints: Into `qpos`: all but the free joint and the scalar part of each quaternion.
        hinges: Into `qpos`, and `hinge_rates` into `qvel`.
        ends: The first and last vertebra's bodies.
        middle: The body that carries the payload and takes the push.
        feet: Their geoms.
    """

    joints: IntArray
    hinges: IntArray
    hinge_rates: IntArray
    ends: IntArray
    middle: int
    feet: IntArray


def anatomy(spine: Spine, model: mujoco.MjModel) -> Anatomy:
    assert spine.feet is not None
    scalars = model.jnt_qposadr[model.jnt_type == _JOINTS.mjJNT_BALL]
    hinges = [model.joint(f"{body.name}/hinge").id for body in spine.bodies if body.hinge]
    vertebrae = np.array([model.body(body.name).id for body in spine.vertebrae])
    return Anatomy(
        joints=np.setdiff1d(np.arange(7, model.nq), scalars),
        hinges=model.jnt_qposadr[hinges].astype(np.intp),
        hinge_rates=model.jnt_dofadr[hinges].astype(np.intp),
        ends=vertebrae[[0, -1]],
        middle=int(vertebrae[len(vertebrae) // 2]),
        feet=np.array([model.geom("/".join(foot) + "/foot").id for foot in spine.feet.nodes]),
    )
