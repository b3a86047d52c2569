"""What a task asks the renderer to draw. This needs no OpenGL."""

from dataclasses import dataclass

import mujoco
import numpy as np

from spine_gym.arrays import Array

WIDTH, HEIGHT = 640, 480


@dataclass(frozen=True, eq=False)
class Marker:
    """A capsule or an arrow from `start` to `end`. Where they coincide, it is a sphere."""

    start: Array
    end: Array
    radius: float
    color: tuple[float, float, float, float]
    arrow: bool = False


@dataclass(frozen=True, eq=False)
class View:
    """What stays the same from frame to frame.

    Attributes:
        model: A copy, which the renderer may change.
        camera: The name of the default one.
        full_scale: The tension that takes the darkest colour.
    """

    title: str
    model: mujoco.MjModel
    camera: str
    full_scale: float


@dataclass(frozen=True, eq=False)
class Frame:
    """One moment: MuJoCo's `qpos`, the tensions, and what is drawn over the robot."""

    joints: Array
    tensions: Array
    markers: list[Marker]
    caption: str = ""


def draw_marker(geom: mujoco.MjvGeom, marker: Marker) -> mujoco.MjvGeom:
    """Make one of MuJoCo's shapes show a marker, and return it."""
    kinds = mujoco.mjtGeom
    size, color = np.full(3, marker.radius), np.array(marker.color, dtype=np.float32)
    mujoco.mjv_initGeom(geom, kinds.mjGEOM_SPHERE, size, marker.start, np.eye(3).ravel(), color)
    if (marker.start != marker.end).any():
        kind = kinds.mjGEOM_ARROW if marker.arrow else kinds.mjGEOM_CAPSULE
        mujoco.mjv_connector(geom, kind, marker.radius, marker.start, marker.end)
    geom.category = mujoco.mjtCatBit.mjCAT_DECOR  # Casts no shadow
    return geom
