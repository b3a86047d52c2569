"""MuJoCo, as the environments use it."""

from typing import Any

import mujoco
import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.draws import Plant
from spine_gym.plant.engines import Engine, FixedEngine, MountedTruth
from spine_gym.plant.integrator import Integrator
from spine_gym.simulation.coordinates import joints_from_state, read_state
from spine_gym.simulation.physics import Physics


class MujocoEngine(Engine):
    """`carrier` is the MuJoCo body that takes the payload and the push."""

    def __init__(self, spine: Spine, physics: Physics, carrier: int) -> None:
        self.count, self._spine, self._physics = physics.count, spine, physics
        self._carrier = carrier

    @property
    def physics(self) -> Physics:
        return self._physics

    def set_cables(self, ids: IntArray, plants: list[Plant]) -> None:
        self._physics.set_cables(ids, plants)

    def set_masses(self, ids: IntArray, factors: Array, payloads: Array) -> None:
        moving = self._spine.bodies[not self._spine.floating :]
        bodies = np.array([self._physics.model.body(body.name).id for body in moving])
        self._physics.set_masses(ids, bodies, factors, payloads, self._carrier)

    def clear(self, ids: IntArray) -> None:
        self._physics.clear(ids)

    def diverged(self) -> BoolArray:
        warnings = self._physics.warnings()
        if np.count_nonzero(warnings):
            return np.asarray(warnings.any(axis=1))
        return np.zeros(self.count, bool)

    def save(self) -> Any:
        return self._physics.save()

    def load(self, saved: Any) -> None:
        self._physics.load(saved)

    def run(self, seconds: float, pushes: Array | None, record: bool = False) -> Array | None:
        """Simulate, and with `record` return the sensors of each substep.

        A push is added to any force that the user has applied.
        """
        physics = self._physics
        substeps = round(seconds / physics.timestep)
        run = physics.record if record else physics.step
        if pushes is None:
            return run(substeps)
        forces = physics.field("xfrc_applied")[:, self._carrier, :3]
        users = forces.copy()
        forces += pushes
        recorded = run(substeps)
        forces[:] = users
        return recorded


class MujocoSpines(MujocoEngine, FixedEngine):
    """With motors, a control is the speed at which a rest length moves, and otherwise its value."""

    def __init__(self, spine: Spine, physics: Physics, has_motors: bool, ball: Ball | None) -> None:
        super().__init__(spine, physics, physics.model.body(spine.bodies[-1].name).id)
        self._has_motors, self._ball, self._cables = has_motors, ball, slice(spine.num_cables)

    def use(self, integrator: Integrator) -> None:
        code = getattr(mujoco.mjtIntegrator, f"mjINT_{integrator.name.upper()}")
        self._physics.set_integrator(int(code), integrator.timestep)

    def place(self, ids: IntArray, states: Array) -> None:
        qpos, qvel = joints_from_state(self._spine, states)
        self._physics.field("qpos")[ids, : qpos.shape[1]] = qpos
        self._physics.field("qvel")[ids, : qvel.shape[1]] = qvel

    def set_balls(self, ids: IntArray, factors: Array) -> None:
        assert self._ball is not None
        physics, ball, body = self._physics, self._ball, self._physics.model.nbody - 1
        physics.set_masses(ids, np.array([body]), factors[:, :1], np.zeros(len(ids)), body)
        stiffness, damping = np.transpose(factors[:, 1:] * (ball.stiffness, ball.damping))
        biases = np.dstack([stiffness * (ball.radius + ball.sphere_radius), -stiffness, -damping])
        physics.parameter("actuator_biasprm")[ids, self._cables.stop + 1 :, :3] = biases[0, :, None]

    def place_balls(self, ids: IntArray, states: Array) -> None:
        physics = self._physics
        physics.field("qpos")[ids, -3:] = states[:, :3] - physics.model.body_pos[-1]
        physics.field("qvel")[ids, -3:] = states[:, 3:]

    def wind(self, ids: IntArray, rest_lengths: Array) -> None:
        self._physics.field("act" if self._has_motors else "ctrl")[ids, self._cables] = rest_lengths

    def advance(self, rest_lengths: Array, seconds: float, pushes: Array | None) -> None:
        controls = self._physics.field("ctrl")[:, self._cables]
        if self._has_motors:
            np.divide(rest_lengths - self._physics.field("act"), seconds, out=controls)
        else:
            controls[:] = rest_lengths
        self.run(seconds, pushes)

    def measure(self, ids: IntArray | None = None) -> MountedTruth:
        physics = self._physics
        physics.sense(ids)
        state = read_state(self._spine.dimension, physics.field("sensordata"))
        tensions, ball = np.abs(physics.field("actuator_force")[:, self._cables]), state[:, :0]
        if self._ball:
            place = physics.field("qpos")[:, -3:] + physics.model.body_pos[-1]
            ball = np.hstack([place, physics.field("qvel")[:, -3:]])
        return MountedTruth(state, tensions, physics.touching(), ball)
