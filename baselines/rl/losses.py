"""What `apg` lowers in each step: the task's residuals, and charges that keep the robot sound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spine_gym import Prediction, Task
from spine_gym.arrays import AnyArray, Array
from spine_gym.checks import check_number
from spine_gym.differentiable.differences import weighted_slopes
from spine_gym.differentiable.step_gradients import TrueValues
from spine_gym.tasks.statements import stacked_residuals

_Statement = Callable[..., dict[str, AnyArray]]
_FREE_RANGE = 0.75  # Of a motor's range, beyond which it is charged


@dataclass(frozen=True)
class Loss:
    """Lengths are in thousandths of the spine's length, and so is the loss.

    Attributes:
        huber: Residuals below this length count by their square, and larger ones by their size.
            With targets to hit, a pass counts if it is within about this of the closest one.
        haste: With targets to hit, the distance that is charged for each step before a pass.
        lure: With targets to hit, the weight of the least of the task's `lures` in each chase.
        reach: If it is set, every step near a target counts, and not only the closest pass. The
            pull of the target falls by a factor of e over this length.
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
    reach: float = 0.0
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

    def gradients(self, task: Task, true: TrueValues, targets: Array) -> tuple[float, TrueValues]:
        """Return the RMS length of the residuals, in m, and the loss's gradients by `true`."""
        unit, structure, limits = 1e-3 * task.structure.length, task.structure, task.actions
        values = [true.states, np.maximum(true.pulls, 0.0, dtype=float), *true[2:4]]
        statements: list[_Statement] = [task.residuals, task.lures, task.margins]
        errors, lures, margins = (_stated(task, own, values, targets) for own in statements)
        squares = np.vecdot(errors, errors)[..., None]
        by_error = errors / unit / np.sqrt(squares + (self.huber * unit) ** 2)
        by_lure = 0 * lures
        if task.hit_radius:
            lengths = np.sqrt(squares + task.hit_radius**2)
            by_error = errors / unit / lengths * self._closest(lengths[..., 0] / unit, targets)
            if self.reach:
                by_error = 10 * errors / unit / lengths * np.exp(-lengths / unit / self.reach)
            by_lure += self.lure / unit * self._closest(lures.sum(axis=-1) / unit, targets)
        by_margin, by_gap = (
            self.clearance * np.minimum(gaps / unit - self.margin, 0.0) / unit
            for gaps in (margins, true.clearances)
        )
        found = [np.zeros(each.shape) for each in values]
        for statement, weights in zip(statements, (by_error, by_lure, by_margin), strict=True):
            rows = (weights != 0).any(axis=-1)
            if rows.any():
                given = [each[rows] for each in values], targets[rows], weights[rows]
                for gradient, own in zip(found, _slopes(task, statement, *given), strict=True):
                    gradient[rows] += own
        by_state, by_pull, by_motor, by_ball = found
        by_pull *= true.pulls > 0
        if self.slack or self.strain:
            stretch = true.pulls / (structure.stiffness * unit)
            by_stretch = (
                self.slack * np.minimum(stretch - self.stretch, 0.0) + self.strain * stretch
            )
            by_pull += by_stretch / (structure.stiffness * unit)
        ranges = (limits.high - limits.low) / 2
        shares = (true.motors - limits.low) / ranges - 1
        beyond = shares - np.clip(shares, -_FREE_RANGE, _FREE_RANGE)
        by_motor += self.stops * (beyond + 0.01 * shares) / ranges
        return float(np.sqrt(squares.mean())), TrueValues(
            by_state, by_pull, by_motor, by_ball, by_gap
        )

    def _closest(self, distances: Array, targets: Array) -> Array:
        """Return weights (T, N, 1) that pick out the closest approach to each target."""
        is_new = (np.diff(targets, axis=0, prepend=np.nan) != 0).any(axis=-1)
        chases = np.cumsum(is_new.T).reshape(is_new.T.shape).T
        late = self.haste * np.arange(len(distances))[:, None]
        weights = np.exp(-(distances + late) / self.huber)
        return (weights / np.bincount(chases.ravel(), weights.ravel())[chases])[..., None] * len(
            late
        )


def _stated(task: Task, statement: _Statement, values: list[Array], targets: Array) -> AnyArray:
    """Return the task's residuals, its lures or its margins, for the fields of a `Prediction`."""
    given = Prediction(task.structure, *values), *[targets] * (statement == task.residuals)
    return stacked_residuals(statement(*given), targets.shape[:-1])


def _slopes(
    task: Task, statement: _Statement, values: list[Array], targets: Array, weights: Array
) -> list[Array]:
    """Return the gradient of a weighted statement by each of `values`, which have a row a case."""

    def stated(*arguments: Array) -> AnyArray:
        return _stated(task, statement, list(arguments[:-1]), arguments[-1])

    return weighted_slopes(stated, [*values, targets], weights, len(values))
