"""A PID loop on each cable's length."""

from typing import ClassVar

import numpy as np

from baselines.classic.gains import Gains, ahead, choose_gains, open_loop_lag
from baselines.contract.policy import Needs
from baselines.controller.base import Controller
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.tasks.tracking.observations import Measurement

# From a search on tuning seeds, for the stock spines at 100 Hz.
_IDEAL = {"kp": 7.22, "ki": 308.0, "kd": 0.00619, "lead": 0.0531}
_LAGGING = {"kp": 2.42, "ki": 24.1, "kd": 0.0639, "lead": 0.0828}
_SHARES = (1.0, 0.4, 0.15, 0.04, 0.0)


class Pid(Controller):
    """command = inverse statics - kp e - ki ∫e - kd de/dt, where e is a cable's error in length.

    Lengths and their rates come from the measured state. Inverse statics is read `lead` seconds
    ahead. A gain left as None takes its tuned value, for ideal motors or for motors that lag.
    Tuned gains are backed off until they hold on this task.
    """

    SEARCH: ClassVar = {
        "kp": (0.05, 30.0),
        "ki": (0.5, 2000.0),
        "kd": (1e-4, 0.3),
        "lead": (0.0, 0.2),
    }
    _needs = Needs(("tracking",), motor_on_each_cable=True)
    _plans_true_lengths = True

    def __init__(
        self,
        task: Task,
        kp: float | None = None,
        ki: float | None = None,
        kd: float | None = None,
        lead: float | None = None,
    ) -> None:
        super().__init__(task)
        tuned = _LAGGING if task.uncertainty.acts_late else _IDEAL
        given = {"kp": kp, "ki": ki, "kd": kd, "lead": lead}
        self.gains = choose_gains(Pid, self.task, tuned, self._gentler, given)

    def _gentler(self, tuned: Gains) -> list[Gains]:
        """Each gain as this task's lag and period suggest it, and then ever less of them all."""
        lag, dt = open_loop_lag(self.task), self.task.dt
        cables = float(np.mean(self._structure.damping / self._structure.stiffness))
        dead_time = lag - cables + dt / 2
        kp = min(0.5 * cables / dead_time, tuned["kp"])
        suggested = {"kp": kp, "ki": 0.6 * (1 + kp) / max(lag, 2 * dead_time), "kd": 0.0}
        ladder = [{name: 0.6 * tuned[name] for name in suggested} | {"lead": tuned["lead"]}]
        ladder += [
            {k: share * v for k, v in suggested.items()} | {"lead": lag} for share in _SHARES
        ]
        return [*ladder, dict.fromkeys(tuned, 0.0)]

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._static = ahead(self.feedforward, self.gains["lead"] / self.task.dt)
        self._integral = np.zeros(self.task.spine.num_cables)

    def follow(self, reference: Reference, shift: int) -> None:
        super().follow(reference, shift)
        self._static = ahead(self.feedforward, self.gains["lead"] / self.task.dt)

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
