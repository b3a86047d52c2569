"""The plant of a fixed spine on the compiled engine. `Robots` has its motors and events."""

from typing import Any

import numpy as np

from spine_gym.arrays import AnyArray, Array, IntArray
from spine_gym.engine.fleet import Fleet
from spine_gym.engine.schemes import Scheme, matching_scheme
from spine_gym.engine.states import states_of, write_bodies
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.simulation.integrator import Integrator
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.simulation.plant import Plant, stacked
from spine_gym.simulation.robots import Truth

_LARGEST = 1e10  # MuJoCo takes a larger position or velocity for a divergence, too.


class _NeedsMujocoError(InputError, AttributeError):
    """A task has asked the compiled engine for something that only MuJoCo has."""


class CompiledPhysics:
    """Has the methods by which `Robots` sets, clears and saves its simulations."""

    def __init__(self, spine: Spine, count: int, threads: int) -> None:
        self.fleet = Fleet(spine, count, pulls=True, clearances=True, threads=threads)
        self.count, self._masses = count, self.fleet.inputs.masses[:, 0].astype(float)
        self.offsets = np.zeros((count, spine.num_cables))

    def __getattr__(self, name: str) -> Any:
        raise _NeedsMujocoError(
            f"this task uses robots.physics.{name}, which belongs to MuJoCo. Use engine='mujoco'."
        )

    def set_cables(self, ids: IntArray, plants: list[Plant]) -> None:
        inputs = self.fleet.inputs
        inputs.stiffness[:, ids] = stacked(plants, "stiffness").T
        inputs.damping[:, ids] = stacked(plants, "damping").T
        self.offsets[ids] = stacked(plants, "calibration")

    def set_masses(self, ids: IntArray, factors: Array, payloads: Array) -> None:
        masses = factors * self._masses
        masses[:, -1] += payloads
        self.fleet.inputs.masses[:, ids], self.fleet.inputs.bulks[:, ids] = masses.T, factors.T

    def clear(self, ids: IntArray) -> None:
        """Nothing outlives an episode here."""

    def warnings(self) -> AnyArray:
        sizes = np.abs(self.fleet.inputs.bodies).max(axis=(0, 1))
        return np.asarray(~(sizes < _LARGEST))[:, None]

    def save(self) -> list[AnyArray]:
        return [array.copy() for array in (self.offsets, *self.fleet.inputs)]

    def load(self, saved: list[AnyArray]) -> None:
        for array, values in zip((self.offsets, *self.fleet.inputs), saved, strict=True):
            array[:] = values


class CompiledRobots(MountedRobots):
    physics: Any
    _CHANGING = (*MountedRobots._CHANGING, "_scheme")
    _scheme = Scheme(0, False)

    def _set_integrator(self, integrator: Integrator) -> None:
        self._scheme = matching_scheme(self.spine, integrator, self._margin)

    def _run(self, target: Array) -> Truth:
        fleet = self.physics.fleet
        inputs = fleet.inputs
        if not self._scheme.substeps:
            self._set_integrator(self._integrator)
        for tick in range(self._ticks):
            outputs = self._spools.true_lengths(self.motors.move(target))
            inputs.rest_lengths[1] = (outputs + self.physics.offsets).T
            pushes = self._events(tick)
            inputs.push[:] = 0.0 if pushes is None else pushes.T
            fleet.run(self._tick, self._scheme, ramp=self._has_motors)
            inputs.bodies[:], inputs.rest_lengths[0] = (
                fleet.outputs.bodies[0],
                inputs.rest_lengths[1],
            )
        return self._read()

    def _measure(self, ids: IntArray | None = None) -> Truth:
        self.physics.fleet.run(0.0, Scheme(0, False))
        return self._read()

    def _read(self) -> Truth:
        fleet = self.physics.fleet
        state = states_of(fleet.inputs.bodies, self.spine.dimension)
        tensions = np.maximum(fleet.outputs.pulls[0].T, 0.0, dtype=float, order="C")
        return Truth(state, tensions, fleet.clearances[0] < 0.0)

    def _place(self, ids: IntArray, states: Array) -> None:
        bodies = np.empty((self.spine.num_vertebrae, 13, len(ids)))
        write_bodies(states, bodies)
        self.physics.fleet.inputs.bodies[..., ids] = bodies

    def _wind(self, ids: IntArray, true_lengths: Array) -> None:
        self.physics.fleet.inputs.rest_lengths[..., ids] = (
            true_lengths + self.physics.offsets[ids]
        ).T

    def _set_masses(self, ids: IntArray, plants: list[Plant], payloads: Array) -> None:
        self.physics.set_masses(ids, stacked(plants, "mass_factors"), payloads)
