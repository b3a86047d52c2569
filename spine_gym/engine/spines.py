"""The compiled engine, as the environments use it."""

from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, IntArray
from spine_gym.engine.fleet import Fleet
from spine_gym.engine.schemes import cheapest_scheme, matching_scheme
from spine_gym.engine.states import states_of, write_bodies
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.draws import Plant, stacked
from spine_gym.plant.engines import FixedEngine, Truth
from spine_gym.plant.integrator import Integrator
from spine_gym.plant.uncertainty import Uncertainty

_LARGEST = 1e10  # MuJoCo takes a larger position or velocity for a divergence, too.


class CompiledSpines(FixedEngine):
    """Attributes:

    history: If this is a list, each `advance` adds to it what its gradients need.
    is_hasty: Whether `use` takes the longest step that is stable, which is enough for training.
    """

    def __init__(
        self, spine: Spine, ranges: Uncertainty, integrator: Integrator, count: int, threads: int
    ) -> None:
        self.fleet = Fleet(spine, count, pulls=True, clearances=True, threads=threads)
        self.count, self._ranges = count, ranges
        self._masses = self.fleet.inputs.masses[:, 0].astype(float)
        self._offsets = np.zeros((spine.num_cables, count))
        self._is_measured = self.is_hasty = False
        self.use(integrator)
        self.history: list[AnyArray] | None = None

    def use(self, integrator: Integrator) -> None:
        spine, margin = self.fleet.spine, self._ranges.stiffest
        self._scheme = matching_scheme(spine, integrator, margin)
        if self.is_hasty:
            tick = integrator.timestep * integrator.substeps
            self._scheme = cheapest_scheme(spine, tick, "coarse", margin)

    def set_cables(self, ids: IntArray, plants: list[Plant]) -> None:
        inputs = self.fleet.inputs
        inputs.stiffness[:, ids] = stacked(plants, "stiffness").T
        inputs.damping[:, ids] = stacked(plants, "damping").T
        self._offsets[:, ids], self._is_measured = stacked(plants, "calibration").T, False

    def set_masses(self, ids: IntArray, factors: Array, payloads: Array) -> None:
        masses = factors * self._masses
        masses[:, -1] += payloads
        self.fleet.inputs.masses[:, ids], self.fleet.inputs.bulks[:, ids] = masses.T, factors.T

    def clear(self, ids: IntArray) -> None:
        """Nothing outlives an episode here."""

    def diverged(self) -> BoolArray:
        return np.asarray(~(np.abs(self.fleet.inputs.bodies).max(axis=(0, 1)) < _LARGEST))

    def save(self) -> Any:
        return self._offsets.copy(), self.fleet.memory.copy(), self._scheme

    def load(self, saved: Any) -> None:
        self._offsets[:], self.fleet.memory[:], self._scheme = saved
        self._is_measured = False

    def place(self, ids: IntArray, states: Array) -> None:
        bodies = np.empty((self.fleet.spine.num_vertebrae, 13, len(ids)))
        write_bodies(states, bodies)
        self.fleet.inputs.bodies[..., ids], self._is_measured = bodies, False

    def wind(self, ids: IntArray, rest_lengths: Array) -> None:
        self.fleet.inputs.rest_lengths[..., ids] = (rest_lengths + self._offsets[:, ids].T).T
        self._is_measured = False

    def advance(self, rest_lengths: Array, seconds: float, pushes: Array | None) -> None:
        fleet, inputs = self.fleet, self.fleet.inputs
        np.add(rest_lengths.T, self._offsets, out=inputs.rest_lengths[1])
        inputs.forces[-1] = 0.0 if pushes is None else pushes.T
        fleet.run(seconds, self._scheme, ramp=self._ranges.has_motors)
        if self.history is not None:
            self.history.append(fleet.memory.copy())
        inputs.bodies[:], inputs.rest_lengths[0] = fleet.outputs.bodies[0], inputs.rest_lengths[1]
        self._is_measured = True

    def measure(self, ids: IntArray | None = None) -> Truth:
        fleet = self.fleet
        if not self._is_measured:
            fleet.measure()
        state = states_of(fleet.inputs.bodies, fleet.spine.dimension)
        tensions = np.maximum(fleet.outputs.pulls[0].T, 0.0, dtype=float, order="C")
        return Truth(state, tensions, fleet.clearances[0] < 0.0)
