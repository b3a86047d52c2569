"""A terrain: heights on a grid, joined by flat triangles as in MuJoCo's height fields."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import AnyArray, Array, BoolArray
from spine_gym.compiled import compiled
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
        self.reach = (np.array(shares.shape[::-1]) - 1) * self.spacing / 2
        self._placing = np.array([*(self.center - self.reach), *spacing, lowest, relief])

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
        """Return the height of the ground below points (N, P, 2 or 3)."""
        return _heights(self.shares, self._placing, points)

    def clearance(self, points: Array) -> Array:
        """Return the distance of points (..., 3) from the plane of the triangle below each."""
        rows = np.asarray(points, dtype=float).reshape(1, -1, 3)
        return _square_gaps(self.shares, self._placing, rows, 0.0).reshape(np.shape(points)[:-1])

    def gaps(self, centers: Array, radius: float) -> Array:
        """Return the gap between the ground and balls with these centres (N, P, 3).

        It is measured square to the surface below. On a terrain with steps, that surface may be a
        riser, so there it is how far the ball could drop straight down.
        """
        measure = _drops if self.has_steps else _square_gaps
        return measure(self.shares, self._placing, centers, radius)

    def is_outside(self, points: Array) -> BoolArray:
        """Return whether any of each robot's points (N, P, 3) is beyond the edge."""
        return _is_outside(points, self.center, self.reach)

    def tilt(self, feet: Array) -> Rotation:
        """Return the turns from the vertical to the plane that fits the ground below each robot."""
        places = np.dstack([feet[..., :2], np.ones(feet.shape[:2])])
        along_x, along_y, _ = np.matvec(np.linalg.pinv(places), self.height(feet)).T
        steepness = np.hypot(along_x, along_y)
        axes = np.column_stack([along_y, -along_x, 0 * along_x])
        return Rotation.from_rotvec(axes * (np.arctan(steepness) / (steepness + 1e-12))[:, None])


@compiled
def _surface(shares: AnyArray, placing: Array, x: float, y: float) -> tuple[float, float]:
    """Return the height at a place, and the cosine of the slope there."""
    first_x, first_y, step_x, step_y, lowest, relief = placing
    rows, columns = shares.shape
    # The order of these arguments also turns NaN into a place on the grid.
    u = min(columns - 1.000001, max(0.0, (x - first_x) / step_x))
    v = min(rows - 1.000001, max(0.0, (y - first_y) / step_y))
    column, row = int(u), int(v)
    u, v = u - column, v - row
    first, last = np.float64(shares[row, column]), np.float64(shares[row + 1, column + 1])
    if u >= v:  # MuJoCo cuts each cell from its first corner to its last.
        along_x, along_y = shares[row, column + 1] - first, last - shares[row, column + 1]
    else:
        along_x, along_y = last - shares[row + 1, column], shares[row + 1, column] - first
    steepness = (relief * along_x / step_x) ** 2 + (relief * along_y / step_y) ** 2
    return lowest + relief * (first + u * along_x + v * along_y), 1 / math.sqrt(1 + steepness)


@compiled
def _heights(shares: AnyArray, placing: Array, points: Array) -> Array:
    heights = np.empty(points.shape[:2])
    for i, j in np.ndindex(heights.shape):
        heights[i, j] = _surface(shares, placing, points[i, j, 0], points[i, j, 1])[0]
    return heights


@compiled
def _square_gaps(shares: AnyArray, placing: Array, centers: Array, radius: float) -> Array:
    gaps = np.empty(centers.shape[:2])
    for i, j in np.ndindex(gaps.shape):
        height, cosine = _surface(shares, placing, centers[i, j, 0], centers[i, j, 1])
        gaps[i, j] = (centers[i, j, 2] - height) * cosine - radius
    return gaps


@compiled
def _drops(shares: AnyArray, placing: Array, centers: Array, radius: float) -> Array:
    gaps = np.full(centers.shape[:2], np.inf)
    for i, j in np.ndindex(gaps.shape):
        x, y, z = centers[i, j, 0], centers[i, j, 1], centers[i, j, 2]
        for point in _UNDERSIDE:
            height = _surface(shares, placing, x + radius * point[0], y + radius * point[1])[0]
            gaps[i, j] = min(gaps[i, j], z + radius * point[2] - height)
    return gaps


@compiled
def _is_outside(points: Array, center: Array, reach: Array) -> BoolArray:
    outside = np.zeros(len(points), np.bool_)
    for i, j, axis in np.ndindex(points.shape[0], points.shape[1], 2):
        outside[i] |= abs(points[i, j, axis] - center[axis]) > reach[axis]
    return outside
