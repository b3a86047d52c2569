"""The mass properties of a body."""

from collections.abc import Sequence

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.parts import Body, Vector


def point_mass_inertia(points: Sequence[Vector], masses: Sequence[float]) -> tuple[Vector, Vector]:
    """The centre of mass and inertia of point masses, in the form that `Body` takes."""
    center = np.average(points, axis=0, weights=masses)
    arms = np.subtract(points, center)
    moment = (arms.T * masses) @ arms
    if len(center) == 2:
        return tuple(center.tolist()), (float(moment.trace()),)
    tensor = moment.trace() * np.eye(3) - moment
    return tuple(center.tolist()), tuple(tensor[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)].tolist())


def mass_properties(body: Body, radius: float = 0.0) -> tuple[Array, Array]:
    """A moving body's centre of mass, and its 3×3 inertia about it (isotropic for a planar one).

    Masses on one line or at one point have no inertia about some axis. They then count as solid
    balls of `radius`, which is the spine's `bar_radius`.
    """
    assert body.mass is not None
    center, inertia = body.center_of_mass, body.inertia
    if body.box is not None and inertia is None:
        squares = np.square(body.box)
        inertia = (*(body.mass / 12 * (squares.sum() - squares)), 0.0, 0.0, 0.0)
        center = center or (0.0, 0.0, 0.0)
    if center is None or inertia is None:
        shares = [body.mass / len(body.nodes)] * len(body.nodes)
        center, inertia = point_mass_inertia([node.position for node in body.nodes], shares)
    entries = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
    tensor = inertia[0] * np.eye(3) if len(inertia) == 1 else np.array(inertia)[entries]
    least, _, most = np.linalg.eigvalsh(tensor)
    if least <= max(1e-9 * most, 1e-14):
        tensor = tensor + 0.4 * body.mass * radius**2 * np.eye(3)
    return np.array(center), tensor
