"""A linear-quadratic regulator around inverse statics."""

from typing import ClassVar

import numpy as np

from baselines.classic.gains import Gains, ahead, choose_gains, open_loop_lag
from baselines.controller.base import Controller
from baselines.linear.linear_model import NominalMotors
from baselines.linear.regulator import regulator
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_number
from spine_gym.tasks.tracking.observations import Measurement

# From a search on tuning seeds, for the stock spines at 100 Hz.
_IDEAL = {"input_weight": 0.000728, "lead": 0.00933}
_LAGGING = {"input_weight": 0.00163, "lead": 0.0224}
_GENTLER = ((0.01, 0.3), (0.1, 0.45), (1.0, 0.7), (10.0, 0.9), (1e3, 1.0), (1e18, 0.0))


class Lqr(Controller):
    """command = inverse statics - K (state - target), with K designed at rest.

    The state includes the nominal motors and the delay line. The cost is the squared pose error,
    with angles as arcs, plus `input_weight` times the squared departure from inverse statics. The
    target and its inverse statics are read `lead` seconds ahead. A setting left as None takes its
    tuned value, for ideal motors or for motors that lag, backed off until it holds on this task.
    """

    SEARCH: ClassVar = {"input_weight": (1e-6, 10.0), "lead": (0.0, 0.15)}
    _plans_true_lengths = True

    def __init__(
        self, task: Task, input_weight: float | None = None, lead: float | None = None
    ) -> None:
        super().__init__(task)
        tuned = _LAGGING if task.uncertainty.acts_late else _IDEAL
        given = {"input_weight": input_weight, "lead": lead}
        self.gains = choose_gains(Lqr, self.task, tuned, self._gentler, given)
        weight = check_number("input_weight", self.gains["input_weight"], above=True)
        self._gain = regulator(self.task, weight).gain

    def _gentler(self, tuned: Gains) -> list[Gains]:
        """The less that feedback does, the more of the lag reading ahead must cancel."""
        lag = open_loop_lag(self.task)
        return [{"input_weight": w, "lead": lag * share} for w, share in _GENTLER]

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._read_ahead()

    def follow(self, reference: Reference, shift: int) -> None:
        super().follow(reference, shift)
        self._read_ahead()

    def _read_ahead(self) -> None:
        steps = self.gains["lead"] / self.task.dt
        self._targets = ahead(self.reference.states, steps)
        self._static = ahead(self.feedforward, steps)

    def command(self, measured: Measurement, step: int) -> Array:
        if step == 0:
            self._motors = NominalMotors(self.task, measured.rest_lengths)
        else:
            self._motors.advance(measured.rest_lengths)
        static = self._static[step]
        lengths = np.array([self._motors.positions, *self._motors.pending]) - static
        return static - self._gain @ np.append(measured.state - self._targets[step], lengths)
