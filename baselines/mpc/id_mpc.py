"""Offset-free MPC around inverse dynamics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.controller import Controller
from baselines.models.linear_model import Motors
from baselines.mpc.dense_qp import SOFT, DenseQp
from baselines.mpc.estimator import Estimator
from baselines.mpc.id_stages import Stage, Stages
from baselines.mpc.problem import gap_constraint
from baselines.options import build_settings
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_integer, check_number
from spine_gym.tasks.tracking.observations import Measurement

_MM = 1e3
_TARGET_MARGIN = 2.0  # The inverse-dynamics tensions are at least this many times the floor.
_SOFTNESS = 1e-2


@dataclass(frozen=True)
class IdMpcSettings:
    """One set of constants for every task and spine.

    Attributes:
        horizon: Steps planned, beyond the delay.
        input_ratio: The departure from the inverse-dynamics command, in metres, that costs as much
            as a metre of pose error.
        min_tension: The floor on predicted tension, in N.
        max_tension: The ceiling, in N. The default is each cable's own.
        cable_drift: How fast a rest length's offset may wander, in m/√s.
        load_drift: How fast an unknown force may wander, in N/√s.
        timing_error: The expected error in a cable's c/k or its motor's lag, in s.
    """

    horizon: int = 3
    input_ratio: float = 3.0
    min_tension: float = 2.5
    max_tension: float | None = None
    cable_drift: float = 5e-4
    load_drift: float = 2.0
    timing_error: float = 0.01

    def __post_init__(self) -> None:
        check_integer("horizon", self.horizon, 1, 50)
        check_number("input_ratio", self.input_ratio, 1e-3, 1e3)
        floor = check_number("min_tension", self.min_tension)
        if self.max_tension is not None:
            check_number("max_tension", self.max_tension, floor, above=True)
        for name in ("cable_drift", "load_drift", "timing_error"):
            check_number(name, getattr(self, name), 0.0, 1e3)


class IdMpc(Controller):
    """Estimate, predict through the delay, then plan. Options are the fields of `IdMpcSettings`.

    Limits on the command and the motors' speed are hard. Those on tension and on the gaps between
    vertebrae are soft, so every problem has a solution.
    """

    def __init__(self, task: Task, **options: Any) -> None:
        super().__init__(task)
        self.settings = settings = build_settings(IdMpcSettings, options)
        self._gaps, self._least_gaps = gap_constraint(task.spine)
        ceiling = settings.max_tension or self._structure.max_tensions
        self._ceiling = np.maximum(ceiling, settings.min_tension)
        cables, gaps = task.spine.num_cables, task.spine.num_vertebrae
        per_step = np.repeat([0, SOFT], [cables, cables + gaps])
        sense = np.append(np.zeros(settings.horizon * cables), np.tile(per_step, settings.horizon))
        self._qp = DenseQp(sense.astype(np.intc), _SOFTNESS)

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._stages = Stages(self.task, reference, _TARGET_MARGIN * self.settings.min_tension)
        for step in range(self.task.uncertainty.delay_steps + self.settings.horizon):
            self._stages[step]
        self._estimator: Estimator | None = None
        self._clock = 0
        self._qp.reset()

    def command(self, measured: Measurement, step: int) -> Array | None:
        now, self._clock = self._clock, self._clock + 1
        estimator = self._estimate(measured, now)
        state, motors = estimator.state, self._motors.positions
        for ahead, sent in enumerate(self._motors.pending):
            start, motors = motors, self._motors.moved(motors, sent)
            state = estimator.advanced(state, self._stages[now + ahead], start, motors)
        first = now + len(self._motors.pending)
        window = [self._stages[max(first + k, 0)] for k in range(-1, self.settings.horizon + 1)]
        return self._plan(estimator, window[1:-1], self._targets(estimator, window), state, motors)

    def _estimate(self, measured: Measurement, now: int) -> Estimator:
        stage, settings = self._stages[max(now - 1, 0)], self.settings
        self._stages.discard(now - 2)
        if now == 0:
            self._motors = Motors(self.task, measured.rest_lengths)
        start = self._motors.positions
        self._motors.advance(measured.rest_lengths)
        # Taken out meanwhile, so that a numerical failure restarts the filter on the next step.
        estimator, self._estimator = self._estimator, None
        if estimator is None or not np.isfinite(estimator.state).all():
            drifts = settings.cable_drift, settings.load_drift, settings.timing_error
            estimator = Estimator(self.task, measured.state, *drifts)
        else:
            estimator.predict(stage, start, self._motors.positions)
        estimator.correct(stage, self._motors.positions, measured)
        self._estimator = estimator
        return estimator

    def _targets(self, estimator: Estimator, window: list[Stage]) -> Array:
        """The commands that would follow the reference under the estimated disturbances."""
        first = window[1]
        loaded = self._stages.tensions(first.cables, first.speeds, first.force - estimator.load)
        stretch = 0.0 if loaded is None else (loaded - first.tensions) / self._structure.stiffness
        means = np.array([s.rest_lengths - estimator.offsets(s) - stretch for s in window])
        if not self.task.uncertainty.has_motors:
            return means[1:-1]
        # The motors must pass through these between steps, and a command has to lead its motor.
        knots = (means[:-1] + means[1:]) / 2
        return knots[:-1] + np.diff(knots, axis=0) / self._motors.gain

    def _plan(
        self, estimator: Estimator, stages: list[Stage], targets: Array, state: Array, motors: Array
    ) -> Array | None:
        """Solve for the departures from `targets`, in millimetres."""
        structure, limits, gain = self._structure, self.task.actions, self._motors.gain
        stiffness, lever = structure.stiffness, structure.lever
        cables, reach = len(motors), self._motors.longest_move
        # Each `_by` is the derivative of its namesake with respect to all the commands.
        state_by, motors_by = np.zeros((len(state), targets.size)), np.zeros((cables, targets.size))
        errors, errors_by, rows, lower, upper = [], [], [], [], []
        for k, stage in enumerate(stages):
            move = gain * (targets[k] - motors)
            move_by = gain * (np.eye(cables, targets.size, k * cables) - motors_by)
            model = stage.model
            state = estimator.advanced(state, stage, motors, motors + move)
            state_by = model.state_matrix @ state_by + model.start_matrix @ motors_by
            motors, motors_by = motors + move, motors_by + move_by
            state_by += model.end_matrix @ motors_by
            errors.append(lever * (state[structure.pose_index] - stage.target))
            errors_by.append(lever[:, None] * state_by[structure.pose_index])
            # Tension enters as the stretch that would give it, so that all rows are lengths.
            tensions = estimator.tensions(state, stage, motors)
            stretch_by = stage.tension_gradient @ state_by / stiffness[:, None] - motors_by
            rows += [move_by, stretch_by, self._gaps @ state_by]
            least = np.minimum(self._least_gaps, self._gaps @ structure.state(stage.target))
            shortfall = least - self._gaps @ state
            lower += [-reach - move, (self.settings.min_tension - tensions) / stiffness, shortfall]
            upper += [reach - move, (self._ceiling - tensions) / stiffness, shortfall + np.inf]

        effect = self.settings.input_ratio * np.vstack(errors_by)
        change = self._qp.solve(
            effect.T @ effect + np.eye(targets.size),
            effect.T @ np.concatenate(errors) * (_MM * self.settings.input_ratio),
            np.vstack(rows),
            _MM * np.concatenate([(limits.low - targets).ravel(), *lower]),
            _MM * np.concatenate([(limits.high - targets).ravel(), *upper]),
        )
        return None if change is None else targets[0] + change[:cables] / _MM
