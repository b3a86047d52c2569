"""What the two planners share: the motors' model, the estimator and the rollouts."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from baselines.linear.linear_model import NominalMotors
from baselines.planning.estimator import PlantEstimator
from spine_gym import Prediction, Reference, Task, TipPath
from spine_gym.arrays import AnyArray, Array
from spine_gym.engine.batch import RobotBatch
from spine_gym.engine.schemes import cheapest_scheme
from spine_gym.mechanics.bodies import BALL_ROWS, states_of
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.statements import Quantity, stacked_residuals

_MOTORS: tuple[Quantity, ...] = ("command", "encoders")


class _Planned(Prediction):
    """A batch's results as (steps, plans, ...). Euler angles are worked out on demand."""

    def __init__(self, task: Task, bodies: AnyArray, pulls: AnyArray, motors: AnyArray) -> None:
        self._structure = task.structure
        self.motors = motors.swapaxes(1, 2)
        self._bodies = bodies[:, : task.spine.num_vertebrae]
        self._pulls = pulls[:, : task.spine.num_cables]
        self.ball = bodies[:, -1, BALL_ROWS if task.ball else []].swapaxes(1, 2)

    @cached_property
    def states(self) -> Array:  # type: ignore[override]
        return np.array([states_of(each, self._structure.dimension) for each in self._bodies])

    @cached_property
    def tensions(self) -> Array:  # type: ignore[override]
        return np.maximum(self._pulls.swapaxes(1, 2), 0.0)

    @property
    def positions(self) -> AnyArray:
        return self._bodies[:, :, : 3 : 4 - self._structure.dimension].transpose(0, 3, 1, 2)


class Planner(ABC):
    """Estimates the plant, and simulates plans on that estimate. A NaN reading counts as missing.

    Attributes:
        solver_failures: The steps of this episode on which it had no plan, and held its command.
    """

    given = "a model"

    def __init__(self, task: Task, plans: int, horizon: int, drifts: tuple[float, float]) -> None:
        """`horizon` counts the steps after the commands in the delay line have arrived."""
        self.task = task
        self._horizon = horizon
        self._delay = task.uncertainty.delay_steps
        self._estimator = PlantEstimator(task, *drifts)
        self._fields = list(map(task.field_of, _MOTORS))
        steps = self._delay + horizon
        self._batch = RobotBatch(
            task.spine, plans, steps, pulls=True, clearances=task.may_collide, ball=task.ball
        )
        accuracy = "coarse" if swings(task) else "default"
        self._scheme = cheapest_scheme(
            task.spine, task.dt, accuracy, task.uncertainty.stiffest, task.ball
        )
        self._winding = task.spools.matrix.astype(np.float32)
        self._batch.run(task.dt, self._scheme)  # Any compilation is then no part of a step.
        self.solver_failures = 0

    def reset(self, reference: Reference | TipPath, rng: np.random.Generator) -> None:
        self._rng = rng
        self.solver_failures = 0
        self._is_fresh = True
        self.follow(reference, 0)
        self._sent = self.feedforward[0]
        self._estimator.start(self.task.goal.pose_near(reference, 0), self._sent)

    def follow(self, reference: Reference | TipPath, shift: int) -> None:
        self.reference = reference
        self.feedforward = self.task.feedforward(reference)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        task = self.task
        step = min(step, self.reference.steps)
        seen = task.observations.decode(np.where(np.isfinite(observation), observation, np.nan))
        last = getattr(seen, self._fields[0], self._sent)
        last = np.where(np.isnan(last), self._sent, last)
        try:
            with np.errstate(all="ignore"):
                self._estimate(seen, last, step)
                command = self._command(seen, step)
        except np.linalg.LinAlgError:
            command = None
        if command is None or not np.isfinite(command).all():
            command = last
            self._is_fresh = True
            self.solver_failures += 1
        self._sent = np.clip(command, task.actions.low, task.actions.high)
        return task.actions.action(self._sent, task.actions.origin(last, self.feedforward[step]))

    @abstractmethod
    def _command(self, seen: Decoded, step: int) -> Array | None:
        """Improve the plan, and return its first command."""

    def _estimate(self, seen: Decoded, last: Array, step: int) -> None:
        if self._is_fresh:
            self._motors = NominalMotors(self.task, last)
            self._is_fresh = False
            self._plan = np.tile(last, (self._horizon, 1))
            self._estimator.start(self.task.goal.pose_near(self.reference, step), last)
            self._estimator.update(last, last, seen)
            return
        before = self._motors.positions
        self._motors.advance(last)
        if (encoders := getattr(seen, self._fields[1], None)) is not None:
            self._motors.positions = np.where(np.isnan(encoders), self._motors.positions, encoders)
        self._estimator.update(before, self._motors.positions, seen)
        self._plan = np.vstack([self._plan[1:], self._plan[-1]])

    def _predicted(self, positions: AnyArray) -> Prediction:
        """Simulate the motors' positions (horizon, motors, plans)."""
        batch = self._batch
        motors = self._motors
        spools = self.task.spools
        known = [motors.positions]
        for command in motors.pending:
            known.append(motors.moved(known[-1], command))
        lengths = batch.inputs.rest_lengths[:, : len(spools.gain)]
        lengths[: len(known)] = (spools.true_lengths(np.array(known)) + self._estimator.offsets)[
            ..., None
        ]
        moves = (positions - known[-1][:, None]).astype(np.float32)
        np.add(self._winding @ moves, lengths[self._delay], out=lengths[len(known) :])
        self._estimator.write(batch)
        # A push does not last, and so counts for less in a long plan.
        seconds = self._horizon * self.task.dt
        batch.inputs.forces[:] *= min(1.0, self.task.uncertainty.push_duration / seconds / 2)
        batch.run(self.task.dt, self._scheme, ramp=motors.ramps)
        bodies, pulls = (each[self._delay :] for each in batch.outputs[:2])
        return _Planned(self.task, bodies, pulls, positions)

    def _errors(self, predicted: Prediction, seen: Decoded, step: int) -> AnyArray:
        """Return the task's residuals after each step, as (horizon, plans, residuals)."""
        targets = self.task.goal.targets_ahead(self.reference, self._rows(step), seen)[:, None]
        targets = np.broadcast_to(targets, (self._horizon, self._batch.count, targets.shape[2]))
        return stacked_residuals(self.task.residuals(predicted, targets), targets.shape[:2])

    def _gaps(self, predicted: Prediction) -> AnyArray:
        """Return all that must stay above zero, as rows with an entry for each plan."""
        count = self._batch.count
        margins = stacked_residuals(self.task.margins(predicted), (self._horizon, count))
        bars = self._batch.clearances[self._delay :]
        return np.vstack([bars, margins.swapaxes(1, 2).reshape(-1, count)])

    def _lures(self, predicted: Prediction) -> AnyArray:
        """Return, for each plan, the sum of the task's lures at the step where that is least."""
        lures = stacked_residuals(self.task.lures(predicted), (self._horizon, self._batch.count))
        return np.asarray(lures.sum(axis=2).min(axis=0))

    def _rows(self, step: int) -> AnyArray:
        """Return the reference's row at the end of each step of the horizon."""
        return np.minimum(step + self._delay + 1 + np.arange(self._horizon), self.reference.steps)


def swings(task: Task) -> bool:
    """Whether a spine has few motors and little damping, so that a plan must look far ahead."""
    relaxation = np.mean(task.structure.damping / task.structure.stiffness)
    return bool(task.spine.motors and relaxation < task.dt / 2)


def blend(times: AnyArray, horizon: int) -> Array:
    """Return (horizon, knots), which joins the values at these steps with straight lines."""
    steps = np.arange(1, horizon + 1)
    return np.column_stack([np.interp(steps, times, knot) for knot in np.eye(len(times))])
