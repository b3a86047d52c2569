"""The plant that every task runs on: motors, delay, parameter errors, pushes and divergence.

Every array has a row for each robot, of which there may be one. Whatever is random is drawn at
reset, which keeps a step down to a few array operations and gives each robot its own stream.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.compiled import all_finite, compiled
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.draws import Plant, stacked
from spine_gym.plant.engines import Engine, Truth
from spine_gym.plant.motors import Motors, motor_ticks
from spine_gym.plant.uncertainty import Uncertainty

_Truth = TypeVar("_Truth", bound=Truth)


class Robots(ABC, Generic[_Truth]):
    """N copies of one robot, each with its own hidden errors. A task reads these attributes.

    Attributes:
        count: N.
        tick: The seconds for which a motor keeps one speed. A step has one tick or several.
        now: The true condition after the latest step, and `before` the one before that step.
        steps: (N,): how many steps each episode has taken.
        moment: An index for tables of shape (N, steps + 1, ...). `table[robots.moment]` has each
            robot's entry for its present step.
        command: (N, motors): the latest command, and `last_command` the one before it.
        motors: Their `positions` are what the encoders read.
        plants: The `Plant` that each robot has drawn.
        intact: (N, cables): False for a cable that has failed.
        diverged: (N,): which simulations met a bad number in the latest step, or None if none did.
            For those, `now` is the last good condition.
    """

    now: _Truth
    before: _Truth
    # Everything outside the engine that changes. A snapshot copies these attributes.
    _CHANGING: tuple[str, ...] = (
        *("now", "before", "steps", "command", "last_command", "motors", "plants", "intact"),
        *("diverged", "_tension_gains", "_is_varied", "_pushes", "_eventful", "_payload_steps"),
    )

    def __init__(
        self,
        spine: Spine,
        engine: Engine,
        ranges: Uncertainty,
        period: float,
        steps: int,
        top_speed: Array | float | None,
    ) -> None:
        self.spine = spine
        self.engine = engine
        self.dt = period
        self.count = count = engine.count
        self._ids = np.arange(count)
        # The clock stops at the end.
        self._next_steps = np.minimum(np.arange(steps + 1) + 1, steps)
        self._ticks = motor_ticks(period)
        self.tick = period / self._ticks

        shape = (count, len(spine.motors) or spine.num_cables)
        self.motors = Motors(shape, self.tick, ranges, top_speed)
        self.command = self.last_command = np.zeros(shape)
        self.plants: list[Any] = [None] * count
        self.intact = np.ones((count, spine.num_cables), dtype=bool)
        self.diverged: BoolArray | None = None
        self._tension_gains: Array | None = None
        self._is_varied = False  # Whether any episode has changed the engine's parameters
        self._pushes = np.zeros((count, steps + 1, self._ticks, 3))
        self._payload_steps = np.full(count, -1)
        self._eventful = np.zeros((count, steps + 1), dtype=bool)  # A push or a new payload
        self.set_clock(np.zeros(count, dtype=np.intp))

    @abstractmethod
    def set_state(self, states: Array) -> None:
        """Move every robot. The motors and the clock stay as they are."""

    @abstractmethod
    def joints(self, index: int) -> Array:
        """Return one robot's `qpos`, for drawing."""

    @property
    @abstractmethod
    def rest_lengths(self) -> Array:
        """(N, cables), in m: the rest lengths that the motors' positions stand for."""

    @abstractmethod
    def _run(self, target: Array) -> _Truth:
        """Simulate one control step, in which the motors move towards `target`."""

    @abstractmethod
    def _measure(self, ids: IntArray | None = None) -> _Truth:
        """Read the engine's present state. Only the rows `ids` need to be right."""

    @property
    def physics(self) -> Any:
        """The MuJoCo simulations. A task that uses them cannot run on the compiled engine."""
        return self.engine.physics

    @property
    def tension_gains(self) -> Array | float:
        """What the load cells multiply the tensions by."""
        return 1.0 if self._tension_gains is None else self._tension_gains

    @property
    def measured_tensions(self) -> Array:
        """(N, cables), in N: the tensions with the load cells' gain errors, but without noise."""
        gains = self._tension_gains
        return self.now.tensions if gains is None else self.now.tensions * gains

    def renew(self, ids: IntArray, plants: list[Plant]) -> None:
        """Give the robots `ids` new errors, drawn from one set of ranges, and clear their state."""
        ranges = plants[0].ranges
        engine = self.engine
        self._is_varied |= ranges.changes_parameters
        if self._is_varied:
            engine.set_cables(ids, plants)
            engine.set_masses(ids, stacked(plants, "mass_factors"), stacked(plants, "payload"))
        if ranges.tension_gain_error and self._tension_gains is None:
            self._tension_gains = np.ones(self.intact.shape)
        if self._tension_gains is not None:
            self._tension_gains[ids] = [plant.flaws.tension_gains for plant in plants]
        self.intact[ids] = stacked(plants, "stiffness") > 0.0
        self._pushes[ids] = 0.0
        self._payload_steps[ids] = -1
        self._eventful[ids] = False
        for index, plant in zip(ids.tolist(), plants, strict=True):
            self.plants[index] = plant
            self._schedule(index, plant)
        steps = self.steps.copy()
        steps[ids] = 0
        self.set_clock(steps)
        engine.clear(ids)

    def break_cables(self, ids: IntArray, cables: IntArray) -> None:
        """Cut one cable in each of the robots `ids`, for the rest of its episode."""
        for index, cable in zip(ids.tolist(), cables.tolist(), strict=True):
            self.intact[index, cable] = False
            plant = self.plants[index]
            kept = self.intact[index]
            cut = replace(plant, stiffness=plant.stiffness * kept, damping=plant.damping * kept)
            vars(cut)["flaws"] = plant.flaws
            self.plants[index] = cut
        if len(ids):
            self._is_varied = True
            self.engine.set_cables(ids, [self.plants[index] for index in ids])

    def step(self, command: Array) -> None:
        """Send a command to the motors, and simulate one control period."""
        self.last_command = self.command
        self.command = command
        self.before = self.now
        self.now = self._run(self.motors.delayed(command))
        self.set_clock(self._next_steps.take(self.steps))
        self.diverged = self._find_diverged()
        if self.diverged is not None:
            self.now = _merged(self.now, self.before, self.diverged)
            self.now.tensions[self.diverged] = 0.0

    def set_clock(self, steps: IntArray) -> None:
        self.steps = steps
        # For one robot, a slice gives a view of the row, which is far quicker than a gather.
        self.moment: Any = (self._ids, steps) if self.count > 1 else (slice(None), steps.item())

    def cancel_events(self) -> None:
        """Call off the pushes and the changes of payload that the episodes have drawn."""
        self._eventful[:] = False

    def current_state(self) -> Array:
        """Return the true states, even if the caller has changed or stepped MuJoCo's data."""
        return self.now.state.copy()

    def save(self) -> dict[str, Any]:
        attributes = copy.deepcopy({name: getattr(self, name) for name in self._CHANGING})
        return {"attributes": attributes, "engine": self.engine.save()}

    def load(self, saved: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(saved["attributes"]))
        self.set_clock(self.steps)
        self.engine.load(saved["engine"])

    def _begin(self, ids: IntArray, command: Array, known_backlash: Array | float = 0.0) -> None:
        """Finish a reset, once the robots `ids` are in their places."""
        plants = [self.plants[index] for index in ids]
        self.command = self.command.copy()
        self.last_command = self.last_command.copy()
        self.command[ids] = self.last_command[ids] = command
        hidden = [p.flaws.backlash for p in plants] if plants[0].ranges.backlash else 0.0
        self.motors.reset(
            ids, command, stacked(plants, "motor_lag"), np.add(known_backlash, hidden)
        )
        fresh = self._measure(ids)
        if len(ids) == self.count or not hasattr(self, "now"):
            self.now = self.before = fresh
        else:
            self.now, self.before = (_merged(old, fresh, ids) for old in (self.now, self.before))

    def _events(self, tick: int) -> Array | None:
        """Change any payloads that are due, and return this tick's pushes if there may be some."""
        is_eventful = self._eventful[self.moment]
        if not np.count_nonzero(is_eventful):
            return None
        if tick == 0 and len(ids := np.flatnonzero(self.steps == self._payload_steps)):
            plants = [self.plants[index] for index in ids]
            payloads = np.array([plant.flaws.later_payload for plant in plants])
            self.engine.set_masses(ids, stacked(plants, "mass_factors"), payloads)
        pushes = np.zeros((self.count, 3))
        ids = is_eventful.nonzero()[0]
        pushes[ids] = self._pushes[ids, self.steps[ids], tick]
        return pushes

    def _schedule(self, index: int, plant: Plant) -> None:
        """Note when one robot is pushed, and when its payload changes."""
        ranges = plant.ranges
        if ranges.push_force:
            ticks = len(plant.push_steps)
            if self._ticks > 1:
                ticks = max(1, round(ranges.push_duration / self.tick))
            first = plant.push_steps.start * self._ticks
            axes = slice(None, None, 4 - len(plant.push))  # A planar push is along x and z.
            self._pushes[index].reshape(-1, 3)[first : first + ticks, axes] = plant.push
            self._eventful[index, plant.push_steps.start : -(-(first + ticks) // self._ticks)] = (
                True
            )
        if ranges.payload_change and ranges.payload[1]:
            self._payload_steps[index] = step = plant.flaws.payload_step
            self._eventful[index, step] = True

    def _find_diverged(self) -> BoolArray | None:
        state = self.now.state
        tensions = self.now.tensions
        is_bad = self.engine.diverged()
        if _is_sound(state, tensions, is_bad):
            return None
        finite = np.isfinite(state).all(axis=1) & np.isfinite(tensions).all(axis=1)
        return np.asarray(~finite | is_bad)


@compiled
def _is_sound(states: Array, tensions: Array, is_bad: BoolArray) -> bool:
    return all_finite(states) and all_finite(tensions) and not is_bad.any()


def _merged(base: _Truth, other: _Truth, rows: IntArray | BoolArray) -> _Truth:
    """Return a copy of `base` that has the given rows of `other`."""
    merged = replace(base, **{name: values.copy() for name, values in vars(base).items()})
    for name, values in vars(merged).items():
        values[rows] = getattr(other, name)[rows]
    return merged
