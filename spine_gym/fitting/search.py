"""The search of a fit: rounds of Gauss-Newton steps, with scans of the timing between them."""

from collections.abc import Callable

import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.errors import InputError
from spine_gym.fitting import timing
from spine_gym.fitting.problem import Problem, best_step, cost

MOST_ROUNDS = 14
Z95 = 1.96
_STEPS_IN_ROUND = 3  # Steps that share one set of derivatives
_SETTLED = 0.5  # The fit ends when a round moves no value by this many of its own deviations.
_UNDETERMINED = 0.6  # A value is, if the logs leave this share of its prior deviation.


class Search:
    """Its attributes hold the result of the latest whole round, wherever it is stopped.

    Attributes:
        rounds: How many rounds it has finished.
        plausible: Rows of variables that fit about equally well, the best first.
        deviations: The standard deviation of each variable.
        has_settled: Whether the variables have stopped changing.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.rounds = 0
        self.plausible = np.zeros((1, len(problem.parameters)))
        self.deviations = np.ones(len(problem.parameters))
        self.has_settled = False
        kinds = np.array([each.kind for each in problem.parameters])
        self._is_speed = kinds == "motor_speed"
        self._is_shift = np.isin(kinds, ("camera_position", "marker"))
        self._is_speed_held = False
        self._residuals = np.empty(0)

    @property
    def intervals(self) -> tuple[Array, Array]:
        """The ends of each variable's 95% interval, which spans all its plausible values."""
        best, reach = self.plausible[0], Z95 * self.deviations
        low = np.minimum(best - reach, self.plausible.min(axis=0))
        return low, np.maximum(best + reach, self.plausible.max(axis=0))

    @property
    def is_determined(self) -> BoolArray:
        low, high = self.intervals
        is_narrow = high - low < 2 * Z95 * _UNDETERMINED
        return np.asarray(is_narrow & ~(self._is_speed & self._is_speed_held))

    @property
    def best(self) -> Array:
        """The best variables. The top speed keeps its stated value, unless it is clearly lower."""
        return np.where(self._is_speed_in_doubt(), 0.0, self.plausible[0])

    def run(self, on_round: Callable[[], object]) -> None:
        while self.rounds < MOST_ROUNDS:
            try:
                self._round()
            except InputError:  # A trial could not be simulated, so the last round's result stands.
                self.has_settled = False
                return
            on_round()
            if self.has_settled and np.array_equal(self.best, self.plausible[0]):
                return
            if self.has_settled:  # The other values must now fit the stated speed.
                self.plausible = self.best[None]
                self._problem.bounds[:, self._is_speed] = 0.0
                self._is_speed_held = True

    def _is_speed_in_doubt(self) -> BoolArray:
        """A rig takes the top speed as its safety limit, so a fit may only lower it."""
        is_clearly_slower = self.is_determined & (self.intervals[0] > 0.0)  # Its variable rises.
        return np.asarray(self._is_speed & ~is_clearly_slower)

    def _round(self) -> None:
        problem, start = self._problem, self.plausible[0]
        variables = start
        if self.rounds == 1:  # By now the model is near enough to show its timing.
            variables = timing.aligned(problem, variables, problem.noise(self._residuals))
        if self.rounds in (2, 4):
            variables = timing.retimed(problem, variables, problem.noise(self._residuals))
        self._residuals = problem.recalibrate(variables)
        slopes = problem.slopes(variables)
        variables, deviations = self._descend(variables, slopes)
        rows = variables[None]
        if (
            self.rounds
        ):  # Steps alone would stay in a hollow with too little lag and too much delay.
            rows = timing.plausible(problem, variables, slopes, problem.noise(self._residuals))
            self.has_settled = bool(np.abs((rows[0] - start) / deviations).max() < _SETTLED)
        self.plausible = np.array([timing.untangled(problem, row) for row in rows])
        self.deviations = deviations
        self.rounds += 1

    def _descend(self, variables: Array, slopes: Array) -> tuple[Array, Array]:
        """Take a few steps. Return the variables, and their standard deviations."""
        problem = self._problem
        for _ in range(_STEPS_IN_ROUND):
            noise = problem.noise(self._residuals)
            step, deviations = best_step(slopes, self._residuals, noise, variables, problem.bounds)
            if np.abs(step / deviations).max() < _SETTLED / 5:
                break
            # Shifts of the camera and marker are linear, so they hold where the rest does not.
            trials = variables + np.vstack([np.outer((1.0, 0.4, 0.1), step), self._is_shift * step])
            for trial, found in zip(trials, problem.residuals(trials), strict=True):
                if cost(noise, found, trial) < cost(noise, self._residuals, variables):
                    variables, self._residuals = trial, found
                    break
            else:
                break
        return variables, deviations
