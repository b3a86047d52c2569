"""The left-right symmetry of a legged robot, worked out from its spine file."""

from dataclasses import dataclass

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.anatomy import anatomy

_POINT = np.array([1.0, -1.0, 1.0])
_AXIS = np.array([-1.0, 1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Mirrors:
    """Each is a matrix M, such that `values @ M` is what the robot's mirror image would have.

    Attributes:
        vector: For a position or a velocity.
        axial: For an angular velocity.
        joints: For MuJoCo's degrees of freedom beyond the free joint.
    """

    vector: Array
    axial: Array
    motors: Array
    feet: Array
    cables: Array
    hinges: Array
    joints: Array


def mirrors_of(spine: Spine, model: mujoco.MjModel, spans: Array) -> Mirrors:
    """`spans` has a row for each motor. Raises InputError if the two sides differ."""
    assert spine.feet is not None
    parts = anatomy(spine, model)
    if not parts.is_nested or any(body.position[1] for body in spine.vertebrae):
        raise InputError(f"the vertebrae of {spine.name!r} are not a chain along its middle.")
    feet = np.array([spine.point(*foot) for foot in spine.feet.nodes])
    ends = np.array([[spine.point(*c.start), spine.point(*c.end)] for c in spine.cables])
    cables = _pairing(spine, "cables", ends, ends * _POINT)
    hinged = [(body.position, body.hinge.axis) for body in spine.bodies if body.hinge]
    places, axes = np.array(hinged, dtype=float).reshape(-1, 2, 3).swapaxes(0, 1)
    hinges = _pairing(spine, "hinges", places, places * _POINT)
    hinges *= np.sign(axes * _AXIS @ axes.T)

    actuators = np.zeros((spans.shape[1],) * 2)
    actuators[: len(cables), : len(cables)] = cables
    actuators[len(cables) :, len(cables) :] = hinges
    both_ways = _pairing(spine, "motors", np.vstack([spans, -spans]), spans @ actuators)

    # Each vertebra has three slides and then a ball joint.
    joints = np.zeros((model.nv - 6,) * 2)
    free = np.flatnonzero(~parts.is_hinge)
    joints[free, free] = np.resize(np.append(_POINT, _AXIS), len(free))
    joints[np.ix_(parts.hinge_rates - 6, parts.hinge_rates - 6)] = hinges
    return Mirrors(
        vector=np.diag(_POINT),
        axial=np.diag(_AXIS),
        motors=both_ways[:, : len(spans)] - both_ways[:, len(spans) :],
        feet=_pairing(spine, "feet", feet, feet * _POINT),
        cables=cables,
        hinges=hinges,
        joints=joints,
    )


def _pairing(spine: Spine, what: str, parts: Array, images: Array) -> Array:
    """Return a matrix with a 1 at (i, j) where the image of part i is part j."""
    gaps = np.abs(images[:, None] - parts[None])
    same = gaps.max(axis=tuple(range(2, gaps.ndim)), initial=0.0) < 1e-6
    if (same.sum(axis=1) != 1).any():
        raise InputError(f"the {what} of {spine.name!r} are not the same on its left and right.")
    return same.astype(float)
