"""Seeded random robots that stand on the ground."""

from dataclasses import replace

import numpy as np

from spine_gym import Body, Cable, Feet, Motor, Node, Spine, load_spine


def random_robot(seed):
    """A prism of 3 to 6 bars, or a quadruped. Mass, stiffness and damping each span decades."""
    rng = np.random.default_rng(seed)
    mass, stiffness, damping = 10 ** rng.uniform((-1.5, 0, -2), (1.5, 2, 1.5))
    robot = load_spine(("belka", "laika")[seed // 3 % 2]) if seed % 3 == 0 else prism(rng)

    def heavier(body):
        hinge = body.hinge and replace(
            body.hinge,
            **{k: mass * v for k, v in vars(body.hinge).items() if k != "axis" and v is not None},
        )
        inertia = body.inertia and tuple(mass * np.array(body.inertia))
        return replace(body, mass=mass * body.mass, inertia=inertia, hinge=hinge)

    cables = [
        replace(
            cable,
            stiffness=mass * stiffness * cable.stiffness,
            damping=mass * damping * cable.damping,
            preload=mass * cable.preload,
        )
        for cable in robot.cables
    ]
    return replace(robot, bodies=tuple(map(heavier, robot.bodies)), cables=tuple(cables))


def prism(rng):
    """It stands on one end, with the twist and the force densities of its self-stress."""
    count, radius, height = rng.integers(3, 7), rng.uniform(0.08, 0.3), rng.uniform(0.15, 0.35)
    angles = 2 * np.pi * np.arange(count) / count
    rings = [
        np.column_stack(
            [radius * np.cos(angles + turn), radius * np.sin(angles + turn), 0 * angles + z]
        )
        for turn, z in ((0.0, 0.012), (np.pi / 2 + np.pi / count, 0.012 + height))
    ]
    bodies = [
        Body(
            f"bar{i}",
            tuple((a + b) / 2),
            (Node("a", tuple((a - b) / 2)), Node("b", tuple((b - a) / 2))),
            0.1,
        )
        for i, (a, b) in enumerate(zip(*rings, strict=True))
    ]
    cables = []
    for i in range(count):
        j = (i + 1) % count
        for start, end, density in ((0, 0, 1.0), (1, 1, 1.0), (0, 1, 2 * np.sin(np.pi / count))):
            preload = 80 * density * np.linalg.norm(rings[start][j] - rings[end][i])
            ends = (f"bar{j}", "ab"[start]), (f"bar{i}", "ab"[end])
            cables.append(Cable(f"c{len(cables)}", *ends, 400.0, 10.0, preload=float(preload)))
    feet = Feet(tuple((body.name, node) for body in bodies for node in "ab"), 0.012, 0.8)
    motors = tuple(Motor(c.name, 0.1, ((c.name, 0.05),)) for c in cables[::3])
    gravity = (0.0, 0.0, -9.81)
    return Spine(
        "prism",
        tuple(bodies),
        tuple(cables),
        gravity,
        bar_radius=0.006,
        floating=True,
        feet=feet,
        motors=motors,
    )
