"""Records the steps of a vector environment, and then takes gradients back through them."""

from typing import Any, NamedTuple, get_args

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, Float32Array, IntArray
from spine_gym.engine.spines import CompiledSpines
from spine_gym.engine.states import BALL_ROWS, add_motion_weights, add_state_weights
from spine_gym.envs.vector import SpineVectorEnv
from spine_gym.errors import InputError
from spine_gym.tasks.statements import Quantity


class Course(NamedTuple):
    """The true values after each recorded step, or the gradients by them. Each is (T, N, ...)."""

    states: AnyArray
    pulls: AnyArray  # Tensions, or negative values for slack cables
    motors: AnyArray
    balls: AnyArray
    clearances: AnyArray  # Between the nearest two bars


class _Step(NamedTuple):
    course: Course
    targets: Array
    is_within: BoolArray  # (N, motors): whether the command was within its limits
    spans: Array  # (N, motors): its slope by the action
    gains: AnyArray  # (N, cables): the slope of each load cell's reading by the pull
    ended: BoolArray
    lags: dict[str, IntArray]  # The steps since each late reading, or -1 if before a reset


class Tape:
    """Steps environments of a fixed spine on the compiled engine, and resets those that end.

    After some calls of `step`, call `rewind`, and then `back` once for each of those steps. The
    plants, the noise and the events count as given. No gradient passes a reset.
    """

    def __init__(self, envs: SpineVectorEnv) -> None:
        self._envs, self._episodes, task = envs, envs.episodes, envs.task
        self._robots, self._steps = envs.episodes.robots, list[_Step]()
        if not isinstance(engine := self._robots.engine, CompiledSpines):
            raise InputError("gradients come from the compiled engine. Use engine='compiled'.")
        self._fleet, self._winding = engine.fleet, task.spools.matrix.astype(np.float32)
        engine.history = self._memories = list[AnyArray]()
        self._robots.motors.history = self._moves = list[Any]()
        # For each quantity that a sensor reads, the slopes of the observation by it
        layout, motors = task.observations, task.num_actions
        counts = len(task.spine.rest_state), 12 * task.spine.num_vertebrae, task.spine.num_cables
        sizes = dict(zip(get_args(Quantity), (*counts, motors, motors, 6), strict=True))
        self._slopes: dict[tuple[str, str], AnyArray] = {}  # By quantity, and any field of its age
        for name, own in task.sensors().items():
            rows, key = (
                np.arange(layout.size)[layout.fields[name]],
                own.late.field if own.late else "",
            )
            blank = np.zeros((layout.size, sizes[own.quantity]), "f")
            slopes = self._slopes.setdefault((own.quantity, key), blank)
            slopes[rows, own.entries] = 1 / layout.scale[rows]
        self._cables, self._vertebrae = (
            slice(task.spine.num_cables),
            slice(task.spine.num_vertebrae),
        )

    def step(self, actions: AnyArray, cut: BoolArray) -> tuple[Float32Array, BoolArray, BoolArray]:
        """Return the observations, which episodes have failed, and which have been reset.

        `cut` ends episodes early.
        """
        task, robots, outputs = self._envs.task, self._robots, self._fleet.outputs
        observations, _, failed, ended, _ = self._episodes.step(actions)
        ended, limits, pulls = (
            ended | failed | cut,
            task.actions,
            outputs.pulls[0, self._cables].T.copy(),
        )
        now, lags = robots.now, {}
        for field in {field for _, field in self._slopes if field}:
            own = np.round(getattr(task.observations.decode(observations), field)[:, 0] / task.dt)
            lags[field] = np.where(own < robots.steps, own, -1).astype(np.intp)
        self._steps.append(
            _Step(
                Course(
                    now.state, pulls, robots.motors.positions, now.ball, self._fleet.clearances[0]
                ),
                task.targets_now(robots, self._episodes.state).copy(),
                (limits.low < robots.command) & (robots.command < limits.high),
                (abs(actions) < 1) * (limits.span / limits.spool_gains),
                robots.tension_gains * (pulls > 0),
                ended,
                lags,
            )
        )
        if ended.any():
            observations = self._envs.reset(options={"reset_mask": ended})[0]
        return observations, failed, ended

    def course(self) -> tuple[Course, Array]:
        """Return what the recorded steps led to, and the task's targets then."""
        values = zip(*(step.course for step in self._steps), strict=True)
        return Course(*map(np.array, values)), np.array([step.targets for step in self._steps])

    def rewind(self, gradients: Course, decay: float = 1.0) -> None:
        """Start the way back, from a loss's gradients by the course.

        `decay` multiplies the gradient by the bodies in each step, which tames a chaotic motion.
        """
        fleet, self._given, self._decay = self._fleet, gradients, decay
        self._present, self._ticks = fleet.memory.copy(), len(self._memories) // len(self._steps)
        self._by_body = np.zeros_like(fleet.inputs.bodies)
        self._by_length = np.zeros_like(fleet.inputs.rest_lengths[0, self._cables])
        self._by_past = {  # By the quantities that late sensors have read, after each step
            key: np.zeros((len(self._steps), self._robots.count, slopes.shape[1]), "f")
            for key, slopes in self._slopes.items()
            if key[1]
        }
        # By the motors' positions and outputs, by the last command, and by each that is on its way
        delay = self._episodes.task.uncertainty.delay_steps
        self._by_motors = np.zeros((3 + delay, *self._robots.command.shape))

    def back(self, by_observation: AnyArray) -> Array:
        """Take the gradient by the latest step's observation, and return that by its action."""
        step, fleet, by_motors = self._steps.pop(), self._fleet, self._by_motors
        given, weights = Course(*(each[len(self._steps)] for each in self._given)), fleet.weights
        if step.ended.any():
            by_observation = np.where(step.ended[:, None], 0.0, by_observation)
            self._by_body[..., step.ended] = self._by_length[:, step.ended] = 0.0
            by_motors[:, step.ended] = 0.0
        by = self._by_quantity(by_observation, step)
        by_motors[0] += given.motors + by.get("encoders", 0.0)
        by_command, by_arrived = by_motors[2] + by.get("command", 0.0), 0 * by_motors[2]
        np.multiply(self._by_body, self._decay, out=weights.bodies[0])
        if given.balls.shape[1]:
            weights.bodies[0, -1, BALL_ROWS] += (given.balls + by.get("ball", 0.0)).T
        weights.pulls[0, self._cables] = (given.pulls + by.get("tensions", 0.0) * step.gains).T
        weights.distances[0] = given.clearances
        for tick in range(self._ticks):
            fleet.memory[:] = self._memories.pop()
            if tick:
                weights.bodies[0], weights.pulls[0], weights.distances[0] = self._by_body, 0.0, 0.0
            else:
                bodies = (
                    fleet.outputs.bodies[0, self._vertebrae],
                    weights.bodies[0, self._vertebrae],
                )
                add_state_weights(bodies[0], given.states + by.get("state", 0.0), bodies[1])
                if "motion" in by:
                    add_motion_weights(bodies[0], by["motion"], bodies[1])
            found = fleet.gradients()
            before, after = found.rest_lengths[:, self._cables]
            by_motors[1] += (after + self._by_length).T @ self._winding
            self._by_body[:], self._by_length[:] = found.bodies, before
            by_arrived += self._robots.motors.reverse(self._moves.pop(), by_motors[0], by_motors[1])
        *on_way, by_sent = by_arrived, *by_motors[3:]
        by_command = (by_command + by_sent) * step.is_within
        by_motors[2:] = np.array(
            [by_command * (self._episodes.task.actions.mode == "rate"), *on_way]
        )
        if not self._steps:
            fleet.memory[:] = self._present
        return np.asarray(by_command * step.spans)

    def _by_quantity(self, by_observation: AnyArray, step: _Step) -> dict[str, AnyArray]:
        """A late reading's gradient waits until the way back reaches the step that it shows."""
        by, now = dict[str, AnyArray](), len(self._steps)
        for (quantity, field), slopes in self._slopes.items():
            own = by_observation @ slopes
            if field:
                lags, past = step.lags[field], self._by_past[quantity, field]
                robots = np.flatnonzero((lags >= 0) & (lags <= now))
                past[now - lags[robots], robots] += own[robots]
                own = past[now]
            by[quantity] = by[quantity] + own if quantity in by else own
        return by
