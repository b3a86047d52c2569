"""Offset-free MPC around inverse dynamics."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np

from baselines.contract.options import build_settings
from baselines.controller.base import Controller
from baselines.linear.estimator import Drifts, Estimator, drifts_for
from baselines.linear.forecast import Forecaster
from baselines.linear.gaps import gap_constraint
from baselines.linear.regulator import regulator
from baselines.linear.rehearsal import back_off
from baselines.linear.scales import scales_of
from baselines.linear.stages import Stages
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_integer, check_number
from spine_gym.mechanics.qp import SOFT, DenseQp
from spine_gym.tasks.tracking.observations import Measurement

_TARGET_MARGIN = 2.0  # The inverse-dynamics tensions are at least this many times the floor.
_SOFTNESS = 1e-2
# The settings tried in turn: the input ratio, and the share of the derived drifts.
_RUNGS = ((3.0, 1.0), (2.0, 0.5), (1.0, 0.15), (8.0, 0.2), (0.3, 0.03), (0.1, 0.003))
_LEAST_HORIZON, _MOST_VARIABLES = 3, 128


@dataclass(frozen=True)
class IdMpcSettings:
    """A setting left as None is derived from the robot and the task's stated ranges.

    Attributes:
        horizon: Steps planned, beyond the delay. That is three, or more for a heavy body.
        input_ratio: The departure from the inverse-dynamics command, in metres, that costs as much
            as a metre of pose error. It starts at 3, and is backed off if that would oscillate.
        min_tension: The floor on predicted tension, in N. That is a fifth of the mean tension at
            rest, or half the largest stated force.
        max_tension: The ceiling, in N. The default is each cable's own.
        cable_drift: How fast a rest length's offset may wander, in m/√s.
        load_drift: How fast an unknown force may wander, in N/√s.
        timing_error: The expected error in a cable's c/k or its motor's lag, in s.
    """

    horizon: int | None = None
    input_ratio: float | None = None
    min_tension: float | None = None
    max_tension: float | None = None
    cable_drift: float | None = None
    load_drift: float | None = None
    timing_error: float | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            check_integer("horizon", self.horizon, 1, 50)
        if self.input_ratio is not None:
            check_number("input_ratio", self.input_ratio, 1e-3, 1e3)
        for name in ("min_tension", "cable_drift", "load_drift", "timing_error"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name))
        if self.max_tension is not None:
            check_number("max_tension", self.max_tension, self.min_tension or 0.0, above=True)

    def candidates(self, task: Task) -> list["IdMpcSettings"]:
        """Whole settings, in the order to try. What the user has set stays as it is."""
        scales, drifts = scales_of(task), drifts_for(task)
        given = {name: value for name, value in vars(self).items() if value is not None}
        floor = max(0.2 * scales.tension, 0.5 * scales.disturbance)
        floor = min(
            floor, 2 * scales.tension, 0.1 * (self.max_tension or task.structure.max_tensions.min())
        )
        # Cables brake only by easing off. A plan must see as far as it takes to stop, or a heavy
        # body that starts far from its target is thrown past it.
        mass = max(body.mass or 0.0 for body in task.spine.bodies) + task.uncertainty.payload[1] / 2
        braking = (2 * task.uncertainty.calibration_error * mass / scales.tension) ** 0.5
        horizon = max(
            _LEAST_HORIZON, min(round(braking / task.dt), _MOST_VARIABLES // task.num_actions)
        )
        rungs = (
            IdMpcSettings(
                horizon,
                ratio,
                floor,
                None,
                share**0.5 * drifts.cable,
                share * drifts.load,
                drifts.timing,
            )
            for ratio, share in _RUNGS
        )
        return list(dict.fromkeys(replace(rung, **given) for rung in rungs))


class IdMpc(Controller):
    """Estimate, predict through the delay, then plan. Options are the fields of `IdMpcSettings`.

    Limits on the command and on its change are hard. Those on tension and on the gaps between
    vertebrae are soft, so every problem has a solution.

    Attributes:
        settings: With the derived values filled in.
        open_loop: Whether it found no feedback that holds, and so plays inverse statics.
    """

    SEARCH: ClassVar = {
        "input_ratio": (0.1, 100.0),
        "horizon": (1, 8),
        "min_tension": (0.05, 20.0),
        "cable_drift": (1e-6, 0.02),
        "load_drift": (0.003, 100.0),
        "timing_error": (1e-4, 0.1),
    }

    shared_estimator: Estimator
    _plans_true_lengths = True

    def __init__(self, task: Task, **options: Any) -> None:
        super().__init__(task)
        task = self.task
        first, *others = build_settings(IdMpcSettings, options).candidates(task)
        # An input ratio of the user's own is used as it is given.
        tried = others and "input_ratio" not in options
        chosen = back_off("id_mpc", task, [first, *others], _build) if tried else first
        self.settings = cast(Any, chosen or first)  # None is in no field now.
        self.open_loop = chosen is None
        structure, horizon, scales = task.structure, self.settings.horizon, scales_of(task)
        self._unit = scales.length  # Of the QP's variables
        self._gaps, self._least_gaps = gap_constraint(task.spine)
        self._ceiling = np.maximum(
            self.settings.max_tension or structure.max_tensions, self.settings.min_tension
        )
        # On a stiff cable, a small jump of the rest length is a large jump of the tension.
        self._longest_jump = np.minimum(self._ceiling / 2 / structure.stiffness, 10 * scales.length)
        design = regulator(task, self.settings.input_ratio**-2, delayed=False)
        self._stage_root, self._final_root = design.stage_root, design.cost_root
        cables, gaps = task.spine.num_cables, task.spine.num_vertebrae
        sense = np.repeat([0, SOFT], [2 * horizon * task.num_actions, horizon * (cables + gaps)])
        self._qp = DenseQp(sense, _SOFTNESS)

    def make_shared_estimator(self, reference: Reference) -> Estimator:
        task, settings = self.task, self.settings
        ahead = task.uncertainty.delay_steps + settings.horizon
        self._stages = Stages(task, reference, _TARGET_MARGIN * settings.min_tension, ahead)
        drifts = Drifts(settings.cable_drift, settings.load_drift, settings.timing_error)
        return Estimator(task, self._stages, drifts)

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self._forecaster = Forecaster(self.task, self._stages, self.settings.horizon)
        self._condense()
        self._qp.reset()

    def follow(self, reference: Reference, shift: int) -> None:
        super().follow(reference, shift)
        self._condense()

    def _condense(self) -> None:
        """The QP's matrices at every step of the stages' block. They need no measurement."""
        by = self._forecaster.prepare(self._gaps)
        count, size = len(by.states), by.states.shape[-1]
        final = self._final_root @ np.concatenate((by.states[:, -1], by.motors[:, -1]), axis=1)
        early = (self._stage_root @ by.states[:, :-1]).reshape(count, -1, size)
        self._effects = self.settings.input_ratio * np.concatenate((early, final), axis=1)
        self._hessians = self._effects.mT @ self._effects + np.eye(size)

    def command(self, measured: Measurement, step: int) -> Array | None:
        """Solve for the departures from the commands that would follow the reference."""
        estimator, limits, stiffness = (
            self.shared_estimator,
            self.task.actions,
            self._structure.stiffness,
        )
        if self.open_loop:
            return self.feedforward[step]
        if self._forecaster.first != self._stages.first:
            self._condense()
        row, window = (
            estimator.clock - self._forecaster.first,
            self._forecaster.window(estimator.clock),
        )
        commands, final_motors, tensions = self._forecaster.holding_commands(estimator, window)
        commands = np.minimum(np.maximum(commands, limits.low), limits.high)
        ahead = self._forecaster.forecast(estimator, window, commands)
        targets = np.array([stage.target for stage in window[1:-1]])
        errors = ahead.states - targets
        final = self._final_root.dot(np.append(errors[-1], ahead.motors[-1] - final_motors))
        residual = np.append(errors[:-1].dot(self._stage_root.T), final)

        travel = np.abs(window[1].speeds) * self.task.dt
        reach = estimator.motors.longest_move
        if not estimator.motors.ramps and not self.task.spine.motors:
            reach = np.minimum(reach, 2 * travel + self._longest_jump)
        # With a rest length held, the tension ends a step this far from its mean.
        swing = 0.0 if estimator.motors.ramps else window[1].speeds * self.task.dt / 2
        floor = np.minimum(self.settings.min_tension, tensions / _TARGET_MARGIN) / stiffness
        floor = floor + np.minimum(swing, 0.0) - window[1].give
        ceiling = np.maximum(self._ceiling / stiffness + 2 * np.minimum(swing, 0.0), floor)
        least_gaps = np.minimum(self._least_gaps, targets.dot(self._gaps.T))
        shortfall = least_gaps - ahead.states.dot(self._gaps.T)
        lower = (limits.low - commands, -reach - ahead.moves, floor - ahead.stretches, shortfall)
        upper = (
            limits.high - commands,
            reach - ahead.moves,
            ceiling - ahead.stretches,
            shortfall + np.inf,
        )
        change = self._qp.solve(
            self._hessians[row],
            residual.dot(self._effects[row]) * (self.settings.input_ratio / self._unit),
            self._forecaster.rows(estimator.clock),
            np.concatenate(lower, axis=None) / self._unit,
            np.concatenate(upper, axis=None) / self._unit,
        )
        return None if change is None else commands[0] + change[: commands.shape[1]] * self._unit


def _build(task: Task, settings: IdMpcSettings) -> IdMpc:
    return IdMpc(task, **vars(settings))
