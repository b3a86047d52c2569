"""A ball on a tether, which a fixed spine can strike.

A cable pulls when it is longer than its rest length. Two spheres push when they are nearer than
the sum of their radii. That is the same law with its sign turned, so contact needs no solver:

    push = max(0, k × overlap - c × the rate of the distance between their centres)
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_number
from spine_gym.errors import InputError
from spine_gym.mechanics.parts import Vector
from spine_gym.mechanics.spine import Spine

_STEP = 0.6  # In radians of an impact's oscillation. The impact lasts π, and 2 would be unstable.


class Link(NamedTuple):
    """What joins the ball's centre to a point of a body: its tether, or one contact."""

    body: int  # The base is 0.
    point: Vector  # In the body's frame
    length: float
    sign: float  # 1 if it only pulls, and -1 if it only pushes


@dataclass(frozen=True)
class Ball:
    """It meets a sphere around each moving vertebra's origin. Nothing rubs, so it never spins.

    Its state is its position and then its velocity, in the world's frame. All values are SI.

    Attributes:
        anchor: The fixed point from which its tether hangs.
        tether: The tether's rest length. The tether itself touches nothing.
        sphere_radius: That of the vertebrae's spheres.
        drag: The force of the air on it for each unit of its speed, in N s/m.
        stiffness: Of the tether and of each contact, in N/m, and `damping` in N s/m.
    """

    anchor: Vector = (0.25, 0.0, 0.0)
    tether: float = 0.36
    mass: float = 0.03
    radius: float = 0.03
    sphere_radius: float = 0.06
    drag: float = 0.01
    stiffness: float = 600.0
    damping: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "anchor", tuple(check_array("anchor", self.anchor, 3).tolist()))
        for name, value in list(vars(self).items())[1:]:
            check_number(f"the ball's {name}", value, above=name not in ("drag", "damping"))

    def links(self, spine: Spine) -> list[Link]:
        """Return the tether, and then the contact with each moving vertebra."""
        _require_space(spine)
        hook = tuple(np.subtract(self.anchor, spine.bodies[0].position).tolist())
        apart, bodies = self.radius + self.sphere_radius, range(1, len(spine.bodies))
        contacts = (Link(body, (0.0, 0.0, 0.0), apart, -1.0) for body in bodies)
        return [Link(0, hook, self.tether, 1.0), *contacts]

    def hanging(self, spine: Spine, masses: Array | float) -> Array:
        """Return the states (..., 6) in which balls of these masses hang still."""
        _require_space(spine)
        weight = float(np.linalg.norm(spine.gravity))
        down = np.divide(spine.gravity, weight) if weight else np.array([0.0, 0.0, -1.0])
        drop = self.tether + np.multiply(masses, weight / self.stiffness)
        places = self.anchor + drop[..., None] * down
        return np.concatenate([places, 0 * places], axis=-1)

    def longest_step(self, spine: Spine, margin: float) -> float:
        """Return the step that resolves an impact, if it is `margin` times stiffer for its mass."""
        lightest = min(body.mass or 0.0 for body in spine.vertebrae)
        per_mass = margin * (1 / self.mass + 1 / lightest)
        damping = 2 * per_mass * (self.damping + self.drag)
        return _STEP / max(math.sqrt(per_mass * self.stiffness), damping)


def _require_space(spine: Spine) -> None:
    if spine.dimension != 3:
        raise InputError(f"a ball needs a 3D spine, and {spine.name!r} is planar.")
