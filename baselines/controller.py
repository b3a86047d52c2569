"""The base of the model-based controllers, which think in metres and rest lengths."""

from abc import ABC, abstractmethod

import numpy as np

from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.structure import structure_of
from spine_gym.tasks.tracking.observations import Measurement

_FALLBACK_STEP = 1 / 14  # Of the spine's travel: 5 mm on the stock spines


class Controller(ABC):
    """Decodes the observation, and encodes the command in whichever action mode the task has.

    Attributes:
        reference: This episode's reference.
        feedforward: Its inverse-statics rest lengths, (steps + 1, C).
        solver_failures: The steps of this episode on which `command` had no answer.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self._structure = structure_of(task.spine)
        self.solver_failures = 0

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self.reference = reference
        self.feedforward = self.task.feedforward(reference)
        self.solver_failures = 0

    @abstractmethod
    def command(self, measured: Measurement, step: int) -> Array | None:
        """The rest lengths to command, or None to take a short step towards inverse statics."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        measured = self.task.observations.decode(observation)
        step = min(step, self.reference.steps)
        last, static = measured.rest_lengths, self.feedforward[step]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                command = self.command(measured, step)
        except np.linalg.LinAlgError:
            command = None
        if command is None or not np.isfinite(command).all():
            self.solver_failures += 1
            limit = _FALLBACK_STEP * self._structure.travel
            command = last + np.clip(static - last, -limit, limit)
        return self.task.actions.action(command, self.task.actions.origin(last, static))
