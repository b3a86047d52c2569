"""Spines on a fixed base, in MuJoCo."""

import mujoco
import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.mechanics.equilibrium import settle
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import joints_from_state, read_state
from spine_gym.simulation.integrator import Integrator
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.plant import stacked, true_structure
from spine_gym.simulation.robots import Robots, Truth
from spine_gym.simulation.uncertainty import Uncertainty


class MountedRobots(Robots[Truth]):
    """A command is the motors' positions in metres. A state is each vertebra's pose and its rates.

    Where each cable has a motor, its position is the cable's rest length.
    """

    _CHANGING = (*Robots._CHANGING, "_integrator")

    def __init__(
        self,
        spine: Spine,
        physics: Physics,
        ranges: Uncertainty,
        period: float,
        steps: int,
        integrator: Integrator,
    ) -> None:
        speeds, self._margin = ranges.top_speeds(spine), ranges.stiffest
        super().__init__(spine, physics, ranges, period, steps, speeds, carrier=-1)
        self._structure, self._has_motors = structure_of(spine), ranges.has_motors
        self._integrator, self._spools = integrator, spools_of(spine)

    def use_integrator(self, integrator: Integrator, ids: IntArray) -> None:
        """Take the integrator that the new episodes `ids` need. Others may need a finer one."""
        is_allowed = len(ids) == self.count or integrator.timestep < self._integrator.timestep
        if integrator != self._integrator and is_allowed:
            self._set_integrator(integrator)
            self._integrator = integrator

    def start(self, ids: IntArray, pose: Array, command: Array) -> None:
        """Put the robots `ids` at rest under `command`, each in its equilibrium near `pose`."""
        plants, poses = [self.plants[index] for index in ids], np.tile(pose, (len(ids), 1))
        true_lengths = self._spools.true_lengths(command)
        if plants[0].ranges.changes_parameters:
            drawn = (stacked(plants, name) for name in ("stiffness", "mass_factors", "payload"))
            rest_lengths = true_lengths + stacked(plants, "calibration")
            poses = settle(true_structure(self._structure, *drawn), poses, rest_lengths)
        self._place(ids, self._structure.state(poses))
        self._wind(ids, true_lengths)
        self._begin(ids, command, self._spools.backlash)

    def set_state(self, states: Array) -> None:
        self._place(self._ids, states)
        self.now = self._measure()

    def current_state(self) -> Array:
        if not self.physics.warnings().any():  # After a divergence, keep the last good one.
            self.now = self._measure()
        return self.now.state.copy()

    def joints(self, index: int) -> Array:
        return np.asarray(joints_from_state(self.spine, self.now.state[index][None])[0][0])

    @property
    def rest_lengths(self) -> Array:
        return self._spools.wound(self.motors.positions)

    def _run(self, target: Array) -> Truth:
        physics = self.physics
        for tick in range(self._ticks):
            outputs = self._spools.true_lengths(self.motors.move(target))
            if self._has_motors:  # A control is then the speed that reaches the output in time.
                np.divide(outputs - physics.field("act"), self._tick, out=physics.field("ctrl"))
            else:
                physics.field("ctrl")[:] = outputs
            self._simulate(tick)
        return self._measure()

    def _measure(self, ids: IntArray | None = None) -> Truth:
        physics = self.physics
        physics.sense(ids)
        state = read_state(self._structure.dimension, physics.field("sensordata"))
        return Truth(state, np.abs(physics.field("actuator_force")), physics.touching())

    def _place(self, ids: IntArray, states: Array) -> None:
        qpos, qvel = joints_from_state(self.spine, states)
        self.physics.field("qpos")[ids], self.physics.field("qvel")[ids] = qpos, qvel

    def _wind(self, ids: IntArray, true_lengths: Array) -> None:
        self.physics.field("act" if self._has_motors else "ctrl")[ids] = true_lengths

    def _set_integrator(self, integrator: Integrator) -> None:
        code = getattr(mujoco.mjtIntegrator, f"mjINT_{integrator.name.upper()}")
        self.physics.set_integrator(int(code), integrator.timestep)
