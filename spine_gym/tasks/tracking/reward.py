"""The reward of the tracking tasks, and the errors that `info` reports beside it."""

import math

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.structure import Structure

HALF_REWARD_ERROR = 0.002  # m
TENSION_WEIGHT = 0.1
HALF_PENALTY_TENSION = 50.0  # N
TOPPLED_ANGLE = math.radians(60.0)


class Reward:
    """reward = tracking × (1 - 0.1 T / (T + 50 N)), with tracking = 1 / (1 + e / 2 mm).

    T is the mean tension. e is the RMS over vertebrae of the pose error, in which an angle counts
    as the arc that it sweeps at the vertebra's farthest node.
    """

    def __init__(self, structure: Structure) -> None:
        bodies, cables = structure.num_bodies, len(structure.stiffness)
        # Sums and means as matrix products, which on rows this short take a third of the time.
        owners = np.repeat(np.eye(bodies), len(structure.is_angle) // bodies, axis=0)
        self._angles = owners * structure.is_angle[:, None]
        self._positions = owners - self._angles
        self._weights = structure.lever**2 / bodies
        self._shares = np.full(cables, 1.0 / cables)

    def __call__(self, error: Array, tensions: Array) -> dict[str, Array]:
        squares, tension = error * error, tensions.dot(self._shares)
        tracking = HALF_REWARD_ERROR / (HALF_REWARD_ERROR + np.sqrt(squares.dot(self._weights)))
        penalty = -TENSION_WEIGHT * tension / (tension + HALF_PENALTY_TENSION)
        return {
            "reward_tracking": tracking,
            "reward_tension": tracking * penalty,
            "pose_error": error,
            "position_error": np.sqrt(squares.dot(self._positions)),
            "angle_error": np.sqrt(squares.dot(self._angles)),
        }
