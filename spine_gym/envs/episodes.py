"""The rules of an episode, for one environment or a batch.

Arrays have a leading axis in a batch and none for one environment, so the same lines serve both.
Whatever is random is drawn at reset into tables with one row a step, which keeps a step down to a
few array operations and gives each environment its own stream.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from spine_gym._types import AnyArray, Array, Float32Array, IntArray
from spine_gym.envs import plant as plants
from spine_gym.envs.reference import Reference
from spine_gym.envs.reward import TOPPLED_ANGLE, Score
from spine_gym.envs.task import Task
from spine_gym.errors import InputError
from spine_gym.mechanics.equilibrium import settle
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.coordinates import to_3d
from spine_gym.simulation.integrator import Integrator, choose_integrator
from spine_gym.simulation.mjcf import compile_model
from spine_gym.simulation.physics import Physics

_REASONS = np.array(["", "toppled", "collision", "diverged"], dtype=object)
_VARIABLES = ("steps", "state", "_command", "_pending", "_gain", "_intact", "_tables")


def integrator_for(task: Task) -> Integrator:
    ranges = task.uncertainty
    spread = max(ranges.stiffness_spread, ranges.damping_spread)
    margin = (1.0 + spread) / (1.0 - ranges.mass_spread)
    return choose_integrator(task.spine, task.dt, task.settings.accuracy, margin)


def model_for(task: Task) -> mujoco.MjModel:
    """With motors, a control is a motor's speed, and MuJoCo holds it to the limit."""
    motors, top_speed = task.uncertainty.has_motors, task.uncertainty.motor_speed
    model = compile_model(task.spine, integrator_for(task), task.actions.center, motors=motors)
    if top_speed:
        model.actuator_ctrllimited[:] = True
        model.actuator_ctrlrange[:] = (-top_speed, top_speed)
    return model


class Episodes:
    """Runs a task on `physics`: `count` episodes side by side, or one if that is None."""

    def __init__(self, task: Task, physics: Physics, count: int | None = None) -> None:
        self.task, self.physics = task, physics
        self._structure = structure = structure_of(task.spine)
        self._score = Score(structure)
        self._substeps = integrator_for(task).substeps
        self._single, size = count is None, count or 1
        self._ids = np.arange(size)
        self._shape = shape = (*(() if count is None else (count,)), task.spine.num_cables)

        ranges = task.uncertainty
        self._motors, self._has_failure = ranges.has_motors, ranges.failed_cable is not None
        spreads = (ranges.stiffness_spread, ranges.damping_spread, ranges.mass_spread)
        self._varied = any(
            (*spreads, ranges.calibration_error, ranges.payload[1], self._has_failure)
        )
        widths = {"target": len(structure.rest_pose), "observation": task.observations.size}
        if task.actions.mode == "residual":
            widths["feedforward"] = shape[-1]
        if ranges.push_force:
            widths["push"] = 3
        if task.settings.process_noise:
            widths["process_noise"] = 2 * len(structure.rest_pose)
        length = task.steps + 1
        self._tables = {name: np.zeros((size * length, n)) for name, n in widths.items()}
        self._first_row: Any = 0 if count is None else self._ids * length

        self._start_pose, self._start_command = structure.rest_pose, task.actions.center
        self._fixed_feedforward = None
        if task.fixed_reference is not None:
            self._fixed_feedforward = task.feedforward(task.fixed_reference)
            self._start_pose = task.fixed_reference.poses[0]
            self._start_command = self._fixed_feedforward[0]

        self.references: list[Reference] = [None] * size  # type: ignore[list-item]
        self.plants: list[plants.Plant] = [None] * size  # type: ignore[list-item]
        self.steps: Any = 0 if count is None else np.zeros(count, dtype=np.intp)
        self.state = np.zeros((*shape[:-1], 2 * len(structure.rest_pose)))
        self._command, self._no_preview = np.zeros(shape), np.zeros_like(self.state)
        self._pending = [np.zeros(shape) for _ in range(ranges.delay_steps)]
        self._gain, self._intact = np.zeros(shape), np.ones(shape, dtype=bool)
        self._running: Any = "" if count is None else np.full(count, "", dtype=object)

    def reset(self, ids: IntArray, rngs: Sequence[np.random.Generator]) -> None:
        """Start new episodes in the environments `ids`, each from its own generator."""
        task, structure = self.task, self._structure
        for index, rng in zip(ids.tolist(), rngs, strict=True):
            self.references[index] = task.draw_reference(rng)
            self.plants[index] = plants.draw_plant(task, rng)
            self._fill_tables(index)

        def drawn(name: str) -> Array:
            return np.array([getattr(self.plants[index], name) for index in ids])

        poses = np.tile(self._start_pose, (len(ids), 1))
        stiffness = drawn("stiffness")
        if self._varied:
            calibration, loads = drawn("calibration"), (drawn("mass_factors"), drawn("payload"))
            self.physics.set_plant(ids, stiffness, drawn("damping"), calibration, *loads)
            true = plants.true_structure(structure, stiffness, *loads)
            poses = settle(true, poses, self._start_command + calibration)
        self.physics.restart(ids, structure.state(poses), self._start_command)
        for commands in (self._command, *self._pending):
            np.atleast_2d(commands)[ids] = self._start_command
        np.atleast_2d(self._gain)[ids] = plants.motor_gain(drawn("motor_lag"), task.dt) / task.dt
        np.atleast_2d(self._intact)[ids] = stiffness > 0.0
        if self._single:
            self.steps = 0
        else:
            self.steps[ids] = 0
        self.sense()

    def step(self, action: Any) -> tuple[Float32Array, Any, Any, Any, dict[str, Any]]:
        """Advance every episode: (observation, reward, terminated, truncated, info)."""
        physics, tables = self.physics, self._tables
        target = self._command = self.task.actions.rest_lengths(
            self._checked(action), self.origin()
        )
        if self._pending:
            self._pending.append(target)
            target = self._pending.pop(0)
        if self._motors:
            target = (target - physics.rest_lengths) * self._gain
        physics.controls[:] = target
        if "push" in tables:
            physics.top_force[:] = tables["push"][self._first_row + self.steps]
        physics.step(self._substeps)
        self.steps = self.steps + (self.steps < self.task.steps)
        before = self.state
        self.sense()
        if "process_noise" in tables:
            noisy = self.state + tables["process_noise"][self._first_row + self.steps]
            self.set_state(np.nan_to_num(noisy))

        observation, scaled_error, info = self._measure()
        # One cheap test clears most steps. It is false for NaN too.
        screen = self._score.topple_screen
        calm = scaled_error + screen * (physics.contacts() + physics.warnings()) < screen
        terminated: Any = False if self._single else ~calm
        if not (calm if self._single else calm.all()):
            observation, terminated, info = self._end_failures(before, info)
        reward = info["reward_tracking"] + info["reward_tension"]
        return observation, reward, terminated, self.steps >= self.task.steps, info

    def observe(self, fresh: Any) -> tuple[Float32Array, dict[str, Any]]:
        """The current observation and info, with no reward where `fresh` marks a new episode."""
        observation, _, info = self._measure()
        _withhold_reward(info, fresh)
        return observation, info

    def origin(self) -> Array:
        """The rest lengths that a zero action would command now."""
        table = self._tables.get("feedforward")
        feedforward = self._command if table is None else table[self._first_row + self.steps]
        return self.task.actions.origin(self._command, feedforward)

    def target(self) -> Array:
        return self._tables["target"][self._first_row + self.steps]

    def set_state(self, state: Array) -> None:
        self.physics.set_state(self._ids, np.atleast_2d(state))
        self.sense()

    def save(self) -> dict[str, Any]:
        saved = {name: copy.deepcopy(getattr(self, name)) for name in _VARIABLES}
        drawn = {"references": list(self.references), "plants": list(self.plants)}
        return saved | drawn | {"physics": self.physics.save()}

    def load(self, saved: dict[str, Any]) -> None:
        for name in _VARIABLES:
            setattr(self, name, copy.deepcopy(saved[name]))
        self.references, self.plants = list(saved["references"]), list(saved["plants"])
        self.physics.load(saved["physics"])

    def _checked(self, action: Any) -> Array:
        try:
            values = np.asarray(action, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"an action must be {self._shape} numbers, got {action!r}.") from None
        if values.shape != self._shape:
            raise InputError(f"an action must have shape {self._shape}, got {values.shape}.")
        if not math.isfinite(np.vdot(values, values)) and not np.isfinite(values).all():
            raise InputError("an action must be finite, but holds NaN or infinity. Send [-1, 1].")
        return values

    def _fill_tables(self, index: int) -> None:
        task, reference, plant = self.task, self.references[index], self.plants[index]
        rows = slice(index * (task.steps + 1), (index + 1) * (task.steps + 1))
        tables = {name: table[rows] for name, table in self._tables.items()}
        tables["target"][:] = reference.poses
        noise = plants.sensor_noise(task, plant)
        tables["observation"][:] = task.observations.schedule(reference.poses, task.dt, noise)
        if "feedforward" in tables:
            fixed = self._fixed_feedforward
            tables["feedforward"][:] = task.feedforward(reference) if fixed is None else fixed
        if "push" in tables:
            tables["push"][:] = 0.0
            tables["push"][plant.push_steps.start : plant.push_steps.stop] = to_3d(plant.push)
        if "process_noise" in tables:
            tables["process_noise"][:] = plants.process_noise(task, plant)

    def sense(self) -> None:
        self.physics.sense()
        self.state = self.physics.state()

    def _measure(self, tensions: Array | None = None) -> tuple[Float32Array, Any, dict[str, Any]]:
        row = self._first_row + self.steps
        if tensions is None:
            tensions = self.physics.tensions()
        error = self.state.take(self._structure.pose_index, -1) - self._tables["target"][row]
        scaled_error, info = self._score(
            error, tensions, self._intact if self._has_failure else None
        )
        info["rest_lengths"] = self.physics.rest_lengths.copy()
        info["termination_reason"] = self._running if self._single else self._running.copy()
        live = (self.state, self._command, tensions, error, self._no_preview)
        observation = self.task.observations.encode(live, self._tables["observation"][row])
        return observation, scaled_error, info

    def _end_failures(
        self, before: Array, info: dict[str, Any]
    ) -> tuple[Float32Array, AnyArray, dict[str, Any]]:
        """Name each failure. A diverged episode reports the last state that meant anything."""
        finite = np.isfinite(self.state).all(axis=-1) & np.isfinite(info["tensions"]).all(axis=-1)
        diverged = ~finite | (self.physics.warnings() > 0)
        self.state = np.where(diverged[..., None], before, self.state)
        observation, _, info = self._measure(np.where(diverged[..., None], 0.0, info["tensions"]))
        toppled = (info["angle_error"] >= TOPPLED_ANGLE).any(axis=-1)
        code = np.select([diverged, np.asarray(self.physics.contacts() > 0), toppled], [3, 2, 1])
        info["termination_reason"] = _REASONS[code[()]]
        _withhold_reward(info, code > 0)
        return observation, code > 0, info


def _withhold_reward(info: dict[str, Any], where: Any) -> None:
    for term in ("reward_tracking", "reward_tension"):
        info[term] = np.where(where, 0.0, info[term])[()]
