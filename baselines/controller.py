"""The base of the model-based controllers, which think in metres and rest lengths."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from baselines.models.estimator import Estimator, drifts_for
from baselines.models.stages import Stages
from baselines.policy import require_kind
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.tasks.tracking.observations import Measurement

_FALLBACK_STEP = 1 / 14  # Of the spine's travel: 5 mm on the stock spines


class Controller(ABC):
    """Decodes the observation, and encodes the command in whichever action mode the task has.

    Where the task's sensors do not give the state, `measured.state` and `.error` are estimates.

    Attributes:
        reference: This episode's reference.
        feedforward: Its inverse-statics rest lengths, (steps + 1, C).
        shared_estimator: The Kalman filter, where there is one.
        sensor_readings: The latest observation, decoded but with nothing estimated.
        solver_failures: The steps of this episode on which `command` had no answer.
        infeasible_steps: Those of them on which there provably was none.
    """

    shared_estimator: Estimator | None = None

    def __init__(self, task: Task) -> None:
        require_kind(type(self).__name__, task, Task)
        self.task = task
        self._structure = task.structure
        self.solver_failures = self.infeasible_steps = 0

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self.reference = reference
        self.feedforward = self.task.feedforward(reference)
        self.solver_failures = self.infeasible_steps = 0
        self.shared_estimator = self.make_shared_estimator(reference)

    def make_shared_estimator(self, reference: Reference) -> Estimator | None:
        """Override this to have a filter on every task, or none."""
        if self.task.settings.sensors == "state":
            return None
        stages = Stages(self.task, reference, 0.0, ahead=1)
        return Estimator(self.task, stages, drifts_for(self.task))

    @abstractmethod
    def command(self, measured: Measurement, step: int) -> Array | None:
        """The rest lengths to command, or None to take a short step towards inverse statics."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        self.sensor_readings = readings = self.task.observations.decode(observation)
        step = min(step, self.reference.steps)
        last, static = readings.rest_lengths, self.feedforward[step]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                command = self.command(self.__measurement(readings), step)
        except np.linalg.LinAlgError:
            command = None
        if command is None or not np.isfinite(command).all():
            self.solver_failures += 1
            limit = _FALLBACK_STEP * self.task.structure.travel
            command = last + np.clip(static - last, -limit, limit)
        return self.task.actions.action(command, self.task.actions.origin(last, static))

    def __measurement(self, readings: Any) -> Measurement:
        if self.shared_estimator:
            self.shared_estimator.update(readings)
        if isinstance(readings, Measurement):
            return readings
        structure = self.task.structure
        state = (
            self.shared_estimator.state.copy()
            if self.shared_estimator
            else structure.state(readings.target) * np.nan
        )
        error = state[structure.pose_index] - readings.target
        return Measurement(state, readings.rest_lengths, readings.tensions, error, readings.preview)
