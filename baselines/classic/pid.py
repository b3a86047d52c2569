"""A PID loop on each cable's length."""

import numpy as np

from baselines.controller import Controller
from spine_gym import Reference, Task
from spine_gym._checks import check_number
from spine_gym._types import Array
from spine_gym.envs.observations import Measurement
from spine_gym.mechanics.kinematics import cable_geometry, frames

# (proportional, integral in 1/s, derivative in s), from scripts/tune.py.
_IDEAL_GAINS = (4.0, 200.0, 0.0)
_LAGGED_GAINS = (1.0, 20.0, 0.03)


class Pid(Controller):
    """command = inverse statics - kp e - ki ∫e - kd de/dt, where e is a cable's error in length.

    Lengths and their rates come from the measured state. A gain left as None takes its tuned
    value, of which there is one for ideal motors and one for motors that lag.
    """

    def __init__(
        self, task: Task, kp: float | None = None, ki: float | None = None, kd: float | None = None
    ) -> None:
        super().__init__(task)
        tuned = _LAGGED_GAINS if task.uncertainty.acts_late else _IDEAL_GAINS
        self._kp, self._ki, self._kd = (
            default if gain is None else check_number(name, gain)
            for name, gain, default in zip(("kp", "ki", "kd"), (kp, ki, kd), tuned, strict=True)
        )

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._integral = np.zeros(self.task.spine.num_cables)

    def command(self, measured: Measurement, step: int) -> Array:
        structure, limits = self._structure, self.task.actions
        states = np.stack([measured.state, self.reference.states[step]])
        jets = frames(structure.dimension, states[:, structure.pose_index], 1)
        cables = cable_geometry(structure, jets)
        speeds = np.vecmat(states[:, structure.rate_index], cables.gradient)
        error = cables.lengths[0] - cables.lengths[1]
        integral = self._integral + error * self.task.dt
        feedback = self._kp * error + self._ki * integral + self._kd * (speeds[0] - speeds[1])
        command = self.feedforward[step] - feedback
        winding_up = np.where(error > 0, command < limits.low, command > limits.high)
        self._integral = np.where(winding_up, self._integral, integral)
        return command
