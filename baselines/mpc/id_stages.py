"""Inverse dynamics along a reference, and the linear model of each control step around it."""

from dataclasses import dataclass

import numpy as np

from baselines.models.linear_model import MotorizedModel, motorized_hold
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import linearize, required_force
from spine_gym.mechanics.kinematics import CableGeometry, cable_geometry, frames
from spine_gym.mechanics.statics import least_densities
from spine_gym.mechanics.structure import structure_of


@dataclass(frozen=True, eq=False)
class Stage:
    """One control step, linearised halfway through it.

    Tension = tension_gradient @ state + tension_offset - k × rest length.
    """

    target: Array  # The pose at the end of the step
    cables: CableGeometry
    speeds: Array  # Of the cables
    force: Array  # The generalised force that the motion needs
    tensions: Array
    rest_lengths: Array
    model: MotorizedModel
    tension_gradient: Array
    tension_offset: Array


class Stages:
    """Builds each stage when the horizon first reaches it."""

    def __init__(self, task: Task, reference: Reference, least_tension: float) -> None:
        self._task, self._poses, self._least_tension = task, reference.poses, least_tension
        self._structure = structure_of(task.spine)
        self._built: dict[int, Stage] = {}
        self._held = self._structure.rest_pose

    def __getitem__(self, step: int) -> Stage:
        if step not in self._built:
            self._built[step] = self._build(step)
        return self._built[step]

    def discard(self, step: int) -> None:
        self._built.pop(step, None)

    def tensions(self, cables: CableGeometry, speeds: Array, force: Array) -> Array | None:
        """The paper's force-density problem for any load, with the cables' damping included."""
        structure, limits, lengths = self._structure, self._task.actions, cables.lengths
        unstretched = structure.stiffness * lengths + structure.damping * speeds
        floor = np.maximum(self._task.pretension * lengths, self._least_tension)
        lower = np.maximum(floor, unstretched - structure.stiffness * limits.high) / lengths
        upper = (unstretched - structure.stiffness * limits.low) / lengths
        problem = (-cables.gradient * lengths, force, lower, upper)
        densities = least_densities(*(part[None] for part in problem))[0]
        return None if np.isnan(densities[0]) else densities * lengths

    def _build(self, step: int) -> Stage:
        """The reference's own stage or, where no cables can follow it, a pause at the last pose."""
        window = self._poses.take(np.arange(step - 1, step + 3), 0, mode="clip")
        stage = self._along(window) or self._along(np.tile(self._held, (4, 1)), insist=True)
        assert stage is not None
        self._held = stage.target
        return stage

    def _along(self, window: Array, *, insist: bool = False) -> Stage | None:
        structure, dt = self._structure, self._task.dt
        before, start, end, after = window
        pose, rates = (start + end) / 2, (end - start) / dt
        jets = frames(structure.dimension, pose, 2)
        cables = cable_geometry(structure, jets)
        speeds = rates @ cables.gradient
        force = required_force(structure, jets, rates, (after - end - start + before) / (2 * dt**2))
        tensions = self.tensions(cables, speeds, force)
        if tensions is None:
            if not insist:
                return None
            tensions = np.maximum(np.linalg.lstsq(-cables.gradient, force)[0], self._least_tension)
        inputs = cables.lengths + (structure.damping * speeds - tensions) / structure.stiffness
        state = structure.state(pose, rates)
        linear = linearize(structure, state, inputs, taut=True)
        ramp = self._task.uncertainty.has_motors
        model = motorized_hold(structure, linear, state, inputs, dt, ramp)
        gradient = linear.tension_gradient
        offset = tensions - gradient @ state + structure.stiffness * inputs
        return Stage(end, cables, speeds, force, tensions, inputs, model, gradient, offset)
