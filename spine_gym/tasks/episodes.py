"""The simulation that all tasks share: motors, delay, plant errors, pushes and divergence.

Every array has a row for each environment, of which there may be one. Whatever is random is drawn
at reset into tables with an entry for each step. That keeps a step down to a few array operations,
and gives each environment its own stream.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spine_gym.arrays import AnyArray, Array, BoolArray, Float32Array, IntArray
from spine_gym.errors import InputError
from spine_gym.simulation.coordinates import to_3d
from spine_gym.simulation.motors import Motors, motor_ticks
from spine_gym.simulation.physics import Physics
from spine_gym.simulation.plant import Plant, PlantSampler, stacked
from spine_gym.simulation.scene import Frame, View
from spine_gym.tasks.base import BaseTask

Info = dict[str, AnyArray]
# `termination_reason`, by `termination_code`. Where several hold, the highest is reported.
REASONS = ("", "toppled", "collision", "diverged", "fell")
TOPPLED, COLLISION, DIVERGED, FELL = 1, 2, 3, 4


class Outcome(NamedTuple):
    observations: Float32Array
    rewards: Array
    terminated: BoolArray
    truncated: BoolArray
    info: Info


@dataclass(eq=False)
class Progress:
    """Everything outside MuJoCo that changes during an episode. A snapshot copies it whole.

    Attributes:
        tables: Each is (environments, steps + 1, width).
        memory: What a kind of task carries from step to step.
    """

    steps: IntArray
    state: Array
    tensions: Array
    command: Array
    intact: BoolArray
    payload_steps: IntArray
    motors: Motors
    references: list[Any]
    plants: list[Plant]
    tables: dict[str, Array]
    memory: dict[str, Array]


class Episodes(ABC):
    """Runs a task on `physics`. A kind of task fills in the abstract methods.

    Args:
        state_size: The length of what `_read_state` returns.
        top_speed: Of each motor, in the units of a command per second.
        carrier: The MuJoCo body that takes the payload and the push.
    """

    reward_terms: tuple[str, ...]  # Keys of `info`, which sum to the reward

    def __init__(
        self,
        task: BaseTask,
        physics: Physics,
        state_size: int,
        top_speed: Array | float | None,
        carrier: int,
    ) -> None:
        self.task, self.physics, self._carrier = task, physics, carrier
        count, cables, ranges = physics.count, task.spine.num_cables, task.uncertainty
        self._ids = np.arange(count)
        moving = task.spine.bodies[0 if task.spine.floating else 1 :]
        self._bodies = np.array([physics.model.body(body.name).id for body in moving])
        self.draw_plant = PlantSampler(task.spine, ranges, task.dt, task.steps)
        self._ticks = motor_ticks(task.dt)
        self._tick = task.dt / self._ticks
        self._substeps = round(self._tick / physics.model.opt.timestep)
        self._max_tensions = np.array([cable.max_tension or np.inf for cable in task.spine.cables])
        self._cable_shares = np.full(cables, 1.0 / cables)
        unset: list[Any] = [None] * count
        self.now = Progress(
            steps=np.zeros(count, dtype=np.intp),
            state=np.zeros((count, state_size)),
            tensions=np.zeros((count, cables)),
            command=np.zeros((count, task.num_actions)),
            intact=np.ones((count, cables), dtype=bool),
            payload_steps=np.full(count, -1),
            motors=Motors((count, task.num_actions), self._tick, ranges.delay_steps, top_speed),
            references=unset,
            plants=unset.copy(),
            tables={},
            memory={},
        )

    @abstractmethod
    def _start(self, ids: IntArray, plants: list[Plant]) -> Array:
        """Fill the tables, put cleared simulations at their start, and return the first command."""

    @abstractmethod
    def _command_for(self, actions: Array) -> Array:
        """Where the actions send the motors."""

    @abstractmethod
    def _drive(self, outputs: Array) -> None:
        """Set MuJoCo's controls so that the motors' outputs reach these values in one tick."""

    @abstractmethod
    def _read_state(self) -> Array:
        """The true state, from MuJoCo's sensors."""

    @abstractmethod
    def _observe(self) -> Float32Array: ...

    @abstractmethod
    def _judge(self) -> tuple[Info, IntArray]:
        """The kind's entries of `info`, and the code of any failure."""

    @abstractmethod
    def view(self) -> View:
        """How to draw this task."""

    @abstractmethod
    def frame(self, index: int) -> Frame:
        """What to draw of one environment now."""

    def _started(self, ids: IntArray) -> None:  # noqa: B027
        """Called when the first state of new episodes has been read."""

    def _advance(self) -> None:  # noqa: B027
        """Called once for each step, when the new state has been read."""

    def set_state(self, states: Array) -> None:
        raise InputError("this task's state cannot be set. Use snapshot() and restore().")

    def action_for(self, rest_lengths: Array) -> Float32Array:
        raise InputError("this task's actions drive motors, not single rest lengths.")

    def reset(self, ids: IntArray, rngs: Sequence[np.random.Generator]) -> None:
        """Start new episodes in the environments `ids`, each from its own generator."""
        now, physics, ranges = self.now, self.physics, self.task.uncertainty
        references = self.task.draw_references(rngs)
        plants = [self.draw_plant(rng) for rng in rngs]
        for index, reference, plant in zip(ids.tolist(), references, plants, strict=True):
            now.references[index], now.plants[index] = reference, plant
        if ranges.changes_parameters:
            physics.set_cables(ids, plants)
            loads = stacked(plants, "mass_factors"), stacked(plants, "payload")
            physics.set_masses(ids, self._bodies, *loads, self._carrier)
        if ranges.push_force:
            self._fill("push", ids, np.array([self._push_table(plant) for plant in plants]))
        if ranges.payload_change and ranges.payload[1]:
            now.payload_steps[ids] = [plant.flaws.payload_step for plant in plants]
        now.steps[ids], now.intact[ids] = 0, stacked(plants, "stiffness") > 0.0
        physics.clear(ids)
        now.command[ids] = command = self._start(ids, plants)
        backlash = np.array([p.flaws.backlash for p in plants]) if ranges.backlash else None
        now.motors.reset(ids, command, stacked(plants, "motor_lag"), backlash)
        self.sense(ids)
        self._started(ids)

    def step(self, actions: Array) -> Outcome:
        now, physics = self.now, self.physics
        now.command = self._command_for(actions)
        target = now.motors.delayed(now.command)
        if self.task.uncertainty.payload_change:
            self._change_payloads()
        pushes = self.row("push") if "push" in now.tables else None
        for tick in range(self._ticks):
            self._drive(now.motors.move(target))
            if pushes is not None:
                force = pushes[:, 3 * tick : 3 * tick + 3]
                physics.field("xfrc_applied")[:, self._carrier, :3] = force
            physics.step(self._substeps)
        now.steps = np.minimum(now.steps + 1, self.task.steps)

        before = now.state
        self._after_substeps()
        diverged = self._diverged()
        if diverged is not None:
            self._keep_last_good(diverged, before)
        self._advance()
        info, codes = self._judge()
        if diverged is not None:
            codes[diverged] = DIVERGED
        terminated = codes > 0
        self._complete(info, codes, unrewarded=terminated)
        rewards = sum((info[term] for term in self.reward_terms[1:]), info[self.reward_terms[0]])
        return Outcome(self._observe(), rewards, terminated, now.steps >= self.task.steps, info)

    def observe(self, fresh: BoolArray) -> tuple[Float32Array, Info]:
        """The present observations and info, with no reward where `fresh` marks a new episode."""
        info, codes = self._judge()
        self._complete(info, 0 * codes, unrewarded=fresh)
        return self._observe(), info

    def sense(self, ids: IntArray | None = None) -> None:
        """Read the state and the tensions from MuJoCo: in every environment, or in `ids`."""
        self.physics.sense(ids)
        self._read(ids)

    def current_state(self) -> Array:
        """The true states, even if the caller has changed or stepped MuJoCo's data."""
        if not self.physics.warnings().any():  # After a divergence, keep the last good one.
            self.sense()
        return self.now.state.copy()

    def _after_substeps(self) -> None:
        self.sense()

    def _read(self, ids: IntArray | None = None) -> None:
        now = self.now
        state = self._read_state()
        tensions = np.abs(self.physics.field("actuator_force")[:, : now.tensions.shape[1]])
        if ids is None:
            now.state, now.tensions = state, tensions
        else:
            now.state[ids], now.tensions[ids] = state[ids], tensions[ids]

    def row(self, table: str) -> Array:
        """Each environment's entry of a table for the present step."""
        return self.now.tables[table][self._ids, self.now.steps]

    def save(self) -> tuple[Progress, dict[str, AnyArray]]:
        return copy.deepcopy(self.now), self.physics.save()

    def load(self, saved: tuple[Progress, dict[str, AnyArray]]) -> None:
        self.now = copy.deepcopy(saved[0])
        self.physics.load(saved[1])

    def _fill(self, table: str, ids: IntArray, values: Array) -> None:
        """Write (len(ids), steps + 1, width) values, or one episode's for them all."""
        if table not in self.now.tables:
            self.now.tables[table] = np.zeros((len(self._ids), *values.shape[-2:]))
        self.now.tables[table][ids] = values

    def _push_table(self, plant: Plant) -> Array:
        forces = np.zeros(((self.task.steps + 1) * self._ticks, 3))
        ticks = len(plant.push_steps)
        if self._ticks > 1:
            ticks = max(1, round(self.task.uncertainty.push_duration / self._tick))
        first = plant.push_steps.start * self._ticks
        forces[first : first + ticks] = to_3d(plant.push)
        return forces.reshape(self.task.steps + 1, -1)

    def _change_payloads(self) -> None:
        ids = np.flatnonzero(self.now.steps == self.now.payload_steps)
        if len(ids):
            plants = [self.now.plants[index] for index in ids]
            payloads = np.array([plant.flaws.later_payload for plant in plants])
            self.physics.set_masses(
                ids, self._bodies, stacked(plants, "mass_factors"), payloads, self._carrier
            )

    def _keep_last_good(self, diverged: BoolArray, before: Array) -> None:
        """Report the last state that meant anything."""
        self.now.state[diverged], self.now.tensions[diverged] = before[diverged], 0.0

    def _diverged(self) -> BoolArray | None:
        """Which simulations have met a bad number, or None if none has."""
        now, warnings = self.now, self.physics.warnings()
        if np.isfinite(now.state.sum() + now.tensions.sum()) and not np.count_nonzero(warnings):
            return None
        finite = np.isfinite(now.state).all(axis=1) & np.isfinite(now.tensions).all(axis=1)
        return np.asarray(~finite | warnings.any(axis=1))

    def _complete(self, info: Info, codes: IntArray, unrewarded: BoolArray) -> None:
        """Add the entries that every task has."""
        tensions = self.now.tensions
        if np.count_nonzero(unrewarded):
            for term in self.reward_terms:
                info[term] = np.where(unrewarded, 0.0, info[term])
        info["tensions"] = tensions.copy()
        info["slack"] = slack = (tensions <= 0.0) & self.now.intact
        info["cost"] = (slack | (tensions > self._max_tensions)).dot(self._cable_shares)
        info["termination_code"] = codes
