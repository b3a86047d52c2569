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
        lure: With targets to hit, the weight of the least of the task's `lures` in each chase.
        effort: The weight of half the square of each motor's speed, as a share of its top speed.
        stops: The same for the share by which a motor is beyond three quarters of its range. At
            the end of its range, a motor would pass no gradient.
        clearance: The same for the length by which two bars are nearer than `margin`, and by
            which each of the task's `margins` falls short of it.
        slack: The same for the length by which a cable's stretch falls short of `stretch`. A slack
            cable would pass no gradient either.
        strain: The same for the stretch itself.
    """

    huber: float = 10.0
    haste: float = 0.0
    lure: float = 0.0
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
        values = [course.states, np.maximum(course.pulls, 0.0, dtype=float), *course[2:4]]
        errors, lures, margins = stated = _stated(task, values, targets)
        squares = np.vecdot(errors, errors)[..., None]
        by_error = errors / unit / np.sqrt(squares + (self.huber * unit) ** 2)
        by_lure = 0 * lures
        if task.hit_radius:
            lengths = np.sqrt(squares + task.hit_radius**2)
            by_error = errors / unit / lengths * self._closest(lengths[..., 0] / unit, targets)
            by_lure += self.lure / unit * self._closest(lures.sum(axis=-1) / unit, targets)
        by_margin, by_gap = (
            self.clearance * np.minimum(gaps / unit - self.margin, 0.0) / unit
            for gaps in (margins, course.clearances)
        )
        # What a task states is a user's NumPy code, so its slopes are finite differences.
        found = [np.zeros(each.shape) for each in values]
        usual, weights = np.dstack(stated), np.dstack([by_error, by_lure, by_margin]) / _NUDGE
        for array, gradient, columns in zip(values, found, _columns_read(task), strict=True):
            for column in columns:
                array[..., column] += _NUDGE
                changes = np.dstack(_stated(task, values, targets)) - usual
                gradient[..., column] = np.vecdot(changes, weights)
                array[..., column] -= _NUDGE
        by_state, by_pull, by_motor, by_ball = found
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
        return float(np.sqrt(squares.mean())), Course(by_state, by_pull, by_motor, by_ball, by_gap)

    def _closest(self, distances: Array, targets: Array) -> Array:
        """Return weights (T, N, 1) that pick out the closest approach to each target."""
        is_new = (np.diff(targets, axis=0, prepend=np.nan) != 0).any(axis=-1)
        chases = np.cumsum(is_new.T).reshape(is_new.T.shape).T
        late = self.haste * np.arange(len(distances))[:, None]
        weights = np.exp(-(distances + late) / self.huber)
        return (weights / np.bincount(chases.ravel(), weights.ravel())[chases])[..., None] * len(
            late
        )


def _stated(task: Task, values: list[Array], targets: Array) -> list[AnyArray]:
    """Return the task's residuals, its lures and its margins, for the fields of a `Prediction`."""
    predicted = Prediction(task.structure, *values)
    found = task.residuals(predicted, targets), task.lures(predicted), task.margins(predicted)
    return [stacked_residuals(each, targets.shape[:-1]) for each in found]


def _columns_read(task: Task) -> list[AnyArray]:
    """Return the entries of each field of a prediction that the task's statements read.

    Each is set to NaN in a row of its own, and the results show which of those spread.
    """
    ball = task.ball.hanging(task.spine, task.ball.mass) if task.ball else np.zeros(0)
    usual = task.spine.rest_state, task.upright.tensions, task.actions.center, ball
    rows = np.tile(np.concatenate(usual), (sum(map(len, usual)), 1))
    np.fill_diagonal(rows, np.nan)
    edges = np.cumsum([len(each) for each in usual[:-1]])
    found = _stated(task, np.hsplit(rows, edges), np.tile(task.rest_target, (len(rows), 1)))
    return [
        np.flatnonzero(each) for each in np.split(np.isnan(np.hstack(found)).any(axis=1), edges)
    ]
