"""A PID loop on each cable's length."""

import numpy as np

from baselines.classic.gains import ahead, choose_gains
from baselines.controller import Controller
from baselines.models.linear_model import resting_model
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.simulation.uncertainty import Uncertainty
from spine_gym.tasks.tracking.observations import Measurement

# From scripts/tune.py.
_IDEAL = {"kp": 7.22, "ki": 308.0, "kd": 0.00619, "lead": 0.0531}
_LAGGING = {"kp": 2.42, "ki": 24.1, "kd": 0.0639, "lead": 0.0828}
_REDUCTIONS = 0.7 ** np.arange(14)
_GAIN_MARGIN = 1.4  # Asked of the loop wherever the plant or its sensors are not exact


class Pid(Controller):
    """command = inverse statics - kp e - ki ∫e - kd de/dt, where e is a cable's error in length.

    Lengths and their rates come from the measured state. Inverse statics is read `lead` seconds
    ahead. A gain left as None takes its tuned value, for ideal motors or for motors that lag.
    Where the tuned kp, ki and kd would be unstable, they are scaled down together.
    """

    def __init__(
        self,
        task: Task,
        kp: float | None = None,
        ki: float | None = None,
        kd: float | None = None,
        lead: float | None = None,
    ) -> None:
        super().__init__(task)
        self.gains = choose_gains(task, _IDEAL, _LAGGING, kp=kp, ki=ki, kd=kd, lead=lead)
        if (kp, ki, kd) == (None, None, None):
            factor = self._stable_factor()
            self.gains |= {name: factor * self.gains[name] for name in ("kp", "ki", "kd")}

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._static = ahead(self.feedforward, self.gains["lead"] / self.task.dt)
        self._integral = np.zeros(self.task.spine.num_cables)

    def command(self, measured: Measurement, step: int) -> Array:
        structure, limits = self._structure, self.task.actions
        states = np.stack([measured.state, self.reference.states[step]])
        jets = frames(structure.dimension, states[:, structure.pose_index], 1)
        cables = cable_geometry(structure, jets)
        speeds = np.vecmat(states[:, structure.rate_index], cables.gradient)
        error = cables.lengths[0] - cables.lengths[1]
        integral = self._integral + error * self.task.dt
        terms = {"kp": error, "ki": integral, "kd": speeds[0] - speeds[1]}
        command = self._static[step] - sum(self.gains[name] * term for name, term in terms.items())
        winding_up = np.where(error > 0, command < limits.low, command > limits.high)
        self._integral = np.where(winding_up, self._integral, integral)
        return command

    def _stable_factor(self) -> float:
        """1 if the loop is stable at rest, and otherwise the factor at which it settles fastest."""
        structure, gains, dt = self._structure, self.gains, self.task.dt
        a, b = resting_model(self.task)
        jets = frames(structure.dimension, structure.rest_pose, 1)
        # Errors in length come from errors in pose, so the pose's integral stands for theirs.
        size = len(a) + len(structure.rest_pose)
        poses, rates = np.eye(size)[structure.pose_index], np.eye(size)[structure.rate_index]
        integrals = np.eye(size)[len(a) :] + dt * poses
        free = np.vstack([a @ np.eye(len(a), size), integrals])
        terms = gains["kp"] * poses + gains["ki"] * integrals + gains["kd"] * rates
        feedback = np.eye(size, len(a)) @ b @ cable_geometry(structure, jets).gradient.T @ terms

        def growth(factor: float) -> float:
            return float(np.abs(np.linalg.eigvals(free - factor * feedback)).max())

        exact = self.task.uncertainty == Uncertainty() and not self.task.settings.process_noise
        stable = growth(1.0 if exact else _GAIN_MARGIN) < 1.0
        return 1.0 if stable else float(min(_REDUCTIONS, key=growth))
