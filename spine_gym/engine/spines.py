"""The compiled engine, as the environments use it."""

from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.engine.batch import RobotBatch
from spine_gym.engine.schemes import Scheme, cheapest_scheme, matching_scheme
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.bodies import BALL_ROWS, motions_of, states_of, write_bodies
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.draws import Plant, stacked
from spine_gym.plant.engines import FixedEngine, MountedTruth
from spine_gym.plant.integrator import Integrator
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.threads import cores

_LARGEST = 1e10  # MuJoCo takes a larger position or velocity for a divergence, too.


class CompiledSpines(FixedEngine):
    """With `is_fastest`, it takes the longest step that is stable, which is enough for training.

    Attributes:
        history: If this is a list, each `advance` adds to it what its gradients need.
    """

    def __init__(
        self,
        spine: Spine,
        ranges: Uncertainty,
        integrator: Integrator,
        count: int,
        threads: int,
        ball: Ball | None = None,
        is_fastest: bool = False,
    ) -> None:
        self.batch = RobotBatch(
            spine, count, pulls=True, clearances=True, threads=threads, ball=ball
        )
        self.count = count
        self._ranges = ranges
        self._ball = ball
        # Any ball's body and cables follow these.
        self._bodies = spine.num_vertebrae
        self._cables = spine.num_cables
        self._masses = self.batch.inputs.masses[: self._bodies, 0].astype(float)
        self._offsets = np.zeros((spine.num_cables, count))
        self._is_measured = False
        self._is_fastest = is_fastest
        self.threads = threads or cores()
        self.use(integrator)
        self.history: list[AnyArray] | None = None

    def use(self, integrator: Integrator) -> None:
        spine = self.batch.spine
        margin = self._ranges.stiffest
        self.scheme = matching_scheme(spine, integrator, margin, ball=self._ball)
        if self._is_fastest:
            tick = integrator.timestep * integrator.substeps
            self.scheme = cheapest_scheme(spine, tick, "coarse", margin, self._ball)

    def set_cables(self, ids: IntArray, plants: list[Plant]) -> None:
        inputs = self.batch.inputs
        inputs.stiffness[: self._cables, ids] = stacked(plants, "stiffness").T
        inputs.damping[: self._cables, ids] = stacked(plants, "damping").T
        self._offsets[:, ids] = stacked(plants, "calibration").T
        self._is_measured = False

    def set_masses(self, ids: IntArray, factors: Array, payloads: Array) -> None:
        masses = factors * self._masses
        masses[:, -1] += payloads
        inputs = self.batch.inputs
        vertebrae = slice(self._bodies)
        inputs.masses[vertebrae, ids] = masses.T
        inputs.inertia_scales[vertebrae, ids] = factors.T

    def set_balls(self, ids: IntArray, factors: Array) -> None:
        assert self._ball is not None
        inputs = self.batch.inputs
        ball = self._ball
        contacts = slice(self._cables + 1, None)
        values = np.transpose(factors * (ball.mass, ball.stiffness, ball.damping))
        inputs.masses[-1, ids], inputs.stiffness[contacts, ids], inputs.damping[contacts, ids] = (
            values
        )

    def place_balls(self, ids: IntArray, states: Array) -> None:
        self.batch.inputs.bodies[-1][np.ix_(np.array(BALL_ROWS), ids)] = states.T
        self.batch.inputs.bodies[-1, 3:7, ids] = 1.0, 0.0, 0.0, 0.0  # A divergence spoils these.
        self.batch.inputs.bodies[-1, 10:, ids] = 0.0

    def clear(self, ids: IntArray) -> None:
        """Nothing outlives an episode here."""

    def diverged(self) -> BoolArray:
        return np.asarray(~(np.abs(self.batch.inputs.bodies).max(axis=(0, 1)) < _LARGEST))

    def save(self) -> Any:
        return self._offsets.copy(), self.batch.memory.copy(), self.scheme

    def load(self, saved: Any) -> None:
        self._offsets[:], self.batch.memory[:], self.scheme = saved
        self._is_measured = False

    def place(self, ids: IntArray, states: Array) -> None:
        bodies = np.empty((self._bodies, 13, len(ids)))
        write_bodies(states, bodies)
        self.batch.inputs.bodies[: self._bodies, :, ids] = bodies
        self._is_measured = False

    def wind(self, ids: IntArray, rest_lengths: Array) -> None:
        self.batch.inputs.rest_lengths[:, : self._cables, ids] = (
            rest_lengths + self._offsets[:, ids].T
        ).T
        self._is_measured = False

    def advance(self, rest_lengths: Array, seconds: float, pushes: Array | None) -> None:
        batch = self.batch
        inputs = self.batch.inputs
        np.add(rest_lengths.T, self._offsets, out=inputs.rest_lengths[1, : self._cables])
        inputs.forces[self._bodies - 1] = 0.0 if pushes is None else pushes.T
        batch.run(seconds, self.scheme, ramp=self._ranges.has_motors)
        if self.history is not None:
            self.history.append(batch.memory.copy())
        inputs.bodies[:] = batch.outputs.bodies[0]
        inputs.rest_lengths[0] = inputs.rest_lengths[1]
        self._is_measured = True

    def rewind(self, batch: RobotBatch, memory: AnyArray, scheme: AnyArray, seconds: float) -> None:
        """Put a copy of the batch where an earlier `advance` left it, ready for its gradients."""
        substeps, is_implicit = scheme.tolist()
        batch.memory[:] = memory
        batch.set_timing(seconds, Scheme(substeps, bool(is_implicit)), self._ranges.has_motors)

    def motions(self) -> Array:
        return motions_of(self.batch.inputs.bodies[: self._bodies])

    def measure(self, ids: IntArray | None = None) -> MountedTruth:
        batch = self.batch
        if not self._is_measured:
            batch.measure()
        bodies = batch.inputs.bodies
        pulls = batch.outputs.pulls[0, : self._cables]
        state = states_of(bodies[: self._bodies], batch.spine.dimension)
        tensions = np.maximum(pulls.T, 0.0, dtype=float, order="C")
        ball = bodies[-1, BALL_ROWS].T.astype(float) if self._ball else np.empty((self.count, 0))
        return MountedTruth(state, tensions, batch.clearances[0] < 0.0, ball)
