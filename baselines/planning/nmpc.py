"""Nonlinear MPC by real-time iteration: one Gauss-Newton step in each control period."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import require_statements
from baselines.linear.scales import scales_of
from baselines.planning.planner import Planner, blend, swings
from spine_gym import Reference, Task, TipPath
from spine_gym.arrays import AnyArray, Array
from spine_gym.checks import check_integer, check_number
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.qp import DenseQp
from spine_gym.tasks.layout import Decoded

_SWINGING_SECONDS, _STIFF_STEPS = 0.6, 5  # The default horizons
_MOST_KNOTS = 15
_USUAL_UNKNOWNS = 63
_NUDGE = 0.2  # Of the robot's small length
_CLEARANCE = 4.0  # In bar radii
_CLEARANCE_WEIGHT = 20.0  # Against an error of the tip


@dataclass(frozen=True)
class NmpcSettings:
    """A weight says how many metres of error cost as much as a metre of what it names.

    Attributes:
        horizon: Steps planned, beyond the delay. None takes 5, or 0.6 s if the spine swings.
        knots: Of the plan, which is linear between them. None takes 63 for all the motors together.
        smoothness: The weight of a change in a motor's move from one step to the next.
        effort: The weight of a motor's departure from inverse statics. With a motor on each cable,
            it is that of a cable's departure from its wished stretch.
        caution: The weight of a change to the last plan, which keeps a step where the model holds.
        tension: What is wished on top of inverse statics, as a share of the mean tension at rest.
        drift: Scales how quickly the estimator lets the cables' errors change.
        load_drift: Likewise for an unknown force.
    """

    horizon: int | None = None
    knots: int | None = None
    smoothness: float | None = None
    effort: float | None = None
    caution: float | None = None
    tension: float = 0.5
    drift: float = 1.0
    load_drift: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and name in ("horizon", "knots"):
                check_integer(name, value, 1, 100)
            elif value is not None:
                check_number(name, value)


class Nmpc(Planner):
    """Plans the motors' positions, within their ranges and speeds. It runs on every fixed spine.

    Each knot of each motor is nudged in a lane of its own, which gives the derivatives of the
    errors. Options are the fields of `NmpcSettings`.
    """

    SEARCH: ClassVar = {
        "smoothness": (0.01, 100.0),
        "effort": (0.01, 3.0),
        "caution": (0.01, 10.0),
        "tension": (0.0, 2.0),
        "drift": (0.03, 30.0),
        "load_drift": (0.1, 30.0),
    }

    def __init__(self, task: Task, **options: Any) -> None:
        require_statements("nmpc", task)
        motors = task.num_actions
        usual: dict[str, Any] = {"smoothness": 0.3, "effort": 0.1, "caution": 0.05}
        horizon = _STIFF_STEPS
        if swings(task):
            horizon = int(np.clip(round(_SWINGING_SECONDS / task.dt), _STIFF_STEPS, 60))
            usual = {"smoothness": 5.0, "effort": 0.2, "caution": 0.5}
        knots = int(np.clip(_USUAL_UNKNOWNS // motors, 2, min(_MOST_KNOTS, horizon)))
        if swings(task) and task.lateness:  # The estimate is smooth, and the future less sure.
            usual = {"smoothness": 1.0, "effort": 0.05, "caution": 0.3}
            horizon = max(2 * horizon // 3, _STIFF_STEPS)
            knots = max(knots // 2, 2)
        usual |= {"horizon": horizon, "knots": knots}
        given = vars(build_settings(NmpcSettings, options))
        filled = {name: usual[name] if value is None else value for name, value in given.items()}
        self.settings = settings = NmpcSettings(**filled)
        horizon, knots = filled["horizon"], min(filled["knots"], filled["horizon"])
        # The knots start one step apart, and spread out.
        later = np.linspace(0.0, 1.0, knots) ** 2 * (horizon - knots)
        self._times = np.round(np.arange(1, knots + 1) + later).astype(int)
        super().__init__(task, 1 + knots * motors, horizon, (settings.drift, settings.load_drift))
        self._scales = scales_of(task)
        self._weights = filled
        self._blend = blend(self._times, horizon)
        self._nudge = -_NUDGE * self._scales.length  # Winding in makes no cable slack.
        nudges = np.pad(self._nudge * np.kron(self._blend, np.eye(motors)), ((0, 0), (1, 0)))
        self._nudges = nudges.reshape(horizon, motors, -1)
        self._differences = np.eye(knots * motors) - np.eye(knots * motors, k=-motors)
        self._qp = DenseQp()

    def follow(self, reference: Reference | TipPath, shift: int) -> None:
        super().follow(reference, shift)
        if not self.task.spine.motors:
            structure = self.task.structure
            extra = self.settings.tension * self._scales.tension
            lengths = cable_lengths(structure, self.task.goal.targets_of(reference))
            stretches = lengths - self.task.spools.true_lengths(self.feedforward)
            self._stretches = stretches + extra / structure.stiffness

    def reset(self, reference: Reference | TipPath, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._qp.reset()

    def _command(self, seen: Decoded, step: int) -> Array | None:
        motors = self._motors
        limits = self.task.actions
        unit = self._scales.length
        start = motors.after_delay()
        knots = self._plan[self._times - 1]
        positions = (self._blend @ knots)[..., None] + self._nudges
        costs = self._residuals(positions, seen, step)
        residuals = np.vstack([each.reshape(-1, positions.shape[-1]) for each in costs])
        slopes = (residuals[:, 1:] - residuals[:, :1]) / self._nudge
        caution = self._weights["caution"] ** 2 + 1e-8
        moves = np.diff(knots, axis=0, prepend=start[None])
        reach = np.diff(self._times, prepend=0)[:, None] * motors.longest_move * (1 + 1e-9)
        # A motor that lags covers only a share of the way to the end of its range in a step.
        low, high = (np.tile(end, (len(knots), 1)) for end in (limits.low, limits.high))
        low[0], high[0] = (start + motors.gain * (end[0] - start) for end in (low, high))
        change = self._qp.solve(
            slopes.T @ slopes + caution * np.eye(knots.size),
            residuals[:, 0] @ slopes / unit,
            self._differences,
            np.append(low - knots, -reach - moves) / unit,
            np.append(high - knots, reach - moves) / unit,
        )
        if change is None:
            return None
        self._plan = self._blend @ (knots + unit * change.reshape(knots.shape))
        return np.asarray(start + (self._plan[0] - start) / motors.gain)

    def _residuals(self, positions: Array, seen: Decoded, step: int) -> list[AnyArray]:
        """Return what should be zero, in metres. The last axis of each counts the lanes."""
        task = self.task
        weights = self._weights
        rows = self._rows(step)
        motors = self._motors
        start = motors.after_delay()
        predicted = self._predicted(positions)
        errors = self._errors(predicted, seen, step).swapaxes(1, 2)
        past = np.array([start - (start - motors.positions) / max(self._delay, 1), start])
        path = np.concatenate((np.repeat(past[..., None], positions.shape[-1], 2), positions))
        costs = [weights["smoothness"] * np.diff(path, 2, axis=0)]
        if task.spine.motors:
            costs.append(weights["effort"] * (positions - self.feedforward[rows, :, None]))
        else:
            stretches = (
                self._batch.outputs.pulls[self._delay :, : task.spine.num_cables]
                / task.structure.stiffness[:, None]
            )
            costs.append(weights["effort"] * (stretches - self._stretches[rows, :, None]))
        gaps = self._gaps(predicted) - _CLEARANCE * task.structure.bar_radius
        costs.append(_CLEARANCE_WEIGHT * gaps[gaps[:, 0] < 0])
        if radius := task.hit_radius:  # Only the nearest pass counts, and an early one more.
            distances = np.linalg.norm(errors[..., 0], axis=1) + radius * np.linspace(
                0, 1, len(rows)
            )
            shares = np.exp((distances.min() - distances) / (radius / 4))
            errors = errors * np.sqrt(len(rows) * shares / shares.sum())[:, None, None]
            costs.append(len(rows) ** 0.5 * self._lures(predicted))
        return [*costs, errors]
