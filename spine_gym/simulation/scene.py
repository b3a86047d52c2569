"""What a task asks the renderer to draw. This needs no OpenGL."""

from dataclasses import dataclass

import mujoco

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
