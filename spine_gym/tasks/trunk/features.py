"""The inputs from which a network learns the Trunk tasks. Their scales follow the robot's size."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from spine_gym.arrays import Array, IntArray
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.equilibrium import compliance
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.statements import Features
from spine_gym.tasks.tracking.setup import TrackingSetup
from spine_gym.tasks.trunk.workspace import Workspace


def path_features(task: TrackingSetup, seen: Decoded, workspace: Workspace) -> Features:
    """A cable feels only the difference between two neighbours, which is small beside either."""
    length = task.structure.length
    count = task.spine.num_vertebrae
    gap = length / count
    origins = np.ravel([body.position for body in task.spine.vertebrae])
    scaled = (
        (seen.positions - origins, np.array([3, 3, 8]) / gap),
        (seen.rotations, np.array([1.2, 1.2, 3.3]) * count),
        (seen.velocities, np.array([0.55, 0.55, 1.1]) / gap),
        (seen.spins, 0.25 * count),
    )
    differences = [
        np.diff(values.reshape(-1, count, 3), axis=1, prepend=0.0) * scale
        for values, scale in scaled
    ]
    velocity, acceleration = seen.preview[:, :3], seen.preview[:, 3:6]
    lag = seen.velocities[:, -3:] - (velocity - 2 * task.dt * acceleration)
    readings = [*(each.reshape(len(each), -1) for each in differences), seen.error * 84 / length]
    return _on_a_path(task, seen, workspace, seen.positions[:, -3:], [*readings, lag * 10 / length])


def hardware_features(
    task: TrackingSetup, seen: Decoded, workspace: Workspace, cells: IntArray
) -> Features:
    """A load cell tells of the swing once what the motors' positions explain is taken off."""
    structure = task.structure
    rest = task.upright
    moves = compliance(structure, task.start_pose[None], rest.rest_lengths[None])[0]
    stretches = cable_geometry(structure, frames(3, task.start_pose, 1)).gradient.T @ moves
    slopes = structure.stiffness[:, None] * (stretches @ task.spools.matrix - task.spools.matrix)
    surplus = seen.tensions - rest.tensions[cells] - seen.encoders @ slopes[cells].T
    readings = [surplus * 7 / rest.tensions[cells].mean(), seen.error * 63 / structure.length]
    return _on_a_path(task, seen, workspace, seen.tip, [*readings, 15 * seen.tip_age - 1])


def _on_a_path(
    task: TrackingSetup, seen: Decoded, workspace: Workspace, tip: Array, readings: list[Array]
) -> Features:
    length = task.structure.length
    target = seen.target - workspace.rest
    tip = tip - workspace.rest
    edge = workspace.tips(workspace.towards(np.array([0.5, 0.0]))) - workspace.rest
    curvature = edge[2] / (edge[:2] @ edge[:2] + 1e-12)

    def height(place: Array, motion: Array, scale: float) -> tuple[Array, Array]:
        """An even bend keeps the tip on a bowl. To be above it, the spine must take an S."""
        slope = np.column_stack([-curvature * place[:, :2], np.ones(len(place))])
        return slope, motion * scale / length

    return Features(
        [
            *readings,
            *_motors(task, seen),
            target * [4, 4, 12] / length - [0, 0, 1],
            seen.preview * np.tile([2.5, 2.5, 5, 0.8, 0.8, 1.2], 2) / length,
        ],
        [
            height(target, target, 50.0),
            height(tip, tip, 50.0),
            height(target, target, 200.0),
            height(2 * target, seen.preview[:, :3], 25.0),
            height(2 * target + 0.4 * seen.preview[:, :3], seen.preview[:, 6:9], 25.0),
        ],
    )


def swing_features(task: TrackingSetup, seen: Decoded, workspace: Workspace) -> Features:
    """The swing looks the same from every side, if the motors come in pairs at right angles."""
    length = task.structure.length
    (tip, velocity, *others), heights = _swinging(task, seen)
    target = (seen.target - workspace.rest) * 3.4 / length
    error = seen.error * 5 / length
    scalars = np.column_stack([10 * target[:, 2] - 5, *heights, 3 * error[:, 2]])
    vectors = [target[:, :2], tip, velocity, error[:, :2], *others]
    return _with_motors(task, seen, workspace, Features([scalars], (), vectors))


def bat_features(task: TrackingSetup, seen: Decoded, workspace: Workspace, ball: Ball) -> Features:
    """The task looks the same in a mirror, and so the frame keeps the target on one side."""
    length = task.structure.length
    vectors, heights = _swinging(task, seen)
    rest = ball.hanging(task.spine, ball.mass)[:3]
    place = (seen.ball - rest) * 3.5 / length
    goal = (seen.target - rest) * 2.5 / length
    apart = (seen.ball - seen.positions[:, -3:]) * 2.5 / length
    miss = -seen.error * 2 / length
    speed = seen.ball_velocity * 0.65 / length
    closing = (seen.ball_velocity - seen.velocities[:, -3:]) * 0.5 / length
    ahead = 0 * goal + (1, 0, 0)
    heights += [3 * place[:, 2], 2 * speed[:, 2], 6 * goal[:, 2] - 4, 4 * apart[:, 2]]
    flat = [
        each[:, :2] for each in (ahead, goal, ahead, apart, place, speed, miss, closing)
    ] + vectors
    dots = [(apart, apart), (apart, closing), (miss, speed), (miss, miss), (speed, speed)]
    pairs = ((apart, 2 * closing), (miss, 2 * speed), (apart, miss), (place, 2 * speed))
    crosses = [(first[:, :2], second[:, :2]) for first, second in pairs]
    features = Features([np.column_stack(heights)], dots, flat, crosses)
    return _with_motors(task, seen, workspace, features)


def _swinging(task: TrackingSetup, seen: Decoded) -> tuple[list[Array], list[Array]]:
    """Return the spine's motion as horizontal vectors, the tip's first, and as heights."""
    length = task.structure.length
    middle = (task.spine.num_vertebrae - 1) // 2
    origins = np.array([body.position for body in task.spine.vertebrae])
    places, rotations, speeds, spins = (
        each.reshape(len(each), -1, 3)
        for each in (seen.positions, seen.rotations, seen.velocities, seen.spins)
    )
    places = (places - origins) * 3.4 / length
    speeds = speeds * 0.63 / length
    tilt, tilting = (each[:, -1, 1::-1] * [-1, 1] for each in (1.5 * rotations, 0.25 * spins))
    vectors = tip, velocity = [places[:, -1, :2], speeds[:, -1, :2]]
    # The other parts mostly move with the tip, and so only the rest of their motion is given.
    vectors += [9 * places[:, middle, :2] - 2.7 * tip, 6.6 * speeds[:, middle, :2] - 1.8 * velocity]
    vectors += [2 * tilt - 1.4 * tip, 2 * tilting - 1.4 * velocity]
    return vectors, [4 * places[:, -1, 2], 18 * places[:, middle, 2], 2.7 * speeds[:, -1, 2]]


def _with_motors(
    task: TrackingSetup, seen: Decoded, workspace: Workspace, features: Features
) -> Features:
    """Add the motors as vectors if they come in pairs at right angles. Otherwise drop the frame."""
    pulls = workspace.jacobians(0 * workspace.ranges)[:2]
    pulls = pulls / (np.linalg.norm(pulls, axis=0) + 1e-12)
    count = task.num_actions
    pairs = [pulls[:, first : first + 2] for first in range(0, count, 2)]
    if count % 2 or min(abs(np.linalg.det(pair)) for pair in pairs) < 0.9:
        return replace(features, scalars=[*features.scalars, *_motors(task, seen)])
    vectors = list(features.vectors)
    pushes = np.linalg.inv(block_diag(*pairs)).T
    for motors in _motors(task, seen):
        vectors += np.hsplit(motors @ block_diag(*pairs).T, len(pairs))
    return replace(features, vectors=vectors, pushes=np.vstack([pushes[::2], pushes[1::2]]))


def _motors(task: TrackingSetup, seen: Decoded) -> tuple[Array, Array]:
    moves = np.array([motor.speed for motor in task.spine.motors]) * task.dt
    return 2 * seen.encoders / task.spools.ranges, (seen.command - seen.encoders) / moves
