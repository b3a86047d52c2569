"""Simulates plans on the nominal robot, from the state that an observation shows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.simulation.legged_mjcf import legged_model
from spine_gym.simulation.motors import Motors
from spine_gym.simulation.physics import BatchPhysics
from spine_gym.tasks.legged.task import LeggedTask


class Futures(NamedTuple):
    """Each is (plans, steps, ...), after each control step. The start is at x = y = 0."""

    ends: Array  # (2, 3): the places of the first and last vertebra
    foot_heights: Array
    foot_loads: Array
    encoders: Array
    failed: Array  # Whether a body touches the ground or another


class Rollouts:
    """It has its own simulations, on level ground, with `timestep` as their step."""

    def __init__(self, task: LeggedTask, count: int, timestep: float) -> None:
        self._task, self._substeps = task, max(round(task.dt / timestep), 1)
        self._physics = BatchPhysics(
            legged_model(task.spine, task.dt / self._substeps, None), count, 1
        )
        self._physics.watch("xpos", "geom_xpos")
        model = self._physics.model
        self._scalars = np.setdiff1d(np.arange(7, model.nq), task.anatomy.joints)

    def __call__(
        self,
        seen: Any,
        plans: Array,
        sent: list[Array],
        guide: Callable[[Any, int], Array] | None = None,
    ) -> Futures:
        """`plans` are (count, steps, motors). `sent` holds the commands still in the delay line.

        A plan is added to what `guide` gives for the simulated readings, that many steps from now.
        """
        task, physics, (count, steps, size) = self._task, self._physics, plans.shape
        ids, spans = np.arange(count), task.actions.spans
        physics.clear(ids)
        physics.field("qpos")[:], physics.field("qvel")[:] = self._joints(seen)
        physics.field("act")[:] = seen.encoders @ spans
        motors = Motors((count, size), task.dt, 0, task.actions.top_speeds)
        motors.reset(ids, seen.encoders, np.full(size, np.mean(task.uncertainty.motor_lag)), None)

        commands, readings = list(sent), [seen]
        for step in range(steps):
            action = plans[:, step] + (guide(readings[-1], step) if guide else 0.0)
            commands.append(np.clip(action, -1.0, 1.0))
            setpoints = motors.move(commands[step] * task.enabled) @ spans
            physics.field("ctrl")[:] = (setpoints - physics.field("act")) / task.dt
            physics.step(self._substeps)
            readings.append(self._read(motors.positions))
        return Futures(*(np.stack(field, axis=1) for field in zip(*readings[1:], strict=True)))

    def _read(self, encoders: Array) -> Futures:
        """One step's."""
        task, physics = self._task, self._physics
        sensors = physics.field("sensordata")
        contacts = sensors[:, :-2].reshape(len(sensors), -1, 4)
        failed = (sensors[:, -1] > contacts[..., 0].sum(axis=-1)) | physics.warnings().any(axis=1)
        centers = physics.field("geom_xpos")[:, task.anatomy.feet, 2]
        heights = np.maximum(centers - task.feet.radius, 0.0)
        ends = physics.field("xpos")[:, task.anatomy.ends]
        return Futures(ends, heights, np.abs(contacts[..., 3]), encoders, failed)

    def _joints(self, seen: Any) -> tuple[Array, Array]:
        """`qpos` and `qvel`. The heading is not observed, and does not matter."""
        qpos, velocity = np.zeros(self._physics.model.nq), np.zeros(3)
        qpos[2], qpos[self._task.anatomy.joints] = seen.height[0], seen.joints
        mujoco.mju_quatZ2Vec(qpos[3:7], seen.up)
        qpos[4:7] *= -1.0  # The turn that takes `up`, in the body's frame, to the vertical
        vectors = qpos[self._scalars[:, None] + (1, 2, 3)]
        qpos[self._scalars] = np.sqrt(np.maximum(1.0 - np.vecdot(vectors, vectors), 0.0))
        mujoco.mju_rotVecQuat(velocity, seen.velocity, qpos[3:7])
        return qpos, np.concatenate((velocity, seen.spin, seen.joint_rates))
