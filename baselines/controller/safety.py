"""A predictive safety filter: the least change to a command that leaves a way to stay safe."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import Policy
from baselines.controller.base import Controller
from baselines.linear.estimator import Estimator, drifts_for
from baselines.linear.forecast import Forecaster
from baselines.linear.gaps import gap_constraint
from baselines.linear.scales import scales_of
from baselines.linear.stages import Stages
from spine_gym import Log, Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_integer, check_number
from spine_gym.envs.base import checked_actions
from spine_gym.mechanics.qp import SOFT, DenseQp
from spine_gym.tasks.tracking.observations import Measurement

_BACKUP_WEIGHT = 1e-2  # Of the later commands, which only show that a way out exists
_SOFTNESS = 1e-3
_NEGLIGIBLE = 0.02  # Of the robot's small length: 0.02 mm on the stock spines
_LONGEST_STRAY = 5.01  # Likewise, in one step


@dataclass(frozen=True)
class FilterSettings:
    """Each is the policy option of the same name with `filter_` in front.

    Attributes:
        horizon: Steps predicted, beyond the delay.
        distance: The bound on each pose coordinate's error, with angles as arcs, as a share of
            the spine's length.
        closing: How far a gap between vertebrae may fall below the target's, as a share of the
            gap at rest.
        slack: How far a cable may be let out past taut, as a share of the spine's travel.
        margin: How far below a cable's limit its predicted tension must stay, as a share of the
            limit. The prediction knows nothing of pushes, or of a motor's true lag.
    """

    horizon: int = 3
    distance: float = 0.06
    closing: float = 0.06
    slack: float = 0.02
    margin: float = 0.2

    def __post_init__(self) -> None:
        check_integer("filter_horizon", self.horizon, 1, 50)
        for name in ("distance", "closing", "slack"):
            check_number(f"filter_{name}", getattr(self, name))
        check_number("filter_margin", self.margin, 0.0, 0.9)


class SafetyFilter(Controller):
    """Passes a policy's action on untouched, unless tensions, gaps or errors would leave bounds.

    Attributes:
        filtered_steps: Those of this episode on which it changed the action.
    """

    shared_estimator: Estimator
    _plans_true_lengths = True

    def __init__(self, task: Task, policy: Policy, **options: Any) -> None:
        super().__init__(task)
        task, self._backlash = self.task, 0 * self._backlash  # Taking it up is the policy's job.
        self.policy, self.filtered_steps = policy, 0
        self.settings = settings = build_settings(FilterSettings, options)
        self.action_mode = getattr(policy, "action_mode", task.actions.mode)
        self.training_cost = getattr(policy, "training_cost", {})
        self.given = f"{getattr(policy, 'given', 'not stated')}, and the filter's model"
        self.cpu_seconds = getattr(policy, "cpu_seconds", None)
        structure, self._scales, motors = task.structure, scales_of(task), task.num_actions
        gaps, _ = gap_constraint(task.spine)
        origins = np.array([body.position for body in task.spine.bodies])
        closing = settings.closing * np.linalg.norm(np.diff(origins, axis=0), axis=1)
        distance = np.full_like(structure.lever, settings.distance * structure.length)
        poses = np.eye(gaps.shape[1])[structure.pose_index] * structure.lever[:, None]
        self._watched = np.vstack([gaps, poses])
        self._least, self._most = (
            -np.append(closing, distance),
            np.append(np.full_like(closing, np.inf), distance),
        )
        self._ceiling = (1 - settings.margin) * np.where(
            np.isfinite(structure.max_tensions), structure.max_tensions, 10 * self._scales.tension
        )
        weights = np.repeat([1.0, _BACKUP_WEIGHT], [motors, (settings.horizon - 1) * motors])
        self._hessian = np.diag(weights)
        rows = settings.horizon * np.array([2 * motors, task.spine.num_cables + len(self._watched)])
        self._qp = DenseQp(np.repeat([0, SOFT], rows), _SOFTNESS)

    def make_shared_estimator(self, reference: Reference) -> Estimator:
        ahead = self.task.uncertainty.delay_steps + self.settings.horizon
        self._stages = Stages(self.task, reference, 0.4 * self._scales.tension, ahead)
        return Estimator(self.task, self._stages, drifts_for(self.task))

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self.policy.reset(reference, rng)
        self._forecaster = Forecaster(self.task, self._stages, self.settings.horizon)
        self._forecaster.prepare(self._watched)
        self._qp.reset()
        self.filtered_steps = 0

    def follow(self, reference: Reference, shift: int) -> None:
        super().follow(reference, shift)
        cast(Any, self.policy).follow(reference, shift)
        self._forecaster.prepare(self._watched)

    def learn(self, log: Log) -> None:
        if hasattr(self.policy, "learn"):
            self.policy.learn(log)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        before = getattr(self.policy, "solver_failures", 0)
        self._action = checked_actions(
            self.policy.act(observation.copy(), step), (self.task.num_actions,)
        )
        self.solver_failures += getattr(self.policy, "solver_failures", 0) - before
        self.infeasible_steps, self._changed = getattr(self.policy, "infeasible_steps", 0), True
        filtered = super().act(observation, step)
        self.filtered_steps += self._changed
        return filtered if self._changed else self._action

    def command(self, measured: Measurement, step: int) -> Array | None:
        estimator, limits, unit = self.shared_estimator, self.task.actions, self._scales.length
        forecaster, motors = self._forecaster, estimator.motors
        wanted = limits.rest_lengths(
            self._action, limits.origin(measured.rest_lengths, self.feedforward[step])
        )
        # A command beyond the motors' speed acts just as the one that reaches it does.
        start = motors.after_delay()
        wanted = start + (motors.moved(start, wanted) - start) / motors.gain

        window = forecaster.window(estimator.clock)
        commands = forecaster.holding_commands(estimator, window)[0]
        commands[0] = wanted
        ahead = forecaster.forecast(estimator, window, commands)
        errors = (ahead.states - [stage.target for stage in window[1:-1]]) @ self._watched.T
        slack = self.settings.slack * self._structure.travel
        # The faster that a motor strays from the plan, the more its unknown lag spoils a forecast.
        reach = np.minimum(
            motors.longest_move * (1 + 1e-9),
            1.5 * np.abs(self._stages.motor_moves(window[1].speeds)) * self.task.dt
            + _LONGEST_STRAY * unit,
        )
        stretch = self._ceiling / self._structure.stiffness
        lower = (
            limits.low - commands,
            -reach - ahead.moves,
            -slack - ahead.stretches,
            self._least - errors,
        )
        upper = (
            limits.high - commands,
            reach - ahead.moves,
            stretch - ahead.stretches,
            self._most - errors,
        )
        change = self._qp.solve(
            self._hessian,
            np.zeros(commands.size),
            forecaster.rows(estimator.clock),
            np.concatenate(lower, axis=None) / unit,
            np.concatenate(upper, axis=None) / unit,
        )
        if change is None:
            return None
        self._changed = bool(np.abs(change[: len(wanted)]).max() > _NEGLIGIBLE)
        return np.asarray(wanted + change[: len(wanted)] * unit)
