"""Rollouts of many plans at once, and their gradients, for anyone who writes a planner."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spine_gym.arrays import AnyArray, Array, BoolArray
from spine_gym.checks import check_array, check_choice, check_integer, check_number
from spine_gym.compiled import all_finite, compiled
from spine_gym.engine.batch import RobotBatch, require_memory
from spine_gym.engine.body_gradients import add_state_weights, gradients_by_states
from spine_gym.engine.schemes import cheapest_scheme
from spine_gym.engine.shapes import nominal_inputs
from spine_gym.errors import InputError
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.mechanics.ball import Ball
from spine_gym.mechanics.bodies import BALL_ROWS, write_bodies, write_states
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.integrator import ACCURACIES

_PRECISIONS = {"single": np.float32, "double": np.float64}


class Gradients(NamedTuple):
    """The gradient by each argument of a rollout. Each has a row for each robot."""

    states: Array
    rest_lengths: Array
    stiffness: Array
    damping: Array
    offsets: Array
    masses: Array
    forces: Array


class Simulator:
    """Simulates `count` robots for `steps` steps of `dt` seconds. A call allocates no array.

    Args:
        accuracy: "coarse", "default" or "accurate", as for an environment.
        precision: "single", or "double" for finite differences with very small steps.
        collisions: Whether to look for bars that touch, which `collided` then shows.
        threads: 0 takes one for each core.
        ball: Its position and velocity then end each state. Among the parameters, it is the last
            body, and its tether and its contact with each vertebra are the last cables.
        parameters: Those of `set_parameters`.
    """

    def __init__(
        self,
        spine: PathLike | Spine,
        count: int,
        steps: int,
        dt: float,
        *,
        accuracy: str = "default",
        precision: str = "single",
        collisions: bool = False,
        threads: int = 0,
        ball: Ball | None = None,
        **parameters: ArrayLike | None,
    ) -> None:
        self.spine = spine = load_spine(spine)
        self.count = check_integer("count", count, 1)
        self.steps = check_integer("steps", steps, 1)
        self.dt = check_number("dt", dt, 0.0, 60.0, above=True)
        check_choice("accuracy", accuracy, ACCURACIES)
        check_choice("precision", precision, _PRECISIONS)
        # A step keeps its bodies and rest lengths, and its state. Gradients take as much again.
        size = np.dtype(_PRECISIONS[precision]).itemsize * (
            13 * spine.num_vertebrae + spine.num_cables
        )
        self._bytes = float(count) * steps * (size + 8 * (len(spine.rest_state) + spine.num_cables))
        require_memory(self._bytes, f"{count:,} robots for {steps:,} steps")
        self._batch = RobotBatch(
            spine,
            count,
            steps,
            clearances=collisions,
            precision=_PRECISIONS[precision],
            threads=check_integer("threads", threads),
            ball=ball,
        )
        # What belongs to the spine, in a state and among the bodies
        self._entries = slice(len(spine.rest_state))
        self._vertebrae = slice(spine.num_vertebrae)
        self._accuracy = accuracy
        self._ball = ball
        self._states = np.empty((count, steps, len(spine.rest_state) + (6 if ball else 0)))
        _, self._lengths, stiffness, damping, masses, _ = nominal_inputs(spine, ball)
        self._nominal = {
            "stiffness": stiffness,
            "damping": damping,
            "offsets": 0 * stiffness,
            "masses": masses,
            "forces": np.zeros((len(masses), spine.dimension)),
        }
        self._parameters = dict(self._nominal)
        self._axes = slice(None, None, 4 - spine.dimension)
        self._starts = np.empty(self._states[:, 0].shape)
        self.set_parameters(**parameters)

    def set_parameters(
        self,
        stiffness: ArrayLike | None = None,
        damping: ArrayLike | None = None,
        offsets: ArrayLike | None = None,
        masses: ArrayLike | None = None,
        forces: ArrayLike | None = None,
    ) -> None:
        """Give the robots other values. Each is one row, or a row for each robot.

        A parameter that is not given keeps the values that it has.

        Args:
            stiffness: Of each cable, in N/m, and `damping` in N s/m. Zero cuts a cable.
            offsets: What is added to each cable's rest length, in m.
            masses: Of each moving vertebra, in kg. Its inertia changes in proportion.
            forces: (vertebrae, dimension), in N: a steady force at each centre of mass.
        """
        nominal = self._nominal
        inputs = self._batch.inputs
        cables = self.spine.num_cables
        given = zip(self._nominal, (stiffness, damping, offsets, masses, forces), strict=True)
        found = {name: self._rows(name, value) for name, value in given}
        springs, dampers, shifts, loads, pushes = found.values()
        inertia_scales = loads / self._nominal["masses"]
        # The step must suit the robot that is stiffest for its mass. Rounding helps a cache.
        stiffest = (
            (springs / nominal["stiffness"]).max(),
            dampers.max() / max(nominal["damping"].max(), 1e-3),
        )
        margin = 1.25 ** np.ceil(
            np.log(max(*stiffest, 1e-3) / inertia_scales.min()) / np.log(1.25) - 1e-9
        )
        self._scheme = cheapest_scheme(
            self.spine, self.dt, self._accuracy, max(margin, 1.0), self._ball
        )
        inputs.stiffness[:] = springs.T
        inputs.damping[:] = dampers.T
        inputs.masses[:] = loads.T
        inputs.inertia_scales[:] = inertia_scales.T
        inputs.forces[:, self._axes] = pushes.transpose(1, 2, 0)
        self._parameters = found
        self._has_run = False
        spools = spools_of(self.spine)
        self._gains = spools.gain
        self._offsets = shifts[:, :cables] + spools.of_cables(0 * spools.gain)
        inputs.rest_lengths[:, cables:] = (self._lengths + shifts)[:, cables:].T

    def __call__(self, states: ArrayLike, rest_lengths: ArrayLike) -> Array:
        """Return the states (count, steps, state size) at the end of each step.

        The next call overwrites them. Those of a robot whose simulation diverges are NaN.

        Args:
            states: (count, state size), or one state for all the robots.
            rest_lengths: (count, steps, cables), in m. Each is held for one step.
        """
        batch = self._batch
        size = self._states.shape[-1]
        starts = _checked("states", states, (size,), self.count)
        shape = (self.steps, self.spine.num_cables)
        commands = _checked("rest_lengths", rest_lengths, shape, self.count)
        self._starts[:] = starts
        self._has_run = True
        write_bodies(self._starts[:, self._entries], batch.inputs.bodies[self._vertebrae])
        if self._ball:
            batch.inputs.bodies[-1, BALL_ROWS] = starts[:, -6:].T
        _write_commands(commands, self._gains, self._offsets, batch.inputs.rest_lengths)
        batch.run(self.dt, self._scheme)
        _write_path(batch.outputs.bodies[:, self._vertebrae], self._states[..., self._entries])
        if self._ball:
            self._states[..., -6:] = batch.outputs.bodies[:, -1, BALL_ROWS].transpose(2, 0, 1)
        return self._states

    def gradients(self, weights: ArrayLike) -> Gradients:
        """Return the exact gradient of the sum of `weights` times the states of the latest call.

        For the gradient of a loss, `weights` is that loss's gradient by the states. A cable that
        is slack passes no gradient on.

        Args:
            weights: (count, steps, state size), or (steps, state size) for all the robots.
        """
        if not self._has_run:
            raise InputError("gradients are those of the latest call, so call the Simulator first.")
        require_memory(2 * self._bytes, f"the gradients of {self.count:,} robots")
        batch = self._batch
        given = _checked("weights", weights, self._states.shape[1:], self.count)
        vertebrae = self._vertebrae
        weighted = batch.weights.bodies
        _write_weights(
            batch.outputs.bodies[:, vertebrae], given[..., self._entries], weighted[:, vertebrae]
        )
        if self._ball:
            weighted[:, -1, BALL_ROWS] = given[..., -6:].transpose(1, 2, 0)
        found = batch.gradients()
        bodies, body_gradients = (
            each.bodies[vertebrae].astype(float) for each in (batch.inputs, found)
        )
        state_gradients = gradients_by_states(
            bodies, body_gradients, self._starts[:, self._entries].copy()
        )
        length_gradients = found.rest_lengths[1:].transpose(2, 0, 1).astype(float, order="C")
        gradients = Gradients(
            states=np.hstack([state_gradients, found.bodies[-1, BALL_ROWS].T])
            if self._ball
            else state_gradients,
            rest_lengths=length_gradients[..., : self.spine.num_cables] * self._gains,
            stiffness=found.stiffness.T.astype(float),
            damping=found.damping.T.astype(float),
            offsets=length_gradients.sum(axis=1),
            masses=found.masses.T + found.inertia_scales.T / self._nominal["masses"],
            forces=found.forces[:, self._axes].transpose(2, 0, 1).astype(float),
        )
        is_unweighted = ~given.any(axis=(1, 2))
        for gradient in gradients:
            gradient[is_unweighted] = 0.0  # Even if that robot has diverged
        return gradients

    @property
    def collided(self) -> BoolArray:
        """(count, steps): whether two bars touched at the end of each step of the latest call."""
        if not len(self._batch.outputs.distances):
            raise InputError("make the Simulator with collisions=True to know of collisions.")
        return np.asarray(self._batch.clearances.T < 0.0)

    def _rows(self, name: str, given: ArrayLike | None) -> Array:
        value = self._parameters[name] if given is None else given
        rows = _checked(name, value, self._nominal[name].shape, self.count).copy()
        if (rows < {"stiffness": 0.0, "damping": 0.0, "masses": 1e-12}.get(name, -np.inf)).any():
            raise InputError(f"{name} must be positive, and one value is {rows.min():g}.")
        return rows


def simulate(
    spine: PathLike | Spine, states: ArrayLike, rest_lengths: ArrayLike, dt: float, **options: Any
) -> Array:
    """Simulate N robots on the compiled engine, and return their states (N, T, state size).

    Args:
        states: (N, state size): where each robot starts, as in `state_derivative`.
        rest_lengths: (N, T, cables), in m. Each is held for `dt` seconds, and the result has the
            state at the end of that time.
        options: `stiffness`, `damping`, `offsets`, `masses` and `forces` give each robot its own
            values. The others are those of `Simulator`, which is quicker inside a control loop.
    """
    return simulator_for(spine, rest_lengths, dt, **options)(states, rest_lengths)


def simulator_for(
    spine: PathLike | Spine, rest_lengths: ArrayLike, dt: float, **options: Any
) -> Simulator:
    """Return a simulator for as many robots and steps as `rest_lengths` has."""
    spine = load_spine(spine)
    structure_of(spine)  # It refuses a legged robot.
    commands = check_array("rest_lengths", rest_lengths, spine.num_cables, stacked=True)
    if commands.ndim != 3 or not commands.size:
        raise InputError(
            f"rest_lengths must have shape (robots, steps, {spine.num_cables}), with one or more "
            f"of each, got {commands.shape}."
        )
    count, steps, _ = commands.shape
    return Simulator(spine, count, steps, dt, **options)


def _checked(name: str, value: ArrayLike, shape: tuple[int, ...], count: int) -> Array:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, got {value!r}.") from None
    if array.shape not in (shape, (1, *shape), (count, *shape)):
        raise InputError(f"{name} must have shape {(count, *shape)} or {shape}, got {array.shape}.")
    if not all_finite(array):
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return np.broadcast_to(array, (count, *shape))


@compiled
def _write_commands(commands: Array, gains: Array, offsets: Array, rest_lengths: AnyArray) -> None:
    count, steps, cables = commands.shape
    for step, robot, cable in np.ndindex(steps, count, cables):
        wound = gains[cable] * commands[robot, step, cable] + offsets[robot, cable]
        rest_lengths[step + 1, cable, robot] = wound


@compiled
def _write_path(bodies: AnyArray, states: Array) -> None:
    for step in range(len(bodies)):
        write_states(bodies[step], states[:, step])


@compiled
def _write_weights(bodies: AnyArray, state_gradients: Array, body_gradients: AnyArray) -> None:
    for step in range(len(bodies)):
        body_gradients[step] = 0.0
        add_state_weights(bodies[step], state_gradients[:, step], body_gradients[step])
