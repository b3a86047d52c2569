"""The paper's two controllers: linearise, solve, and apply the first input."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import Needs
from baselines.controller.base import Controller
from baselines.linear.linear_model import zero_order_hold
from baselines.mpc.is_qp import IsMpcQp
from baselines.mpc.long_is_qp import LongIsMpcQp, is_long
from baselines.mpc.problem import (
    IsMpcSettings,
    PaperSettings,
    Plan,
    Problem,
    SmoothingMpcSettings,
    Solver,
)
from baselines.mpc.smoothing_qp import SmoothingMpcQp
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import Linearization, linearize
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.tasks.tracking.observations import Measurement


class _PaperMpc(Controller):
    settings: PaperSettings
    _plans_true_lengths = True
    cpu_seconds = 0.0  # The defaults are the paper's.

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.solver = self.make_solver()

    @abstractmethod
    def make_solver(self) -> Solver:
        """Override this to solve a problem of your own."""

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self.solver.reset()

    def problem(self, measured: Measurement, step: int) -> Problem:
        """This step's data, linearised at the latest state and the input that led to it."""
        linear, state, last, *targets = self._linearized(measured, step)
        model = zero_order_hold(linear.system(), state, last, self.task.dt)
        return Problem(model, state, last, *targets)

    def _linearized(
        self, measured: Measurement, step: int
    ) -> tuple[Linearization, Array, Array, Array, Array]:
        """Return the model, the state, the last input, and the targets' states and inputs."""
        state, last, spools = measured.state, measured.rest_lengths, self.task.spools
        rows = self.reference.rows(step, self.settings.horizon + 1)
        is_taut = self.settings.cable_model == "taut"
        linear = linearize(self._structure, state, spools.true_lengths(last), taut=is_taut)
        if not spools.is_ideal:
            linear = linear._replace(input_matrix=linear.input_matrix @ spools.matrix)
        targets = self.reference.states.take(rows, 0), self.feedforward.take(rows[:-1], 0)
        return linear, state, last, *targets

    def command(self, measured: Measurement, step: int) -> Array | None:
        problem = self.problem(measured, step)
        if not math.isfinite(problem.model.offset.sum()):
            return None
        plan = self.solver.solve(problem)
        self.infeasible_steps += plan is None and getattr(self.solver, "infeasible", False)
        return None if plan is None else self.first_input(problem, plan)

    def first_input(self, problem: Problem, plan: Plan) -> Array:
        return np.asarray(plan.inputs[0])


class IsMpc(_PaperMpc):
    """MPC that tracks the inverse-statics input. Options are the fields of `IsMpcSettings`."""

    SEARCH: ClassVar = {
        "input_weight": (1e-6, 100.0),
        "horizon": (1, 12),
        "cable_model": ("taut", "rectified"),
    }

    settings: IsMpcSettings

    def __init__(self, task: Task, **options: Any) -> None:
        self.settings = build_settings(IsMpcSettings, options)
        super().__init__(task)
        is_plain = type(self) is IsMpc and is_long(self.task, self.settings)
        self._long = LongIsMpcQp(self.task, self.settings) if is_plain else None

    def command(self, measured: Measurement, step: int) -> Array | None:
        if self._long and type(self.solver) is IsMpcQp:
            inputs = self._long.inputs(*self._linearized(measured, step))
            if inputs is not None:
                return np.asarray(inputs[0])
        return super().command(measured, step)

    def make_solver(self) -> Solver:
        if self.settings.solver == "fast":
            return IsMpcQp(self.task, self.settings)
        from baselines.mpc.printed import IsMpcProgram

        return IsMpcProgram(self.task, self.settings)


class SmoothingMpc(_PaperMpc):
    """MPC with smoothing terms. Options are the fields of `SmoothingMpcSettings`."""

    SEARCH: ClassVar = {
        "horizon": (1, 10),
        "cable_model": ("taut", "rectified"),
        "first_input_step": (2e-4, 0.02),
        "position_weight": (0.5, 1000.0),
        "angle_weight": (0.1, 100.0),
        "pose_change_weight": (0.05, 100.0),
        "input_change_weight": (1e-6, 10.0),
    }

    settings: SmoothingMpcSettings
    _needs = Needs(("tracking",), motor_on_each_cable=True)

    def __init__(self, task: Task, **options: Any) -> None:
        self.settings = build_settings(SmoothingMpcSettings, options)
        super().__init__(task)

    def make_solver(self) -> Solver:
        if self.settings.solver == "fast":
            return SmoothingMpcQp(self.task, self.settings)
        from baselines.mpc.printed import SmoothingMpcProgram

        return SmoothingMpcProgram(self.task, self.settings)

    def problem(self, measured: Measurement, step: int) -> Problem:
        """A slack cable has no effect in the model, so a plan could never tighten it again.

        With `plan_wind_in`, the model is linearised with each slack cable wound in. Without it,
        the cable is wound in after the plan is made, with a pull that the plan did not expect.
        """
        problem = super().problem(measured, step)
        if not self.settings.plan_wind_in or problem.model.input_matrix.any(axis=0).all():
            return problem
        wound = self._wound_in(problem, problem.last_input)
        model = super().problem(measured._replace(rest_lengths=wound), step).model
        return replace(problem, model=model)

    def first_input(self, problem: Problem, plan: Plan) -> Array:
        """The solver's value for a cable that is not in the model is arbitrary, so wind it in."""
        return self._wound_in(problem, np.asarray(plan.inputs[0]))

    def _wound_in(self, problem: Problem, inputs: Array) -> Array:
        """Move each slack cable, as far as one step allows, to its stretch in inverse statics."""
        slack = ~problem.model.input_matrix.any(axis=0)
        if not slack.any():
            return inputs
        states = np.array([problem.state, problem.target_states[0]])
        now, planned = cable_lengths(self._structure, states[:, self._structure.pose_index])
        change = problem.target_inputs[0] + now - planned - problem.last_input
        limit = self.settings.first_input_step
        return np.where(slack, problem.last_input + np.clip(change, -limit, limit), inputs)
