"""The base of the model-based controllers, which think in metres and rest lengths."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from baselines.contract.policy import Needs
from baselines.linear.backlash import TakeUp
from baselines.linear.estimator import Estimator, drifts_for
from baselines.linear.stages import Stages
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.compiled import all_finite
from spine_gym.tasks.tracking.observations import Measurement

_FALLBACK_STEP = 1 / 14  # Of the spine's travel: 5 mm on the stock spines


class Controller(ABC):
    """Decodes the observation, and encodes the command in whichever action mode the task has.

    On a spine with few motors, a command and `measured.rest_lengths` are the motors' positions.
    Where the task's sensors do not give the state, `measured.state` and `.error` are estimates.
    A reading that is NaN or infinite counts as missing. The estimator does without it, and
    `command` gets its estimate or, with no estimator, its last good value.

    Attributes:
        reference: This episode's reference.
        feedforward: Its inverse-statics rest lengths, (steps + 1, C).
        shared_estimator: The Kalman filter, where there is one.
        sensor_readings: The latest observation, decoded but with nothing estimated.
        solver_failures: The steps of this episode on which `command` had no answer.
        infeasible_steps: Those of them on which there provably was none.
    """

    shared_estimator: Estimator | None = None
    given = "a model"
    _needs = Needs(("tracking",))
    # Our own controllers plan in true rest lengths, and leave spools and backlash to this class.
    _plans_true_lengths = False

    def __init__(self, task: Task) -> None:
        self._needs.check(type(self).__name__, task)
        self.task = task.in_true_lengths() if self._plans_true_lengths else task
        self._backlash = task.spools.backlash * self._plans_true_lengths
        self._backlash *= 1.0 if task.spine.motors else task.spools.gain
        self._structure = task.structure
        self.__reads = "observation" in self._needs.unchanged
        self.solver_failures = self.infeasible_steps = 0

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self.reference = reference
        self.feedforward = self.task.feedforward(reference)
        self.solver_failures = self.infeasible_steps = 0
        self.__held = np.zeros(self.task.observations.size)  # Zeros decode to the spine at rest.
        self.__latest: tuple[np.ndarray, Array] | None = None  # The last action, and its origin
        self.__take_up = TakeUp(self._backlash) if self._backlash.any() else None
        self.shared_estimator = self.make_shared_estimator(reference)

    def follow(self, reference: Reference, shift: int) -> None:
        """Go on with another reference, and keep all that has been estimated.

        `Rig` and `spine-gym play` call this as their target moves. The new reference counts its
        steps from `shift` steps after the old one did. Extend this method if `reset` works out
        anything from the reference.
        """
        self.reference, self.feedforward = reference, self.task.feedforward(reference)
        if self.shared_estimator:
            self.shared_estimator.follow(reference, shift)

    def make_shared_estimator(self, reference: Reference) -> Estimator | None:
        """Override this to have a filter on every task, or none."""
        if self.task.settings.sensors == "state":
            return None
        task = self.task.in_true_lengths()
        return Estimator(task, Stages(task, reference, 0.0, ahead=1), drifts_for(task))

    @abstractmethod
    def command(self, measured: Measurement, step: int) -> Array | None:
        """The rest lengths to command, or None to take a short step towards inverse statics."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        step = min(step, self.reference.steps)
        self.sensor_readings, raw = self.__decoded(observation, step)
        last, static = self.sensor_readings.rest_lengths, self.feedforward[step]
        readings = self.sensor_readings
        if self.__take_up:
            raw = self.__take_up.without_play(raw)
            readings = readings._replace(rest_lengths=raw.rest_lengths)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                command = self.command(self.__measurement(readings, raw), step)
        except np.linalg.LinAlgError:
            command = None
        if command is None or not np.isfinite(command).all():
            self.solver_failures += 1
            limit = _FALLBACK_STEP * self.task.structure.travel
            command = last + np.clip(static - last, -limit, limit)
        elif self.__take_up:
            soon = self.reference.rows(step + self.task.uncertainty.delay_steps, 2)
            command = self.__take_up.command(command, np.diff(self.feedforward[soon], axis=0)[0])
        limits, origin = self.task.actions, self.task.actions.origin(last, static)
        action = limits.action(command, origin)
        self.__latest = action.copy(), origin
        return action

    def __decoded(self, observation: np.ndarray, step: int) -> tuple[Any, Any]:
        """Return the readings with any gaps filled, and those in which a sensor's gap is NaN."""
        layout = self.task.observations
        if self.__reads and all_finite(observation := np.asarray(observation)):
            self.__held = observation.astype(float)
            return (readings := layout.decode(observation)), readings
        if not self.__reads:
            observation = np.full(layout.size, np.nan)
        is_good = np.isfinite(observation)
        self.__held = np.where(is_good, observation, self.__held)
        held, raw = (
            layout.decode(self.__held),
            layout.decode(np.where(is_good, observation, np.nan)),
        )
        # The controller knows its own last command and the target without any sensor.
        sent = self.feedforward[0]
        if step and self.__latest:
            sent = self.task.actions.rest_lengths(self.__latest[0].astype(float), self.__latest[1])
        known = {"rest_lengths": np.where(np.isnan(raw.rest_lengths), sent, raw.rest_lengths)}
        target, poses = self.reference.poses[step], self.task.structure.pose_index
        if isinstance(held, Measurement):
            pose = np.where(np.isnan(raw.state[poses]), raw.error + target, raw.state[poses])
            raw.state[poses] = pose
            held.state[poses] = np.where(np.isnan(pose), held.error + target, pose)
            known["error"] = held.state[poses] - target
        else:
            known["target"] = target
        return held._replace(**known), raw._replace(**known)

    def __in_true_lengths(self, readings: Any) -> Any:
        if (spools := self.task.spools).is_ideal or self.task.spine.motors:
            return readings
        names = {"rest_lengths", "encoders"} & set(readings._fields)
        return readings._replace(**{n: spools.true_lengths(getattr(readings, n)) for n in names})

    def __measurement(self, readings: Any, raw: Any) -> Measurement:
        structure, estimator = self.task.structure, self.shared_estimator
        if estimator:
            estimator.update(self.__in_true_lengths(raw))
        if isinstance(readings, Measurement):
            if estimator and raw is not readings:
                state = np.where(np.isnan(raw.state), estimator.state, raw.state)
                error = readings.error + (state - readings.state)[structure.pose_index]
                return readings._replace(state=state, error=error)
            return readings
        state = estimator.state.copy() if estimator else structure.state(readings.target) * np.nan
        error = state[structure.pose_index] - readings.target
        return Measurement(state, readings.rest_lengths, readings.tensions, error, readings.preview)
