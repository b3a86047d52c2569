"""Which poses a spine can hold within its action limits and without collision."""

from functools import lru_cache

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.engine.resting import resting
from spine_gym.errors import InfeasiblePoseError
from spine_gym.mechanics.bodies import states_of
from spine_gym.mechanics.densities import solve_poses
from spine_gym.mechanics.equilibrium import compliance, nearest_held, settle
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of, with_ideal_spools
from spine_gym.mechanics.statics import StaticsSolution, inverse_statics
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.integrator import Integrator
from spine_gym.simulation.coordinates import joints_from_state
from spine_gym.simulation.mjcf import compile_model
from spine_gym.simulation.physics import colliding
from spine_gym.tasks.tracking.motions import num_channels, swept_poses

WIDEST_BEND = np.radians(60.0)  # Near 90°, Euler angles are a poor measure of error.
_HELD = 0.02  # Of the spine's travel: few motors hold a pose if they come this near to it.


class Reach:
    """A spine's equilibrium at rest, its action limits, and the poses that these allow.

    With a motor on each cable, its commands are true rest lengths.

    Attributes:
        center: The command at rest, between `low` and `high`.
        rest_pose: Where that leaves the spine.
    """

    def __init__(self, spine: Spine, pretension: float) -> None:
        self.spine = spine
        self.pretension = pretension
        self._structure = structure = structure_of(spine)
        self._spools = spools = spools_of(spine)
        self.rest_pose = structure.rest_pose
        if spine.motors:
            self.center = 0 * spools.ranges
            self.low = -spools.ranges
            self.high = spools.ranges
            center = spools.true_lengths(self.center)
            self.rest_pose = settle(structure, structure.rest_pose[None], center[None])[0]
            tensions = self._tensions(self.rest_pose, self.center)
            self.upright = StaticsSolution(center, tensions, tensions / spools.built)
        else:
            self.upright = _upright(spine, pretension)
            self.center = center = self.upright.rest_lengths
            self.low = np.maximum(center - structure.travel, structure.min_rest_lengths)
            self.high = np.minimum(center + structure.travel, structure.max_rest_lengths)
        self._model = compile_model(spine, Integrator("implicitfast", 1e-3, 1), center)
        if self.collides(self.rest_pose[None])[0]:
            raise InfeasiblePoseError(
                f"the bars of spine {spine.name!r} touch at rest. Move the bodies apart, lower "
                "bar_radius, or list each body's real bars."
            )

    def hold(self, poses: Array) -> tuple[Array, Array]:
        """Commands and tensions for poses (T, Q). The tensions are NaN if a pose cannot be held.

        So are the commands, but few motors then get those that come nearest.
        """
        structure = self._structure
        if self.spine.motors:
            motors, held = nearest_held(structure, self._spools, poses)
            is_held = (
                np.abs((held - poses) * structure.lever).max(axis=1) < _HELD * structure.travel
            )
            return motors, np.where(is_held[:, None], self._tensions(held, motors), np.nan)
        lengths, densities = solve_poses(structure, poses, self.pretension, self.low, self.high)
        tensions = lengths * densities
        return lengths - tensions / structure.stiffness, tensions

    def swept(self, channels: Array) -> Array:
        """Return the poses (T, Q) of the built-in motions. With few motors, each has a channel."""
        if not self.spine.motors:
            return swept_poses(self.spine, channels)
        structure = self._structure
        motors = np.clip(channels, -1.0, 1.0) * self._spools.ranges
        states = states_of(resting(self.spine, motors)[0], self.spine.dimension)
        guesses = states[:, structure.pose_index]
        guesses[~np.isfinite(guesses).all(axis=1)] = self.rest_pose
        return settle(structure, guesses, self._spools.true_lengths(motors))

    def bending_channels(self) -> Array:
        """Return rows of channels that turn the top vertebra about each bending axis."""
        if not self.spine.motors:
            return np.eye(num_channels(self.spine))
        structure = self._structure
        angles = 1 if self.spine.dimension == 2 else 3
        turns = swept_poses(self.spine, 1e-3 * np.eye(angles))[:2, -angles:]
        slopes = compliance(structure, self.rest_pose[None], self.upright.rest_lengths[None])[0]
        spans = slopes[-angles:] @ self._spools.matrix * self._spools.ranges
        rows = np.linalg.lstsq(spans, turns.T, rcond=1e-3)[0].T
        return np.asarray(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-6))

    def _tensions(self, poses: Array, motors: Array) -> Array:
        stretch = cable_lengths(self._structure, poses) - self._spools.true_lengths(motors)
        return np.maximum(self._structure.stiffness * stretch, 0.0)

    def collides(self, poses: Array) -> AnyArray:
        joints, _ = joints_from_state(self.spine, self._structure.state(poses))
        return colliding(self._model, joints)

    def first_fault(self, poses: Array) -> tuple[int, str] | None:
        """The first row that collides or cannot be held, and what is wrong with it."""
        touching = self.collides(poses)
        unheld = np.isnan(self.hold(poses)[1][:, 0])
        if not (touching | unheld).any():
            return None
        row = int(np.argmax(touching | unheld))
        if touching[row]:
            return row, "two vertebrae collide"
        if self.spine.motors:
            miss = inverse_statics(self.spine, self._structure.state(poses[row])).miss
            return row, f"the nearest pose that the motors can hold is {1e3 * miss:.3g} mm away"  # type: ignore[operator]
        return row, "no rest lengths within the action limits hold the pose"

    def largest_amplitude(self, channels: Array, ceiling: float = 1.0) -> float:
        """The largest multiple of a sweep, up to `ceiling`, that is held with no overload."""

        # A pose that fails once usually fails again, so each search is over those that have.
        suspects = [int(np.abs(channels).sum(axis=1).argmax())]
        while True:
            amplitude = self._largest(channels[suspects], ceiling)
            faults = np.flatnonzero(~self._fit(amplitude * channels))
            if not len(faults) or amplitude == 0.0:
                return amplitude
            suspects += faults[:: -(-len(faults) // 8)].tolist()

    def _largest(self, channels: Array, ceiling: float) -> float:
        if self._fit(ceiling * channels).all():
            return ceiling
        low, high = 0.0, ceiling
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if self._fit(middle * channels).all() else (low, middle)
        return low

    def _fit(self, channels: Array) -> AnyArray:
        poses = self.swept(channels)
        fits = (self.hold(poses)[1] <= self._structure.max_tensions).all(axis=1)
        if self.spine.motors:
            fits &= np.abs(poses * self._structure.is_angle).max(axis=1) < WIDEST_BEND
        return fits & ~self.collides(poses)


def _upright(spine: Spine, pretension: float) -> StaticsSolution:
    try:
        return inverse_statics(spine, spine.rest_state, pretension)
    except InfeasiblePoseError:
        raise InfeasiblePoseError(
            f"spine {spine.name!r} cannot stand at a pretension of {pretension:g} N/m: no "
            "tensions balance it at rest with rest lengths inside their limits. Lower the "
            "pretension, stiffen the cables or change their routing."
        ) from None


@lru_cache(maxsize=32)
def reach_of(spine: Spine, pretension: float) -> Reach:
    return Reach(with_ideal_spools(spine), pretension)
