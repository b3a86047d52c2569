"""Records the steps of a vector environment, and then takes gradients back through them."""

from typing import Any, NamedTuple, get_args

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, Float32Array
from spine_gym.engine.spines import CompiledSpines
from spine_gym.engine.states import add_motion_weights, add_state_weights
from spine_gym.envs.vector import SpineVectorEnv
from spine_gym.errors import InputError
from spine_gym.tasks.statements import Quantity


class Course(NamedTuple):
    """The true values after each recorded step, or the gradients by them. Each is (T, N, ...)."""

    states: AnyArray
    pulls: AnyArray  # Tensions, or negative values for slack cables
    motors: AnyArray
    clearances: AnyArray  # Between the nearest two bars


class _Step(NamedTuple):
    course: Course
    targets: Array
    is_within: BoolArray  # (N, motors): whether the command was within its limits
    spans: Array  # (N, motors): its slope by the action
    gains: Array  # (N, cables): the slope of each load cell's reading by the pull
    ended: BoolArray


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
        sizes = dict(zip(get_args(Quantity), (*counts, motors, motors), strict=True))
        self._slopes: dict[str, AnyArray] = {}
        for name, (quantity, entries, _) in task.sensors().items():
            rows = np.arange(layout.size)[layout.fields[name]]
            slopes = self._slopes.setdefault(
                quantity, np.zeros((layout.size, sizes[quantity]), "f")
            )
            slopes[rows, entries] = 1 / layout.scale[rows]

    def step(self, actions: AnyArray, cut: BoolArray) -> tuple[Float32Array, BoolArray, BoolArray]:
        """Return the observations, which episodes have failed, and which have been reset.

        `cut` ends episodes early.
        """
        task, robots, outputs = self._envs.task, self._robots, self._fleet.outputs
        observations, _, failed, ended, _ = self._episodes.step(actions)
        ended, limits, pulls = ended | failed | cut, task.actions, outputs.pulls[0].T.copy()
        self._steps.append(
            _Step(
                Course(robots.now.state, pulls, robots.motors.positions, self._fleet.clearances[0]),
                task.targets_now(robots, self._episodes.state).copy(),
                (limits.low < robots.command) & (robots.command < limits.high),
                (abs(actions) < 1) * (limits.span / limits.spool_gains),
                robots.tension_gains * (pulls > 0),
                ended,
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
        self._by_length = np.zeros_like(fleet.inputs.rest_lengths[0])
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
        by = {quantity: by_observation @ slopes for quantity, slopes in self._slopes.items()}
        by_motors[0] += given.motors + by.get("encoders", 0.0)
        by_command, by_arrived = by_motors[2] + by.get("command", 0.0), 0 * by_motors[2]
        np.multiply(self._by_body, self._decay, out=weights.bodies[0])
        weights.pulls[0] = (given.pulls + by.get("tensions", 0.0) * step.gains).T
        weights.distances[0] = given.clearances
        for tick in range(self._ticks):
            fleet.memory[:] = self._memories.pop()
            if tick:
                weights.bodies[0], weights.pulls[0], weights.distances[0] = self._by_body, 0.0, 0.0
            else:
                bodies = fleet.outputs.bodies[0], weights.bodies[0]
                add_state_weights(bodies[0], given.states + by.get("state", 0.0), bodies[1])
                if "motion" in by:
                    add_motion_weights(bodies[0], by["motion"], bodies[1])
            found = fleet.gradients()
            by_motors[1] += (found.rest_lengths[1] + self._by_length).T @ self._winding
            self._by_body[:], self._by_length[:] = found.bodies, found.rest_lengths[0]
            by_arrived += self._robots.motors.reverse(self._moves.pop(), by_motors[0], by_motors[1])
        *on_way, by_sent = by_arrived, *by_motors[3:]
        by_command = (by_command + by_sent) * step.is_within
        by_motors[2:] = np.array(
            [by_command * (self._episodes.task.actions.mode == "rate"), *on_way]
        )
        if not self._steps:
            fleet.memory[:] = self._present
        return np.asarray(by_command * step.spans)
