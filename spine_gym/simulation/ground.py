"""Rough ground: one field of bumps, which every simulation shares."""

import math

import numpy as np

from spine_gym.arrays import Array

SPACING = 0.13  # m between bumps
_PATTERN = 256  # Points along each side, after which the bumps repeat


class Ground:
    """Heights drawn uniformly on a square grid about the origin, and joined by flat triangles.

    The bumps at a place are the same however far the ground reaches.
    """

    def __init__(self, bump_height: float, reach: float) -> None:
        half = math.ceil(reach / SPACING)
        places = np.arange(-half, half + 1) % _PATTERN
        pattern = np.random.default_rng(0).random((_PATTERN, _PATTERN), dtype=np.float32)
        self.shares = pattern[np.ix_(places, places)]  # Of `bump_height`, by y and then x
        self.bump_height, self.reach = bump_height, half * SPACING

    def clearance(self, points: Array) -> Array:
        """The distance of points (..., 3) from the plane of the triangle below each."""
        size = len(self.shares)
        grid = np.clip((points[..., :2] + self.reach) / SPACING, 0.0, size - 1.000001)
        cells = grid.astype(np.intp)
        u, v = np.moveaxis(grid - cells, -1, 0)
        corners = (cells[..., 1] * size + cells[..., 0])[..., None] + (0, 1, size, size + 1)
        low, right, up, high = np.moveaxis(
            self.bump_height * self.shares.take(corners).astype(float), -1, 0
        )
        below = u >= v  # MuJoCo cuts each cell from its lowest corner to its highest.
        along_x = np.where(below, right - low, high - up)
        along_y = np.where(below, high - right, up - low)
        above = points[..., 2] - (low + u * along_x + v * along_y)
        return np.asarray(above * SPACING / np.sqrt(SPACING**2 + along_x**2 + along_y**2))
