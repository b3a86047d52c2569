"""Simulates plans on the nominal robot, from the state that an observation shows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import mujoco
import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.plant.draws import PlantSampler
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.free import FreeRobots
from spine_gym.simulation.legged_mjcf import legged_model
from spine_gym.simulation.physics import BatchPhysics
from spine_gym.tasks.legged.task import LeggedTask


class Futures(NamedTuple):
    """Each is (plans, steps, ...), after each control step. The start is at x = y = 0."""

    ends: Array  # (2, 3): the places of the first and last vertebra
    foot_heights: Array
    foot_loads: Array
    encoders: Array
    failed: BoolArray  # Whether a body touches the ground or another


class Rollouts:
    """Runs the task's own plant, but with no errors, on level ground, at the step `timestep`."""

    def __init__(self, task: LeggedTask, count: int, timestep: float) -> None:
        self._task, lag = task, float(np.mean(task.uncertainty.motor_lag))
        model = legged_model(task.spine, task.dt / max(round(task.dt / timestep), 1), None)
        nominal, self._ids = Uncertainty(motor_lag=(lag, lag)), np.arange(count)
        self._robots = FreeRobots(
            task.spine, BatchPhysics(model, count, 1), nominal, task.dt, 1, None
        )
        plant = PlantSampler(task.spine, nominal, task.dt, 1)(np.random.default_rng(0))
        self._robots.renew(self._ids, [plant] * count)
        self._robots.start(self._ids, np.zeros((count, 2)), np.zeros(count), None)
        self._scalars = task.anatomy.quaternions[1:, 0]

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
        robots = self._robots
        robots.physics.clear(self._ids)
        robots.set_motors(np.tile(seen.encoders, (robots.count, 1)))
        robots.set_state(np.tile(self._state(seen), (robots.count, 1)))
        commands, readings = [np.tile(each, (robots.count, 1)) for each in sent], [seen]
        for step in range(plans.shape[1]):
            action = plans[:, step] + (guide(readings[-1], step) if guide else 0.0)
            commands.append(np.clip(action, -1.0, 1.0))
            robots.step(commands[step] * self._task.enabled)
            now = robots.now
            failed = now.grounded | now.collided | (robots.diverged is not None and robots.diverged)
            ends, encoders = now.centers[:, [0, -1]], robots.motors.positions
            readings.append(Futures(ends, now.foot_heights, now.foot_loads, encoders, failed))
        return Futures(*(np.stack(field, axis=1) for field in zip(*readings[1:], strict=True)))

    def _state(self, seen: Any) -> Array:
        """Return `qpos` and then `qvel`. The heading is not observed, and does not matter."""
        qpos, velocity = np.zeros(self._task.level_model.nq), np.zeros(3)
        qpos[2], qpos[self._task.anatomy.joints] = seen.height[0], seen.joints
        mujoco.mju_quatZ2Vec(qpos[3:7], seen.up)
        qpos[4:7] *= -1.0  # The turn that takes `up`, in the body's frame, to the vertical
        vectors = qpos[self._scalars[:, None] + (1, 2, 3)]
        qpos[self._scalars] = np.sqrt(np.maximum(1.0 - np.vecdot(vectors, vectors), 0.0))
        mujoco.mju_rotVecQuat(velocity, seen.velocity, qpos[3:7])
        return np.concatenate((qpos, velocity, seen.spin, seen.joint_rates))
