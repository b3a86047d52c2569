"""Spines on a fixed base, on either engine."""

from collections.abc import Collection

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.bodies import motions_of_states
from spine_gym.mechanics.equilibrium import settle
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.draws import stacked, true_structure
from spine_gym.plant.engines import FixedEngine, MountedTruth
from spine_gym.plant.integrator import Integrator
from spine_gym.plant.robots import Robots
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.coordinates import joints_from_state
from spine_gym.simulation.engines import MujocoSpines
from spine_gym.simulation.physics import Physics


class MountedRobots(Robots[MountedTruth]):
    """A command is the motors' positions in metres. A state is each vertebra's pose and its rates.

    Where each cable has a motor, its position is the cable's rest length.
    """

    engine: FixedEngine
    _CHANGING = (*Robots._CHANGING, "_integrator")

    def __init__(
        self,
        spine: Spine,
        physics: Physics | FixedEngine,
        ranges: Uncertainty,
        period: float,
        steps: int,
        integrator: Integrator,
        ball: Ball | None = None,
    ) -> None:
        engine = (
            MujocoSpines(spine, physics, ranges.has_motors, ball)
            if isinstance(physics, Physics)
            else physics
        )
        super().__init__(spine, engine, ranges, period, steps, ranges.top_speeds(spine))
        self._structure, self._ball = structure_of(spine), ball
        self._integrator, self._spools = integrator, spools_of(spine)

    def use_integrator(self, integrator: Integrator, ids: IntArray) -> None:
        """Take the integrator that the new episodes `ids` need. Others may need a finer one."""
        is_allowed = len(ids) == self.count or integrator.timestep < self._integrator.timestep
        if integrator != self._integrator and is_allowed:
            self.engine.use(integrator)
            self._integrator = integrator

    def start(self, ids: IntArray, pose: Array, command: Array) -> None:
        """Put the robots `ids` at rest under `command`, each in its equilibrium near `pose`."""
        plants, poses = [self.plants[index] for index in ids], np.tile(pose, (len(ids), 1))
        true_lengths = self._spools.true_lengths(command)
        if plants[0].ranges.changes_parameters:
            drawn = (stacked(plants, name) for name in ("stiffness", "mass_factors", "payload"))
            rest_lengths = true_lengths + stacked(plants, "calibration")
            poses = settle(true_structure(self._structure, *drawn), poses, rest_lengths)
        self.engine.place(ids, self._structure.state(poses))
        self.engine.wind(ids, true_lengths)
        if ball := self._ball:
            factors = np.array([plant.flaws.ball_factors for plant in plants])
            self.engine.set_balls(ids, factors)
            self.engine.place_balls(ids, ball.hanging(self.spine, ball.mass * factors[:, 0]))
        self._begin(ids, command, self._spools.backlash)

    def set_state(self, states: Array) -> None:
        self.engine.place(self._ids, states)
        self.now = self._measure()

    def set_balls(self, ids: IntArray, states: Array) -> None:
        """Give the balls of the robots `ids` these positions and velocities, (n, 6)."""
        self.engine.place_balls(ids, states)
        self.now = self._measure()

    def quantities(self, names: Collection[str]) -> dict[str, Array]:
        """Return what sensors can read. The motion takes time, so it is there only if named."""
        now = self.now
        found = {
            "state": now.state,
            "tensions": self.measured_tensions,
            "encoders": self.motors.positions,
            "command": self.command,
            "ball": now.ball,
        }
        if "motion" in names:
            found["motion"] = self._motions()
        return found

    def current_state(self) -> Array:
        if not self.engine.diverged().any():  # After a divergence, keep the last good one.
            self.now = self._measure()
        return self.now.state.copy()

    def joints(self, index: int) -> Array:
        joints = joints_from_state(self.spine, self.now.state[index][None])[0][0]
        if self._ball:
            rest = self._ball.hanging(self.spine, self._ball.mass)
            return np.append(joints, (self.now.ball[index] - rest)[:3])
        return np.asarray(joints)

    @property
    def rest_lengths(self) -> Array:
        return self._spools.wound(self.motors.positions)

    def _motions(self) -> Array:
        """An engine that has them at hand spares the way through Euler angles."""
        motions = self.engine.motions() if self.diverged is None else None
        if motions is None:
            return motions_of_states(self.now.state, self.spine.num_vertebrae)
        return motions

    def _run(self, target: Array) -> MountedTruth:
        for tick in range(self._ticks):
            rest_lengths = self._spools.true_lengths(self.motors.move(target))
            self.engine.advance(rest_lengths, self.tick, self._events(tick))
        return self._measure()

    def _measure(self, ids: IntArray | None = None) -> MountedTruth:
        return self.engine.measure(ids)
