"""The reward, and the errors, tensions and cost that `info` reports beside it."""

import math
from typing import Any

import numpy as np

from spine_gym._types import Array
from spine_gym.mechanics.structure import Structure

HALF_REWARD_ERROR = 0.002  # m
TENSION_WEIGHT = 0.1
HALF_PENALTY_TENSION = 50.0  # N
TOPPLED_ANGLE = math.radians(60.0)


class Score:
    """reward = tracking × (1 - 0.1 T / (T + 50 N)), with tracking = 1 / (1 + e / 2 mm).

    T is the mean tension. e is the RMS over vertebrae of the pose error, in which an angle counts
    as the arc that it sweeps at the vertebra's farthest node.
    """

    def __init__(self, structure: Structure) -> None:
        bodies, cables = structure.num_bodies, len(structure.stiffness)
        owner = np.repeat(np.eye(bodies), len(structure.is_angle) // bodies, axis=0)
        angles = owner * structure.is_angle[:, None]
        weights = (structure.lever / HALF_REWARD_ERROR) ** 2 / bodies
        self._sums = np.column_stack([owner - angles, angles, weights])
        self._positions, self._angles = (..., slice(bodies)), (..., slice(bodies, -1))
        self._mean = np.full(cables, 1.0 / cables)
        self._zeros = np.zeros(cables)  # NumPy compares with an array faster than with a number.
        self._max_tensions = structure.max_tensions
        # Any vertebra turned by TOPPLED_ANGLE makes the scaled error at least this.
        self.topple_screen = TOPPLED_ANGLE * structure.reach / HALF_REWARD_ERROR / math.sqrt(bodies)

    def __call__(self, error: Array, tensions: Array, intact: Any) -> tuple[Any, dict[str, Any]]:
        """The scaled error e / 2 mm, and the info entries. `intact` leaves out a failed cable."""
        norms = np.sqrt((error * error).dot(self._sums))
        scaled_error = norms.T[-1]
        tracking = 1.0 / (1.0 + scaled_error)
        tension = tensions.dot(self._mean)
        slack = tensions <= self._zeros
        if intact is not None:
            slack &= intact
        unsafe = slack | (tensions > self._max_tensions)
        return scaled_error, {
            "reward_tracking": tracking,
            "reward_tension": -TENSION_WEIGHT
            * tracking
            * tension
            / (tension + HALF_PENALTY_TENSION),
            "position_error": norms[self._positions],
            "angle_error": norms[self._angles],
            "tensions": tensions,
            "slack": slack,
            "cost": unsafe.dot(self._mean),
        }
