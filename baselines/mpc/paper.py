"""The paper's two controllers: linearise, solve, and apply the first input."""

from abc import abstractmethod
from typing import Any

import numpy as np

from baselines.controller import Controller
from baselines.models.linear_model import zero_order_hold
from baselines.mpc.is_qp import IsMpcQp
from baselines.mpc.problem import (
    IsMpcSettings,
    PaperSettings,
    Problem,
    SmoothingMpcSettings,
    Solver,
)
from baselines.mpc.smoothing_qp import SmoothingMpcQp
from baselines.options import build_settings
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.dynamics import linearize
from spine_gym.tasks.tracking.observations import Measurement


class _PaperMpc(Controller):
    settings: PaperSettings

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
        state, last = measured.state, measured.rest_lengths
        model = linearize(self._structure, state, last, taut=self.settings.cable_model == "taut")
        rows = self.reference.rows(step, self.settings.horizon + 1)
        targets = self.reference.states[rows], self.feedforward[rows[:-1]]
        return Problem(zero_order_hold(model, state, last, self.task.dt), state, last, *targets)

    def command(self, measured: Measurement, step: int) -> Array | None:
        problem = self.problem(measured, step)
        if not np.isfinite(problem.model.offset).all():
            return None
        plan = self.solver.solve(problem)
        return None if plan is None else plan.inputs[0]


class IsMpc(_PaperMpc):
    """MPC that tracks the inverse-statics input. Options are the fields of `IsMpcSettings`."""

    settings: IsMpcSettings

    def __init__(self, task: Task, **options: Any) -> None:
        self.settings = build_settings(IsMpcSettings, options)
        super().__init__(task)

    def make_solver(self) -> Solver:
        if self.settings.solver == "fast":
            return IsMpcQp(self.task, self.settings)
        from baselines.mpc.printed import IsMpcProgram

        return IsMpcProgram(self.task, self.settings)


class SmoothingMpc(_PaperMpc):
    """MPC with smoothing terms. Options are the fields of `SmoothingMpcSettings`."""

    settings: SmoothingMpcSettings

    def __init__(self, task: Task, **options: Any) -> None:
        self.settings = build_settings(SmoothingMpcSettings, options)
        super().__init__(task)

    def make_solver(self) -> Solver:
        if self.settings.solver == "fast":
            return SmoothingMpcQp(self.task, self.settings)
        from baselines.mpc.printed import SmoothingMpcProgram

        return SmoothingMpcProgram(self.task, self.settings)
