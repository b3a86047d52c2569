"""`id_mpc` on a model that has been fitted to the logs of practice episodes."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from baselines.contract.policy import Needs
from baselines.linear.scales import UNIFORM_DEVIATION
from baselines.mpc.id_mpc import IdMpc
from spine_gym import Log, Reference, Task
from spine_gym.fitting.cable_laws import fit_cable_laws

# A fit knows nothing of backlash or of the load cells' gains, so it is never trusted beyond this
# share of the task's stated ranges.
_LEAST_LEFT = 0.1


class FittedMpc:
    """Fits each cable's offset and stiffness to its practice logs, and runs `IdMpc` on the result.

    With no practice it is `IdMpc`, whose options it takes.

    Attributes:
        spine: The model that it uses now.
    """

    action_mode = "absolute"
    given = "a model"

    def __init__(self, task: Task, **options: Any) -> None:
        Needs(("tracking",), motor_on_each_cable=True).check("fitted_mpc", task)
        self._task = self._fitted = task = task.in_mode(self.action_mode)
        self._mpc = IdMpc(task, **options)
        self.spine, self._logs = task.spine, list[Log]()

    @property
    def solver_failures(self) -> int:
        return self._mpc.solver_failures

    def learn(self, log: Log) -> None:
        """Fit the model again, to this log and all earlier ones."""
        task, ranges = self._task, self._task.uncertainty
        self._logs.append(log)
        delay, lag = ranges.delay_steps * task.dt, sum(ranges.motor_lag) / 2
        stated = replace(task.spine, motor_delay=delay, motor_lag=lag)
        priors = (
            UNIFORM_DEVIATION * ranges.calibration_error,
            UNIFORM_DEVIATION * ranges.stiffness_spread,
        )
        fit = fit_cable_laws(stated, self._logs, *priors, least_tension=3 * ranges.tension_noise)
        self.spine = replace(task.spine, cables=fit.spine.cables)
        left = {
            "calibration_error": max(
                fit.offset_deviation / UNIFORM_DEVIATION, _LEAST_LEFT * ranges.calibration_error
            ),
            "stiffness_spread": max(
                fit.stiffness_deviation / UNIFORM_DEVIATION, _LEAST_LEFT * ranges.stiffness_spread
            ),
        }
        kept = ("control_period", "sensors", "pretension", "process_noise")
        settings = {name: getattr(task.settings, name) for name in kept}
        still = np.tile(task.start_pose, (2, 1))  # The reference comes with each episode.
        self._fitted = Task(
            spine=self.spine,
            reference=still,
            check_reference=False,
            **settings,
            **asdict(ranges) | left,
        )
        self._mpc = IdMpc(self._fitted, **vars(self._mpc.settings))

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self._mpc.reset(reference, rng)

    def follow(self, reference: Reference, shift: int) -> None:
        self._mpc.follow(reference, shift)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        """The two models scale observations and actions differently, so both go by SI units."""
        task, fitted = self._task, self._fitted
        if fitted is task:
            return self._mpc.act(observation, step)
        values = observation * task.observations.scale + task.observations.offset
        action = self._mpc.act(
            (values - fitted.observations.offset) / fitted.observations.scale, step
        )
        command = fitted.actions.rest_lengths(action.astype(float), fitted.actions.center)
        return task.actions.action(command, task.actions.center)
