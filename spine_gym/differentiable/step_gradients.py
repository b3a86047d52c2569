"""Takes gradients back through one control step: the sensors, the engine, the motors, the delay."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spine_gym.arrays import AnyArray, BoolArray
from spine_gym.engine.body_gradients import add_motion_weights, add_state_weights
from spine_gym.engine.spines import CompiledSpines
from spine_gym.errors import InputError
from spine_gym.mechanics.bodies import BALL_ROWS
from spine_gym.plant.motors import Motors
from spine_gym.tasks.episodes import Episodes, Outcome
from spine_gym.tasks.layout import BOUND
from spine_gym.tasks.sensing import SensorMap
from spine_gym.tasks.tracking.task import Task


class TrueValues(NamedTuple):
    """The true values after a step, or the gradients by them. Each has a row for each robot."""

    states: AnyArray
    pulls: AnyArray  # Tensions, or negative values for slack cables
    motors: AnyArray  # Their positions
    balls: AnyArray
    clearances: AnyArray  # (N, 1): between the nearest two bars


class StepRecord(NamedTuple):
    """All that the way back through one step needs. The first three have an entry for each tick."""

    memories: AnyArray  # Of the engine, after each run
    motor_gains: AnyArray
    is_engaged: AnyArray  # Whether each motor had taken up its backlash
    cell_gains: AnyArray  # (N, cables): the slope of each load cell's reading by the pull
    observations: AnyArray
    is_first: AnyArray  # (N,): whether the step began its episode
    has_diverged: AnyArray  # (N,)
    scheme: AnyArray  # The engine's substeps, and whether they were implicit


class StepGradients:
    """The plants, the noise and the events count as given, and no gradient passes a reset.

    A step hands the next one a hidden state: the bodies, the rest lengths, the motors, the commands
    on their way and what late sensors will read. Its gradient is one array (hidden size, N).

    Attributes:
        hidden_shape: That of this gradient.
    """

    def __init__(self, episodes: Episodes) -> None:
        task = episodes.task
        engine = episodes.robots.engine
        if not isinstance(task, Task) or not isinstance(engine, CompiledSpines):
            raise InputError("gradients come from the compiled engine. Use engine='compiled'.")
        self._episodes = episodes
        self._task = task
        self._engine = engine
        self._batch = copy.deepcopy(engine.batch)  # Going back must not disturb the episodes.
        self._sensors = SensorMap(task.sensors())
        self._winding = task.spools.matrix.astype(np.float32)
        self._cables = slice(task.spine.num_cables)
        self._vertebrae = slice(task.spine.num_vertebrae)

        motors = len(task.spine.motor_names)
        shapes = {
            "bodies": engine.batch.inputs.bodies.shape[:2],
            "lengths": (task.spine.num_cables,),
            "positions": (motors,),
            "outputs": (motors,),
            "pending": (task.uncertainty.delay_steps, motors),
        }
        for name, sensor in self._sensors.sensors.items():
            if sensor.late:
                shapes[f"past {name}"] = round(sensor.late.most / task.dt) + 2, len(sensor.entries)
        self._shapes = shapes
        self.hidden_shape = sum(int(np.prod(shape)) for shape in shapes.values()), engine.count

    def true_values(self) -> TrueValues:
        """Return the present ones. A robot that has diverged keeps its last good ones."""
        robots = self._episodes.robots
        batch = self._engine.batch
        pulls = batch.outputs.pulls[0, self._cables].T.copy()
        clearances = batch.clearances.T
        if robots.diverged is not None:
            pulls[robots.diverged] = clearances[robots.diverged] = 0.0
        now = robots.now
        return TrueValues(now.state, pulls, robots.motors.positions, now.ball, clearances)

    def recorded(self, step: Callable[[], Outcome]) -> tuple[Outcome, StepRecord]:
        """Take one control step by calling `step`, and keep what its gradients need."""
        robots = self._episodes.robots
        engine = self._engine
        is_first = robots.steps == 0
        memories: list[AnyArray] = []
        moves: list[tuple[AnyArray, AnyArray]] = []
        engine.history = memories
        robots.motors.history = moves
        try:
            outcome = step()
        finally:
            engine.history = robots.motors.history = None
        if self._task.overrides("advance") and not self._task.settings.process_noise:
            self._require_unmoved(memories[-1])
        gains, is_engaged = map(np.array, zip(*moves, strict=True))
        record = StepRecord(
            memories=memories[0][None] if len(memories) == 1 else np.array(memories),
            motor_gains=gains,
            is_engaged=is_engaged,
            cell_gains=(robots.tension_gains * (robots.now.tensions > 0)).astype(np.float32),
            observations=outcome.observations.copy(),
            is_first=is_first,
            has_diverged=np.zeros_like(is_first) if robots.diverged is None else robots.diverged,
            scheme=np.array(engine.scheme),
        )
        return outcome, record

    def backward(
        self, record: StepRecord, observed: AnyArray, true: TrueValues, later: AnyArray
    ) -> tuple[AnyArray, AnyArray]:
        """Return the gradients by the step's command, and by the hidden state before it.

        The arguments are the gradients by its observations, its true values and the hidden state
        after it.
        """
        hidden = later.copy()
        parts = self.parts(hidden)
        read = self._through_sensors(record, observed, parts)
        position_gradient = parts["positions"].T + true.motors + read["encoders"]
        output_gradient = parts["outputs"].T.astype(float)
        target_gradient = np.zeros_like(output_gradient)

        batch = self._batch
        weights = self._batch.weights
        for tick in reversed(range(len(record.memories))):
            self._engine.rewind(
                batch, record.memories[tick], record.scheme, self._episodes.robots.tick
            )
            weights.bodies[0] = parts["bodies"]
            if tick == len(record.memories) - 1:
                self._add_weights(true, read, record.cell_gains)
            else:
                weights.pulls[0] = weights.distances[0] = 0.0
            found = batch.gradients()
            before, after = found.rest_lengths[:, self._cables]
            output_gradient += (after + parts["lengths"]).T @ self._winding
            parts["bodies"][:] = found.bodies
            parts["lengths"][:] = before
            move = record.motor_gains[tick], record.is_engaged[tick]
            target_gradient += Motors.reverse(move, position_gradient, output_gradient)
        parts["positions"][:] = position_gradient.T
        parts["outputs"][:] = output_gradient.T

        # The command joined the end of the queue, and the motors took the one at its head.
        queue = np.concatenate([target_gradient.T[None], parts["pending"]])
        parts["pending"][:] = queue[:-1]
        command_gradient = queue[-1].T + read["command"]

        is_lost = record.has_diverged | self._has_overflowed(hidden, observed, true, later)
        command_gradient[is_lost] = 0.0
        hidden[:, is_lost | record.is_first] = 0.0
        return command_gradient, hidden

    def parts(self, hidden: AnyArray) -> dict[str, AnyArray]:
        """Return a view of each part of the hidden state, with the robots on its last axis."""
        parts = {}
        first = 0
        for name, shape in self._shapes.items():
            last = first + int(np.prod(shape))
            parts[name] = hidden[first:last].reshape(*shape, hidden.shape[1])
            first = last
        return parts

    def _through_sensors(
        self, record: StepRecord, observed: AnyArray, parts: dict[str, AnyArray]
    ) -> dict[str, AnyArray]:
        """Return the gradient by each quantity that a sensor can read.

        That of a late reading waits in the hidden state, until the way back reaches its step.
        """
        task = self._task
        layout = self._task.observations
        count = len(observed)
        motors = len(task.spine.motor_names)
        bodies = task.spine.num_vertebrae
        sizes = {"state": len(task.spine.rest_state), "motion": 12 * bodies, "ball": 6}
        sizes |= {"tensions": task.spine.num_cables, "encoders": motors, "command": motors}
        read = {name: np.zeros((count, size), np.float32) for name, size in sizes.items()}
        unscaled = observed * (np.abs(record.observations) < BOUND) / layout.scale.astype("f")
        for name, sensor in self._sensors.sensors.items():
            gradient = unscaled[:, layout.fields[name]]
            if sensor.late:
                past = parts[f"past {name}"]
                ages = getattr(layout.decode(record.observations), sensor.late.field)[:, 0]
                lags = np.minimum(np.round(ages / task.dt).astype(np.intp), len(past) - 1)
                past[lags, :, np.arange(count)] += gradient
                gradient = past[0].T.copy()
                past[:-1], past[-1] = past[1:], 0.0
            self._sensors.add_gradient(name, gradient, read)
        return read

    def _add_weights(self, true: TrueValues, read: dict[str, AnyArray], gains: AnyArray) -> None:
        """Turn the gradients by the true values and by the readings into the engine's weights."""
        weights = self._batch.weights
        bodies = self._batch.outputs.bodies[0, self._vertebrae]
        body_weights = weights.bodies[0, self._vertebrae]
        add_state_weights(bodies, np.add(true.states, read["state"], dtype=float), body_weights)
        if "motion" in self._sensors.quantities:
            add_motion_weights(bodies, read["motion"], body_weights)
        if self._task.ball:
            weights.bodies[0, -1, BALL_ROWS] += (true.balls + read["ball"]).T
        weights.pulls[0, self._cables] = (true.pulls + read["tensions"] * gains).T
        weights.distances[0] = true.clearances[:, 0]

    @staticmethod
    def _has_overflowed(
        hidden: AnyArray, observed: AnyArray, true: TrueValues, later: AnyArray
    ) -> BoolArray:
        """Return the robots whose gradient came in finite and then overflowed."""
        has_overflowed = ~np.isfinite(hidden.sum(axis=0))
        if has_overflowed.any():
            has_overflowed &= np.isfinite(np.hstack([observed, *true, later.T])).all(axis=1)
        return np.asarray(has_overflowed)

    def _require_unmoved(self, memory: AnyArray) -> None:
        self._batch.memory[:] = memory
        simulated = self._batch.outputs.bodies[0]
        present = self._engine.batch.inputs.bodies
        if not np.array_equal(simulated, present, equal_nan=True):
            raise InputError(
                f"{type(self._task).__name__} moves the robot or its ball in `advance`, and no "
                "gradient can follow that."
            )
