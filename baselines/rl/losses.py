"""What `apg` lowers in each step: the task's residuals, and charges that keep the robot sound."""

from dataclasses import dataclass

import numpy as np

from spine_gym import Prediction, Task
from spine_gym.arrays import AnyArray, Array
from spine_gym.checks import check_number
from spine_gym.envs.tape import Course
from spine_gym.tasks.statements import stacked_residuals

_NUDGE = 1e-6
_FREE_RANGE = 0.75  # Of a motor's range, beyond which it is charged


@dataclass(frozen=True)
class Loss:
    """Lengths are in thousandths of the spine's length, and so is the loss.

    Attributes:
        huber: Residuals below this length count by their square, and larger ones by their size.
            With targets to hit, a pass counts if it is within about this of the closest one.
        haste: With targets to hit, the distance that is charged for each step before a pass.
        effort: The weight of half the square of each motor's speed, as a share of its top speed.
        stops: The same for the share by which a motor is beyond three quarters of its range. At
            the end of its range, a motor would pass no gradient.
        clearance: The same for the length by which two bars are nearer than `margin`.
        slack: The same for the length by which a cable's stretch falls short of `stretch`. A slack
            cable would pass no gradient either.
        strain: The same for the stretch itself.
    """

    huber: float = 10.0
    haste: float = 0.0
    effort: float = 0.0
    stops: float = 0.0
    clearance: float = 0.0
    margin: float = 0.0
    slack: float = 0.0
    stretch: float = 0.0
    strain: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(f"the loss's {name}", value, above=name == "huber")

    def gradients(self, task: Task, course: Course, targets: Array) -> tuple[float, Course]:
        """Return the RMS length of the residuals, in m, and the loss's gradients by the course."""
        unit, structure, limits = 1e-3 * task.structure.length, task.structure, task.actions
        values = [course.states, np.maximum(course.pulls, 0.0, dtype=float), course.motors]

        def residuals() -> AnyArray:
            found = task.residuals(Prediction(structure, *values), targets)
            return stacked_residuals(found, targets.shape[:2])

        errors = residuals()
        squares = np.vecdot(errors, errors)[..., None]
        by_error = errors / unit / np.sqrt(squares + (self.huber * unit) ** 2)
        if task.hit_radius:
            lengths = np.sqrt(squares + task.hit_radius**2)
            by_error = errors / unit / lengths * self._closest(lengths[..., 0] / unit, targets)
        # The residuals are a user's NumPy code, so their slopes are finite differences.
        found = [np.zeros(each.shape) for each in values]
        for array, gradient, columns in zip(values, found, _columns_read(task), strict=True):
            for column in columns:
                array[..., column] += _NUDGE
                gradient[..., column] = np.vecdot(residuals() - errors, by_error) / _NUDGE
                array[..., column] -= _NUDGE
        by_state, by_pull, by_motor = found
        by_pull *= course.pulls > 0
        if self.slack or self.strain:
            stretch = course.pulls / (structure.stiffness * unit)
            by_stretch = (
                self.slack * np.minimum(stretch - self.stretch, 0.0) + self.strain * stretch
            )
            by_pull += by_stretch / (structure.stiffness * unit)
        ranges = (limits.high - limits.low) / 2
        shares = (course.motors - limits.low) / ranges - 1
        beyond = shares - np.clip(shares, -_FREE_RANGE, _FREE_RANGE)
        by_motor += self.stops * (beyond + 0.01 * shares) / ranges
        by_gap = self.clearance * np.minimum(course.clearances / unit - self.margin, 0.0) / unit
        return float(np.sqrt(squares.mean())), Course(by_state, by_pull, by_motor, by_gap)

    def _closest(self, distances: Array, targets: Array) -> Array:
        """Return weights (T, N, 1) that pick out the closest approach to each target."""
        is_new = (np.diff(targets, axis=0, prepend=np.nan) != 0).any(axis=-1)
        chases = np.cumsum(is_new.T).reshape(is_new.T.shape).T
        late = self.haste * np.arange(len(distances))[:, None]
        weights = np.exp(-(distances + late) / self.huber)
        return (weights / np.bincount(chases.ravel(), weights.ravel())[chases])[..., None] * len(
            late
        )


def _columns_read(task: Task) -> list[AnyArray]:
    """Return the entries of the states, the tensions and the motors that the residuals read.

    Each is set to NaN in a row of its own, and the residuals show which of those spread.
    """
    usual = task.spine.rest_state, task.upright.tensions, task.actions.center
    rows = np.tile(np.concatenate(usual), (sum(map(len, usual)), 1))
    np.fill_diagonal(rows, np.nan)
    edges = np.cumsum([len(each) for each in usual[:-1]])
    targets = np.tile(task.rest_target, (len(rows), 1))
    found = task.residuals(Prediction(task.structure, *np.hsplit(rows, edges)), targets)
    is_read = np.isnan(stacked_residuals(found, (len(rows),))).any(axis=1)
    return [np.flatnonzero(each) for each in np.split(is_read, edges)]
