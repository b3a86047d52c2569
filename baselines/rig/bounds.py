"""The bounds on a rig's error and tensions, which catch the mishaps that nobody has listed."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from baselines.rig.sensors import Seen
from spine_gym import InputError, Prediction, Task
from spine_gym.arrays import Array
from spine_gym.tasks.statements import stacked_residuals

_OPEN_LOOP_FACTOR = 3.0  # By which the bound on the error is wider for a policy with no feedback
_ERROR_SECONDS, _TENSION_SECONDS = 0.2, 0.08  # For which a bound may be passed, as in a push


class _Excess:
    """Counts the time spent beyond a bound. Time within it counts back at half the rate."""

    def __init__(self, allowed: float) -> None:
        self._allowed = allowed
        self._seconds = 0.0

    def has_lasted(self, is_beyond: bool, seconds: float) -> bool:
        seconds = min(seconds, 0.6 * self._allowed)  # One wild reading is never enough.
        change = seconds if is_beyond else -seconds / 2
        self._seconds = min(max(self._seconds + change, 0.0), self._allowed)
        return is_beyond and self._seconds >= self._allowed - 1e-9


class Bounds:
    """Each check returns a problem as a sentence, or "".

    Attributes:
        max_error: In m, and `max_tensions` in N for each cable.
        error: The latest measured error: the largest of the task's residuals, in m.
    """

    def __init__(
        self, task: Task, is_open_loop: bool, max_error: float | None, max_tension: ArrayLike | None
    ) -> None:
        self._task = task
        self.max_error = task.max_error * (_OPEN_LOOP_FACTOR if is_open_loop else 1.0)
        if max_error is not None:
            self.max_error = float(_positive("max_error", max_error, ()))
        self.max_tensions = task.max_tensions
        if max_tension is not None:  # A limit in the spine file still holds.
            given = _positive("max_tension", max_tension, self.max_tensions.shape)
            self.max_tensions = np.minimum(given, task.structure.max_tensions)
        self.error = 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        self._error_excess = _Excess(_ERROR_SECONDS)
        self._tension_excess = _Excess(_TENSION_SECONDS)
        self._measured_at = -math.inf

    def check_error(self, seen: Seen, target: Array, now: float) -> str:
        """`target` is the one that held when the pose was measured."""
        task, pose = self._task, seen["pose"].copy()
        pose[-len(seen["orientation"]) :] = seen["orientation"]
        state = task.structure.state(pose, seen["rates"])
        measured = Prediction(task.structure, state, seen["tensions"], seen["encoders"])
        residuals = np.abs(stacked_residuals(task.residuals(measured, target), ()))
        taken = now - seen["tip_age"][0] if task.lateness else now
        if np.isnan(residuals).all() or taken < self._measured_at + 1e-9:
            return ""
        self.error = float(np.nanmax(residuals))
        seconds, self._measured_at = taken - self._measured_at, taken
        seconds *= max(self.error / self.max_error, 1.0) ** 2  # A gross error leaves less time.
        if not self._error_excess.has_lasted(self.error > self.max_error, seconds):
            return ""
        return (
            f"The measured error was {1e3 * self.error:.0f} mm, and max_error is "
            f"{1e3 * self.max_error:.0f} mm."
        )

    def overloads(self, tensions: Array) -> Array:
        """Return by how many newtons each cable is over its bound, beyond its sensor's noise."""
        doubt = 3 * self._task.uncertainty.tension_noise
        return np.asarray(np.fmax(tensions - self.max_tensions - doubt, 0.0))

    def check_tensions(self, tensions: Array, seconds: float) -> str:
        is_over = self.overloads(tensions) > 0
        if not self._tension_excess.has_lasted(bool(is_over.any()), seconds):
            return ""
        cables = itertools.compress(self._task.spine.cables, is_over)
        return f"These cables were over their max_tension: {', '.join(c.name for c in cables)}."


def _positive(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not (values > 0).all():
        each = f", or one for each of the {shape[0]} cables" if shape else ""
        raise InputError(f"{name} must be a number above zero{each}, got {value!r}.")
    return values
