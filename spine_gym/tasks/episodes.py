"""Runs a task's rules on its plant, for one environment or for many at once."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import TypingError

from spine_gym.arrays import Array, BoolArray, Float32Array, IntArray
from spine_gym.checks import unknown
from spine_gym.compiled import compiled
from spine_gym.drawing.scene import Frame
from spine_gym.errors import InputError
from spine_gym.plant.draws import PlantSampler, Stream
from spine_gym.plant.robots import Robots
from spine_gym.simulation.physics import Physics
from spine_gym.tasks.base import REASONS, BaseTask, Info
from spine_gym.tasks.noise_table import NoiseTable
from spine_gym.threads import in_batches

_DIVERGED = REASONS.index("diverged")


class Outcome(NamedTuple):
    observations: Float32Array
    rewards: Array
    terminated: BoolArray
    truncated: BoolArray
    info: Info
    reward_terms: Collection[str]  # The entries of `info` whose sum is the reward


class Episodes:
    """Every array has a row for each environment.

    Attributes:
        task: The task at the disturbance scale of the latest reset.
        robots: The plant.
        state: The task's own dataclass.
        references: Each episode's goal.
        scales: The `disturbance_scale` that each environment takes at its next reset.
        corner: If set, plants are drawn at the ends of their ranges. See `PlantSampler`.
    """

    _CHANGING = ("state", "references", "scales", "_noise", "_latest_scale")

    def __init__(self, task: BaseTask, physics: Physics) -> None:
        self.task = task
        count = physics.count
        self.robots: Robots[Any] = task.make_robots(physics)
        self.state = task.new_state(count)
        self.references: list[Any] = [None] * count
        self._latest_scale = task.settings.disturbance_scale
        self.scales = [self._latest_scale] * count
        self.corner: int | None = None
        self._noise = NoiseTable(task, count, self.robots.engine.threads)
        limits = [cable.max_tension or np.inf for cable in task.spine.cables]
        self._max_tensions = np.array(limits, dtype=float)

    def reset(self, ids: IntArray, rngs: Sequence[np.random.Generator], practice: int = 0) -> None:
        """Start new episodes in the environments `ids`, each from its own generator.

        A `practice` above zero keeps the robot that a generator draws, and changes all the rest.
        """
        scales = [self.scales[index] for index in ids]
        for scale in dict.fromkeys(scales):
            places = [place for place, each in enumerate(scales) if each == scale]
            self._use_scale(scale)
            self._start(ids[places], [rngs[place] for place in places], practice)

    def step(self, actions: Array) -> Outcome:
        task = self.task
        robots = self.robots
        state = self.state
        robots.step(task.command(robots, state, actions))
        task.advance(robots, state)
        info = task.measure(robots, state)
        codes = self._failure_codes(info)
        terminated = codes.astype(bool)
        terms = without_failed(task.reward(robots, state, info), terminated)
        first, *others = terms.values()
        rewards = sum(others, first) if others else first.copy()
        observations = self._observe(info)
        info = self._complete(info, terms, codes)
        return Outcome(
            observations, rewards, terminated, robots.steps >= task.steps, info, terms.keys()
        )

    def observe(self) -> tuple[Float32Array, Info]:
        """Return the present observations and `info`, as a reset does: with no reward or end."""
        task = self.task
        robots = self.robots
        info = task.measure(robots, self.state)
        zeros = np.zeros(robots.count)
        try:
            terms = task.reward(robots, self.state, info)
        except (IndexError, TypingError) as error:
            shapes = {name: np.shape(value) for name, value in info.items()}
            raise InputError(
                f"the reward of {type(task).__name__} cannot read what `measure` gave it, which "
                f"has the shapes {shapes}. An entry that you replace must keep its shape."
            ) from error
        for name, value in (info | terms).items():
            if np.shape(value)[:1] != zeros.shape or (name in terms and np.ndim(value) != 1):
                raise InputError(
                    f"{type(task).__name__} gives {name!r} the shape {np.shape(value)}. An entry "
                    f"of info needs a row for each of the {robots.count} robots, and a term of "
                    "the reward needs one number for each."
                )
        unpaid = dict.fromkeys(terms, zeros)
        return self._observe(info), self._complete(info, unpaid, zeros.astype(np.intp))

    def follow(self, reference: Any, step: int, rng: np.random.Generator) -> None:
        """Give the one environment another reference and fresh sensor noise, and set its clock."""
        task: Any = self.task
        task.follow(self.state, np.zeros(1, dtype=np.intp), [reference])
        self.references[0] = reference
        self.robots.set_clock(np.array([step], dtype=np.intp))
        self.robots.cancel_events()
        plant = self.robots.plants[0]
        later = plant.on_another_day(replace(plant, noise_seed=int(rng.integers(2**63))))
        self._noise.start(task, np.zeros(1, dtype=np.intp), [later])

    def frame(self, index: int) -> Frame:
        """Return what to draw of one environment now."""
        robots = self.robots
        markers, caption = self.task.markers(robots, self.state, index)
        return Frame(robots.joints(index), robots.now.tensions[index].copy(), markers, caption)

    def save(self) -> dict[str, Any]:
        attributes = copy.deepcopy({name: getattr(self, name) for name in self._CHANGING})
        return {"attributes": attributes, "robots": self.robots.save()}

    def load(self, saved: dict[str, Any]) -> None:
        self._use_scale(saved["attributes"]["_latest_scale"])
        vars(self).update(copy.deepcopy(saved["attributes"]))
        self.robots.load(saved["robots"])

    def _use_scale(self, scale: float) -> None:
        if scale != self._latest_scale:
            self.task = self.task.at_scale(scale)
            self._latest_scale = scale

    def _start(self, ids: IntArray, rngs: list[np.random.Generator], practice: int) -> None:
        task = self.task
        for index in ids.tolist():
            self.references[index] = None  # Old and new together would take twice the memory.
        references = self._draw_references(rngs)
        draw_plant = PlantSampler(task.spine, task.uncertainty, task.dt, task.steps, self.corner)
        plants = [draw_plant(rng) for rng in rngs]
        if practice:
            rngs = [
                np.random.default_rng((p.noise_seed, Stream.PRACTICE, practice)) for p in plants
            ]
            references = self._draw_references(rngs)
            plants = [
                p.on_another_day(draw_plant(rng)) for p, rng in zip(plants, rngs, strict=True)
            ]
        for index, reference in zip(ids.tolist(), references, strict=True):
            self.references[index] = reference
        self._noise.start(task, ids, plants)
        self.robots.renew(ids, plants)
        task.start(self.robots, self.state, ids, references)

    def _draw_references(self, rngs: list[np.random.Generator]) -> list[Any]:
        task = self.task
        if task.overrides("draw_reference", "draw_references"):  # It may not suit threads.
            return task.draw_references(rngs)
        references: list[Any] = [None] * len(rngs)

        def draw(batch: slice) -> None:
            references[batch] = task.draw_references(rngs[batch])

        in_batches(draw, len(rngs), self.robots.engine.threads)
        return references

    def _failure_codes(self, info: Info) -> IntArray:
        task = self.task
        robots = self.robots
        codes = np.zeros(robots.count, dtype=np.intp)
        for reason, failed in task.failures(robots, self.state, info).items():
            if reason not in task.failure_reasons:
                known = unknown("failure", reason, task.failure_reasons[1:])
                raise InputError(f"{known} Add it to the task's failure_reasons.")
            if np.count_nonzero(failed):
                codes = np.maximum(codes, failed * task.failure_reasons.index(reason))
        if robots.diverged is not None:
            codes[robots.diverged] = _DIVERGED
        return codes

    def _observe(self, info: Info) -> Float32Array:
        task = self.task
        robots = self.robots
        noise = self._noise.at(robots.steps)
        return task.observations.encode(task.observe(robots, self.state, info), noise)

    def _complete(self, info: Info, terms: dict[str, Array], codes: IntArray) -> Info:
        """Add the entries that every task has. The caller gets arrays that nothing else uses."""
        robots = self.robots
        tensions = self.robots.now.tensions
        info = terms | info
        for name, values in info.items():
            info[name] = values.copy()
        info["rest_lengths"], info["tensions"] = robots.rest_lengths.copy(), tensions.copy()
        info["slack"], info["cost"] = _cable_faults(tensions, robots.intact, self._max_tensions)
        info["termination_code"] = codes
        return info


def without_failed(terms: dict[str, Array], has_failed: BoolArray) -> dict[str, Array]:
    """Return the terms of the reward, with zero for each step that failed."""
    if not np.count_nonzero(has_failed):
        return terms
    return {name: np.where(has_failed, 0.0, term) for name, term in terms.items()}


@partial(compiled, boundscheck=False)
def _cable_faults(tensions: Array, intact: BoolArray, limits: Array) -> tuple[BoolArray, Array]:
    """Return which cables are slack, and the share of each robot's that are slack or overloaded."""
    slack = np.empty(tensions.shape, np.bool_)
    shares = np.empty(len(tensions))
    for robot in range(len(tensions)):
        faults = 0
        for cable in range(len(limits)):
            slack[robot, cable] = intact[robot, cable] & (tensions[robot, cable] <= 0.0)
            faults += slack[robot, cable] | (tensions[robot, cable] > limits[cable])
        shares[robot] = faults / len(limits)
    return slack, shares
