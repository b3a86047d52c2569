"""A spine, and any ball, as the arrays that the kernel reads."""

import itertools
from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.engine.kernel import Shape
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.inertia import mass_properties
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import to_3d
from spine_gym.simulation.elements import bar_ends

FAR = 6.0  # In bar radii. A larger clearance is reported as this.


def shape_of(spine: Spine, ball: Ball | None, precision: Any) -> Shape:
    radius = structure_of(spine).bar_radius
    count = len(spine.bodies) + bool(ball)
    centers = np.zeros((count, 3))
    inertia = np.tile(np.eye(3), (count, 1, 1))
    for index, body in enumerate(spine.vertebrae, start=1):
        center, inertia[index] = mass_properties(body, radius)
        centers[index] = to_3d(center)

    # A node is known by its body's number and its name. No node of a spine has an empty name.
    numbers = {body.name: index for index, body in enumerate(spine.bodies)}
    points = {(numbers[b.name], n.name): n.position for b in spine.bodies for n in b.nodes}
    paths = [[(numbers[body], node) for body, node in cable.path] for cable in spine.cables]
    links = ball.links(spine) if ball else []
    for link in links:
        points |= {(link.body, ""): link.point, (count - 1, ""): (0.0, 0.0, 0.0)}
        paths.append([(link.body, ""), (count - 1, "")])
    ends = [sorted(pair) for path in paths for pair in itertools.pairwise(path)]
    nodes = sorted({node for pair in ends for node in pair})
    arms = [to_3d(points[node]) - centers[node[0]] for node in nodes]

    bars = [np.reshape(list(bar_ends(body).values()), (-1, 2, 3)) for body in spine.bodies]
    if ball:
        bars.append(np.zeros((0, 2, 3)))
    bars = [points - center for points, center in zip(bars, centers, strict=True)]
    reach = [
        np.linalg.norm(points, axis=-1).max(initial=0.0) + (1 + FAR / 2) * radius for points in bars
    ]
    segments = np.concatenate(bars)
    segments[:, 1] -= segments[:, 0]
    centers[0] = to_3d(spine.bodies[0].position)  # The base never moves, and its record keeps this.

    def real(values: Any) -> AnyArray:
        return np.ascontiguousarray(values, precision)

    return Shape(
        gravity=real(to_3d(spine.gravity)),
        centers=real(centers),
        inertia=real(inertia),
        inverse_inertia=real(np.linalg.inv(inertia)),
        drags=real([0.0] * len(spine.bodies) + ([ball.drag] if ball else [])),
        owners=np.array([body for body, _ in nodes], np.intp),
        arms=real(arms),
        ends=np.array([list(map(nodes.index, pair)) for pair in ends], np.intp),
        first_segments=np.cumsum([0, *(len(path) - 1 for path in paths)], dtype=np.intp),
        signs=real([1.0] * spine.num_cables + [link.sign for link in links]),
        bars=real(segments),
        first_bars=np.cumsum([0, *map(len, bars)], dtype=np.intp),
        reach=real(reach),
    )


def nominal_inputs(spine: Spine, ball: Ball | None) -> list[Array]:
    """Return the first six of the kernel's inputs, for one nominal robot at rest."""
    places = list(to_3d([body.position for body in spine.vertebrae]))
    masses = [body.mass for body in spine.vertebrae]
    pairs = zip(spine.cable_lengths(), spine.cables, strict=True)
    laws = [(length, cable.stiffness, cable.damping) for length, cable in pairs]
    if ball:
        places.append(ball.hanging(spine, ball.mass)[:3])
        masses.append(ball.mass)
        laws += [(link.length, ball.stiffness, ball.damping) for link in ball.links(spine)]
    bodies = np.zeros((len(places), 13))
    bodies[:, :3], bodies[:, 3] = places, 1.0
    return [bodies, *np.array(laws, float).T, np.array(masses, float), np.ones(len(masses))]
