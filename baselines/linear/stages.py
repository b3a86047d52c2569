"""Inverse dynamics along a reference, and the linear model of each control step around it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from baselines.linear.linear_model import motorized_hold, ramps
from baselines.linear.scales import expected_structure
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.densities import holding_densities
from spine_gym.mechanics.dynamics import linearize, required_force
from spine_gym.mechanics.equilibrium import compliance, nearest_held
from spine_gym.mechanics.kinematics import cable_geometry, frames
from spine_gym.mechanics.qp import solve_qp

# Shares of the wished least tension and of the task's pretension, tried in turn
_FLOORS = ((1.0, 1.0), (0.4, 1.0), (0.15, 0.5), (0.0, 0.1))
_BLOCK_BYTES, _LONGEST_BLOCK = 64e6, 1000
_LIVE_BLOCK = 0.1  # s


class Stage(NamedTuple):
    """One control step, linearised halfway through it. In a block, each has a leading axis.

    next state = transition @ (state, starting rest lengths, final rest lengths, load, 1)
    tension = tension_gradient @ state + tension_offset - k × rest length
    """

    pose: Array  # Halfway
    target: Array  # The state at the end of the step
    lengths: Array
    speeds: Array  # Of the cables
    gradient: Array  # Of their lengths, (Q, C)
    force: Array  # The generalised force that the motion needs
    tensions: Array
    rest_lengths: Array
    give: Array  # What a cable that is slack for part of the step must be let out by, on top
    transition: Array
    tension_gradient: Array
    tension_offset: Array
    balancing: Array  # (C, Q): the least force densities that give a force, of any sign
    self_stresses: Array  # (C, n): an orthonormal basis of those that give none
    density_bounds: Array  # (1 + len(_FLOORS), C): the upper bounds, then each choice of lower


class Transition(NamedTuple):
    """The derivatives of a stage's next state, which are the blocks of its `transition`."""

    by_state: Array
    by_start: Array  # By the rest lengths at the start of the step
    by_end: Array
    by_load: Array

    @classmethod
    def of(cls, stage: Stage) -> "Transition":
        matrix, cables = stage.transition, stage.lengths.shape[-1]
        start = matrix.shape[-2]
        end, load = start + cables, start + 2 * cables
        return cls(
            matrix[..., :start], matrix[..., start:end], matrix[..., end:load], matrix[..., load:-1]
        )


class Stages:
    """The stages of one reference, built in blocks. Most episodes are one block, built at once."""

    def __init__(self, task: Task, reference: Reference, least_tension: float, ahead: int) -> None:
        """`ahead` is how many steps past the present a caller may look."""
        self._task, self._reference, self._least_tension = task, reference, least_tension
        self.structure, self._ahead = expected_structure(task), ahead
        per_step = 8 * (3 + ahead**2) * (len(self.structure.rest_pose) + task.spine.num_cables) ** 2
        self._length = int(np.clip(_BLOCK_BYTES // per_step, 1, _LONGEST_BLOCK))
        self._held = self.structure.rest_pose
        if task.spine.motors:
            rest_lengths, lever = task.upright.rest_lengths[None], self.structure.lever[:, None]
            effects = lever * compliance(self.structure, self._held[None], rest_lengths)[0]
            self._projection = np.linalg.pinv(effects @ task.spools.matrix) @ effects
        self.first, self.block = 0, self._build(0)

    def motor_moves(self, changes: Array) -> Array:
        """Return the motors' moves that best stand for changes (..., C) of the rest lengths.

        Few motors cannot make them all, and so match their effect on the pose.
        """
        return changes @ self._projection.T if self._task.spine.motors else changes

    def commands(self, rest_lengths: Array) -> Array:
        """Likewise for the rest lengths themselves."""
        if not self._task.spine.motors:
            return rest_lengths
        return self.motor_moves(rest_lengths - self._task.upright.rest_lengths)

    def __getitem__(self, step: int) -> Stage:
        return self._rows[step - self.first + 1]

    def move_to(self, step: int) -> bool:
        """Make the stages from `step - 1` on available. Returns whether that took a new block."""
        if self.first <= step <= self.first + len(self._rows) - self._ahead - 2:
            return False
        self.first, self.block = step, self._build(step)
        return True

    def follow(self, reference: Reference) -> None:
        """Take a reference that will soon be replaced again, and so build it in short blocks."""
        self._reference = reference
        self._length = min(self._length, round(_LIVE_BLOCK / self._task.dt) + 3)
        self.first, self.block = 0, self._build(0)

    def loaded(self, stage: Stage, load: Array) -> Array:
        """The tensions that follow a stage under a further load, or else the nearest to it.

        This is the problem of `_holding`, over the few self-stresses alone, which is much quicker.
        """
        if self._task.spine.motors:
            return np.asarray(stage.tensions - stage.balancing.dot(load) * stage.lengths)
        force, stresses = stage.force - load, stage.self_stresses
        particular, count = stage.balancing.dot(force), stresses.shape[1]
        upper, *floors = stage.density_bounds - particular
        for lower in floors:
            if (lower <= 0.0).all() and (upper >= 0.0).all():
                return np.asarray(particular * stage.lengths)
            if count and (lower <= upper).all():
                shares = solve_qp(np.eye(count), np.zeros(count), stresses, lower, upper)
                if shares is not None:
                    return np.asarray((particular + stresses.dot(shares)) * stage.lengths)
        return self.nearest(stage, force, stage.tensions)

    def _density_bounds(self, block: Stage) -> Array:
        structure, limits, lengths = self.structure, self._task.actions, block.lengths
        unstretched = structure.stiffness * lengths + structure.damping * block.speeds
        least = np.maximum(unstretched - structure.stiffness * limits.high, 0.0)
        floors = (
            np.maximum(
                least,
                np.maximum(wished * self._least_tension, own * self._task.pretension * lengths),
            )
            for wished, own in _FLOORS
        )
        return (
            np.stack([unstretched - structure.stiffness * limits.low, *floors], axis=1)
            / lengths[:, None]
        )

    def _holding(self, block: Stage) -> Array:
        """The paper's force-density problem, with inertia in the load and the cables' damping.

        Returns the tensions, which are NaN where there are none.
        """
        balance, (upper, *floors) = (
            -block.gradient * block.lengths[:, None],
            block.density_bounds.swapaxes(0, 1),
        )
        densities = np.full_like(upper, np.nan)
        for lower in floors:
            if len(rows := np.flatnonzero(np.isnan(densities[:, 0]))):
                problem = (part[rows] for part in (balance, block.force, lower, upper))
                densities[rows] = holding_densities(self.structure, *problem)
        return np.asarray(densities * block.lengths)

    def _nearly_static(self, block: Stage) -> Array:
        """With few motors: the tensions that give the force, and are nearest to statics."""
        structure, spools = self.structure, self._task.spools
        motors = nearest_held(self._task.structure, spools, block.pose)[0]
        static = structure.stiffness * (block.lengths - spools.true_lengths(motors))
        static += structure.damping * block.speeds
        shortfall = block.force + np.matvec(block.gradient, static)
        return np.asarray(static - np.matvec(np.linalg.pinv(block.gradient, 1e-9), shortfall))

    def nearest(self, stage: Stage, force: Array, tensions: Array) -> Array:
        """Where no tensions give a force: those that come closest, staying near `tensions`."""
        least, weight = 0.1 * tensions, 0.03
        balance = -stage.gradient / self.structure.lever[:, None]
        shortfall = force / self.structure.lever - balance @ least
        rows = np.vstack([balance, weight * np.eye(len(least))])
        return np.asarray(least + nnls(rows, np.append(shortfall, weight * (tensions - least)))[0])

    def _build(self, first: int) -> Stage:
        """The reference's stages or, where no cables can follow it, a pause at the last pose."""
        count = min(self._length, max(self._reference.steps - first, 1)) + self._ahead + 1
        steps = np.maximum(np.arange(first - 1, first - 1 + count), 0)
        windows = self._reference.poses.take(steps[:, None] + np.arange(-1, 3), 0, mode="clip")
        block = self._along(windows)
        lost = np.isnan(block.tensions[:, 0])
        if lost.any():
            still = self._along(windows[:, [1, 1, 1, 1]])
            for row in range(count):
                if not np.isnan(still.tensions[row, 0]):
                    self._held = windows[row, 1]
                elif lost[row]:
                    windows[row] = self._held
            block = self._along(windows)
        block = self._linearized(block)
        self._rows = [Stage(*row) for row in zip(*block, strict=True)]
        return block

    def _along(self, windows: Array) -> Stage:
        structure, dt, blank = self.structure, self._task.dt, np.empty(0)
        before, start, end, after = windows.swapaxes(0, 1)
        poses, rates = (start + end) / 2, (end - start) / dt
        jets = frames(structure.dimension, poses, 2)
        cables = cable_geometry(structure, jets)
        speeds = np.vecmat(rates, cables.gradient)
        force = required_force(structure, jets, rates, (after - end - start + before) / (2 * dt**2))
        target = structure.state(end, (after - start) / (2 * dt))
        later = dict.fromkeys(Stage._fields[Stage._fields.index("tensions") :], blank)
        stage = Stage(poses, target, cables.lengths, speeds, cables.gradient, force, **later)
        if self._task.spine.motors:
            return stage._replace(density_bounds=0 * speeds, tensions=self._nearly_static(stage))
        stage = stage._replace(density_bounds=self._density_bounds(stage))
        return stage._replace(tensions=self._holding(stage))

    def _linearized(self, block: Stage) -> Stage:
        structure, dt, ramp = self.structure, self._task.dt, ramps(self._task)
        tensions, stiffness = block.tensions, structure.stiffness
        for row in np.flatnonzero(np.isnan(tensions[:, 0])):
            alone = block._replace(gradient=block.gradient[row])
            tensions[row] = self.nearest(
                alone, block.force[row], self._task.pretension * block.lengths[row]
            )
        inputs = block.lengths + (structure.damping * block.speeds - tensions) / stiffness
        ends = block.target[:, structure.pose_index]
        states = structure.state(block.pose, 2 * (ends - block.pose) / dt)
        transitions, gradients = [], []
        for state, rest_lengths in zip(states, inputs, strict=True):
            linear = linearize(structure, state, rest_lengths, taut=True)
            *matrices, offset = motorized_hold(structure, linear, state, rest_lengths, dt, ramp)
            transitions.append(np.column_stack([*matrices, offset]))
            gradients.append(linear.tension_gradient)
        # A rest length that is held while its cable moves makes the tension a sawtooth. Where that
        # would cross zero, the cable is slack for a while, and pulls harder on average.
        swing = stiffness * np.abs(block.speeds) * (0.0 if ramp else dt / 2)
        middle = np.where(
            swing > np.abs(tensions), 2 * np.sqrt(swing * np.abs(tensions)) - swing, tensions
        )
        balance = -block.gradient * block.lengths[:, None] / structure.lever[:, None]
        left, sizes, right = np.linalg.svd(balance)
        rank = int((sizes > 1e-7 * sizes[:, :1]).sum(axis=1).min())
        inverse = right[:, :rank].mT / sizes[:, None, :rank] @ left[..., :rank].mT
        return block._replace(
            balancing=inverse / structure.lever,
            self_stresses=np.ascontiguousarray(right[:, rank:].mT),
            rest_lengths=inputs,
            give=(tensions - middle) / stiffness,
            transition=np.array(transitions),
            tension_gradient=np.array(gradients),
            tension_offset=tensions - np.matvec(gradients, states) + stiffness * inputs,
        )
