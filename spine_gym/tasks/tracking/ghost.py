"""Draws a target pose so that the robot shows through it: thin bars, and a halo at each tip."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.drawing.scene import Marker
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import placements, to_3d
from spine_gym.simulation.elements import bar_ends

_LINE = (0.05, 0.7, 0.4, 1.0)
_HALO = (0.1, 0.85, 0.5, 0.3)


def ghost(spine: Spine, pose: Array) -> list[Marker]:
    radius = structure_of(spine).bar_radius
    markers = []
    for body, frame in zip(spine.bodies[1:], placements(spine, pose)[1:], strict=True):
        turn = frame[:, :3].T
        origin = frame[:, 3]
        for ends in bar_ends(body).values():
            start, end = ends @ turn + origin
            markers.append(Marker(start, end, 0.4 * radius, _LINE))
        for node in np.array([to_3d(node.position) for node in body.nodes]) @ turn + origin:
            markers.append(Marker(node, node, 3.8 * radius, _HALO))
    return markers
