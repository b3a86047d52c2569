"""Which poses a spine can hold within its action limits and without collision."""

from functools import lru_cache

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.errors import InfeasiblePoseError
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import with_ideal_spools
from spine_gym.mechanics.statics import inverse_statics, solve_poses
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import joints_from_state
from spine_gym.simulation.integrator import Integrator
from spine_gym.simulation.mjcf import compile_model
from spine_gym.simulation.physics import colliding
from spine_gym.tasks.tracking.motions import swept_poses


class Reach:
    """A spine's equilibrium at rest, its action limits, and the poses that these allow.

    Its rest lengths are true ones.
    """

    def __init__(self, spine: Spine, pretension: float) -> None:
        self.spine, self.pretension = spine, pretension
        self._structure = structure = structure_of(spine)
        try:
            self.upright = inverse_statics(spine, spine.rest_state, pretension)
        except InfeasiblePoseError:
            raise InfeasiblePoseError(
                f"spine {spine.name!r} cannot stand at a pretension of {pretension:g} N/m: no "
                "tensions balance it at rest with rest lengths inside their limits. Lower the "
                "pretension, stiffen the cables or change their routing."
            ) from None
        center = self.upright.rest_lengths
        self.low = np.maximum(center - structure.travel, structure.min_rest_lengths)
        self.high = np.minimum(center + structure.travel, structure.max_rest_lengths)
        self._model = compile_model(spine, Integrator("implicitfast", 1e-3, 1), center)
        if self.collides(structure.rest_pose[None])[0]:
            raise InfeasiblePoseError(
                f"the bars of spine {spine.name!r} touch at rest. Move the bodies apart, lower "
                "bar_radius, or list each body's real bars."
            )

    def hold(self, poses: Array) -> tuple[Array, Array]:
        """Rest lengths and tensions (T, C) for poses (T, Q), NaN where there are none."""
        structure = self._structure
        lengths, densities = solve_poses(structure, poses, self.pretension, self.low, self.high)
        tensions = lengths * densities
        return lengths - tensions / structure.stiffness, tensions

    def collides(self, poses: Array) -> AnyArray:
        joints, _ = joints_from_state(self.spine, self._structure.state(poses))
        return colliding(self._model, joints)

    def first_fault(self, poses: Array) -> tuple[int, str] | None:
        """The first row that collides or cannot be held, and what is wrong with it."""
        touching, unheld = self.collides(poses), np.isnan(self.hold(poses)[0][:, 0])
        if not (touching | unheld).any():
            return None
        row = int(np.argmax(touching | unheld))
        if touching[row]:
            return row, "two vertebrae collide"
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
        poses = swept_poses(self.spine, channels)
        return (self.hold(poses)[1] <= self._structure.max_tensions).all(axis=1) & ~self.collides(
            poses
        )


@lru_cache(maxsize=32)
def reach_of(spine: Spine, pretension: float) -> Reach:
    return Reach(with_ideal_spools(spine), pretension)
