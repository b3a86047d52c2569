"""A terrain: heights on a grid, joined by flat triangles as in MuJoCo's height fields."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import AnyArray, Array, BoolArray
from spine_gym.errors import InputError

MAX_POINTS = 25_000_000
BUMP_HEIGHT, BUMP_SPACING = 0.06, 0.13  # m
_PATTERN = 256  # Points along each side, after which the stock bumps repeat
_STEEP = 1.0  # A cell that rises by more than its own width counts as the riser of a step.


def _underside() -> Array:
    """Points on the lower half of a unit ball: its bottom, and three rings around that."""
    tilts, turns = np.meshgrid(np.radians((25, 50, 75)), np.arange(8) * np.pi / 4)
    rings = np.sin(tilts) * np.cos(turns), np.sin(tilts) * np.sin(turns), -np.cos(tilts)
    return np.vstack([(0.0, 0.0, -1.0), np.dstack(rings).reshape(-1, 3)])


_UNDERSIDE = _underside()


def check_size(rows: float, columns: float, advice: str) -> None:
    if rows * columns > MAX_POINTS:
        raise InputError(
            f"the ground would have {rows:,.0f} by {columns:,.0f} points, and the limit is "
            f"{MAX_POINTS:,} in all. {advice}"
        )


class Ground:
    """Every simulation of an environment shares one.

    Attributes:
        shares: The heights by y and then by x, as shares of `relief` above `lowest`.
        spacing: Between points, along x and along y, in m.
        center: The x and y of the middle of the grid.
        reach: How far the grid extends from there, along x and along y.
        leans: Whether a robot is tilted to the slope when it is put down.
    """

    def __init__(
        self,
        shares: AnyArray,
        relief: float,
        spacing: tuple[float, float],
        lowest: float = 0.0,
        center: tuple[float, float] = (0.0, 0.0),
        leans: bool = True,
    ) -> None:
        self.shares, self.relief, self.lowest, self.leans = shares, relief, lowest, leans
        self.spacing, self.center = np.array(spacing), np.array(center)
        self._cells = np.array(shares.shape[::-1]) - 1
        self.reach = self._cells * self.spacing / 2
        columns = shares.shape[1]
        self._strides, self._corners = (
            np.array([1, columns]),
            np.array([0, 1, columns, columns + 1]),
        )

    @classmethod
    def from_heights(
        cls, heights: Array, spacing: tuple[float, float], center: tuple[float, float] = (0.0, 0.0)
    ) -> "Ground":
        lowest, relief = float(heights.min()), max(float(np.ptp(heights)), 1e-3)
        return cls(
            ((heights - lowest) / relief).astype(np.float32), relief, spacing, lowest, center
        )

    @classmethod
    def bumps(cls, seed: int, reach: float) -> "Ground":
        """Uniformly random heights. Those at a place are the same however far the field reaches."""
        half = math.ceil(reach / BUMP_SPACING)
        check_size(2 * half + 1, 2 * half + 1, "Shorten the episode, or ask for less speed.")
        places = np.arange(-half, half + 1) % _PATTERN
        pattern = np.random.default_rng(seed).random((_PATTERN, _PATTERN), dtype=np.float32)
        return cls(pattern[np.ix_(places, places)], BUMP_HEIGHT, (BUMP_SPACING,) * 2, leans=False)

    @cached_property
    def has_steps(self) -> bool:
        rises = [np.abs(np.diff(self.shares, axis=axis)).max() for axis in (1, 0)]
        return bool((self.relief * np.array(rises) > _STEEP * self.spacing).any())

    def height(self, points: Array) -> Array:
        """Return the height of the ground below points (..., 2 or 3)."""
        return self._surface(points)[0]

    def gaps(self, centers: Array, radius: float) -> Array:
        """Return the gap between the ground and balls with these centres (..., 3).

        It is measured square to the surface below. On a terrain with steps, that surface may be a
        riser, so there it is how far the ball could drop straight down.
        """
        if self.has_steps:
            points = centers[..., None, :] + radius * _UNDERSIDE
            return np.asarray((points[..., 2] - self.height(points)).min(axis=-1))
        height, slope = self._surface(centers)
        return np.asarray(
            (centers[..., 2] - height) / np.sqrt(1 + np.vecdot(slope, slope)) - radius
        )

    def is_outside(self, points: Array) -> BoolArray:
        """Return whether any of each robot's points (N, P, 3) is beyond the edge."""
        return np.asarray((np.abs(points[..., :2] - self.center) > self.reach).any(axis=(1, 2)))

    def tilt(self, feet: Array) -> Rotation:
        """Return the turns from the vertical to the plane that fits the ground below each robot."""
        places = np.dstack([feet[..., :2], np.ones(feet.shape[:2])])
        along_x, along_y, _ = np.matvec(np.linalg.pinv(places), self.height(feet)).T
        steepness = np.hypot(along_x, along_y)
        axes = np.column_stack([along_y, -along_x, 0 * along_x])
        return Rotation.from_rotvec(axes * (np.arctan(steepness) / (steepness + 1e-12))[:, None])

    def _surface(self, points: Array) -> tuple[Array, Array]:
        """Return the height (...) and the slope (..., 2) of the triangle below each point."""
        grid = (points[..., :2] - self.center + self.reach) / self.spacing
        grid = np.fmin(np.fmax(grid, 0.0), self._cells - 1e-6)
        cells = grid.astype(np.intp)
        within = grid - cells
        corners = self.shares.take(cells.dot(self._strides)[..., None] + self._corners)
        # MuJoCo cuts each cell from its first corner to its last.
        rises = np.where(
            within[..., :1] >= within[..., 1:], corners.dot(_LOWER_RISES), corners.dot(_UPPER_RISES)
        )
        share = corners[..., 0] + np.vecdot(within, rises)
        return self.lowest + self.relief * share, rises * (self.relief / self.spacing)


# From a cell's four corners to the rise along x and along y, in each of its two triangles
_LOWER_RISES = np.array([(-1.0, 0.0), (1.0, -1.0), (0.0, 0.0), (0.0, 1.0)])
_UPPER_RISES = np.array([(0.0, -1.0), (0.0, 0.0), (-1.0, 1.0), (1.0, 0.0)])
