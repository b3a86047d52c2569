"""The inputs from which a network learns the Trunk tasks. Their scales follow the robot's size."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from spine_gym.arrays import Array
from spine_gym.tasks.statements import Features
from spine_gym.tasks.tracking.setup import TrackingSetup
from spine_gym.tasks.trunk.workspace import Workspace


def path_features(task: TrackingSetup, seen: Any, workspace: Workspace) -> Features:
    """A cable feels only the difference between two neighbours, which is small beside either."""
    length, count = task.structure.length, task.spine.num_vertebrae
    gap, origins = length / count, np.ravel([body.position for body in task.spine.vertebrae])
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
    target, tip = seen.target - workspace.rest, seen.positions[:, -3:] - workspace.rest
    edge = workspace.tips(workspace.towards(np.array([0.5, 0.0]))) - workspace.rest
    curvature = edge[2] / (edge[:2] @ edge[:2] + 1e-12)

    def height(place: Array, motion: Array, scale: float) -> tuple[Array, Array]:
        """An even bend keeps the tip on a bowl. To be above it, the spine must take an S."""
        slope = np.column_stack([-curvature * place[:, :2], np.ones(len(place))])
        return slope, motion * scale / length

    return Features(
        [
            *(each.reshape(len(each), -1) for each in differences),
            seen.error * 84 / length,
            lag * 10 / length,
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


def swing_features(task: TrackingSetup, seen: Any, workspace: Workspace) -> Features:
    """The swing looks the same from every side, if the motors come in pairs at right angles."""
    length, middle = task.structure.length, (task.spine.num_vertebrae - 1) // 2
    origins = np.array([body.position for body in task.spine.vertebrae])
    places, rotations, speeds, spins = (
        each.reshape(len(each), -1, 3)
        for each in (seen.positions, seen.rotations, seen.velocities, seen.spins)
    )
    places, speeds = (places - origins) * 3.4 / length, speeds * 0.63 / length
    target, error = (seen.target - workspace.rest) * 3.4 / length, seen.error * 5 / length
    tilt, tilting = (each[:, -1, 1::-1] * [-1, 1] for each in (1.5 * rotations, 0.25 * spins))
    tip, velocity = places[:, -1, :2], speeds[:, -1, :2]
    vectors = [target[:, :2], tip, velocity, error[:, :2]]
    # The other parts mostly move with the tip, and so only the rest of their motion is given.
    vectors += [9 * places[:, middle, :2] - 2.7 * tip, 6.6 * speeds[:, middle, :2] - 1.8 * velocity]
    vectors += [2 * tilt - 1.4 * tip, 2 * tilting - 1.4 * velocity]
    heights = [10 * target[:, 2] - 5, 4 * places[:, -1, 2], 18 * places[:, middle, 2]]
    scalars = [np.column_stack([*heights, 2.7 * speeds[:, -1, 2], 3 * error[:, 2]])]
    pulls = workspace.jacobians(0 * workspace.ranges)[:2]
    pulls, count = pulls / (np.linalg.norm(pulls, axis=0) + 1e-12), task.num_actions
    pairs = [pulls[:, first : first + 2] for first in range(0, count, 2)]
    if count % 2 or min(abs(np.linalg.det(pair)) for pair in pairs) < 0.9:
        return Features([*vectors, *scalars, *_motors(task, seen)])
    for motors in _motors(task, seen):
        vectors += np.hsplit(motors @ block_diag(*pairs).T, len(pairs))
    pushes = np.linalg.inv(block_diag(*pairs)).T
    return Features(scalars, (), vectors, np.vstack([pushes[::2], pushes[1::2]]))


def _motors(task: TrackingSetup, seen: Any) -> tuple[Array, Array]:
    moves = np.array([motor.speed for motor in task.spine.motors]) * task.dt
    return 2 * seen.encoders / task.spools.ranges, (seen.command - seen.encoders) / moves
