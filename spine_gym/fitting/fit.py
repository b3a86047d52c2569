"""Fits a spine's values to logs: robust least squares with priors, by Gauss-Newton steps."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.engine.fleet import cores
from spine_gym.errors import InputError
from spine_gym.files.log_file import Log, read_log
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.fitting import timing
from spine_gym.fitting.frame import with_camera_found
from spine_gym.fitting.gaps import Gap, gap_between, unexplained
from spine_gym.fitting.parameters import UNITS, Parameter, choose_parameters, with_values
from spine_gym.fitting.playback import replay, screened
from spine_gym.fitting.problem import Problem, best_step, cost
from spine_gym.mechanics.spine import Spine

MOST_ROUNDS = 14
_STEPS_IN_ROUND = 3  # Steps that share one set of derivatives
_SETTLED = 0.5  # The fit ends when a round moves no value by this many of its own deviations.
_UNDETERMINED = 0.6  # A value is, if the logs leave this share of its prior deviation.
_USEFUL = 0.95  # A fit must bring the typical gap below this share of what it was.
_Z95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """One fitted value, in SI units, with its 95% interval from `low` to `high`.

    Attributes:
        name: Such as "AP stiffness".
        start: The value in the spine that the fit started from.
        is_determined: Whether the logs narrowed it. If not, it rests mostly on its prior.
    """

    name: str
    unit: str
    start: float
    value: float
    low: float
    high: float
    is_determined: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit_spine`.

    Attributes:
        spine: The fitted spine, for `save_spine` or for an environment.
        logs: The logs that were fitted. `before` and `after` are their replays, on the starting
            spine and on the fitted one.
        is_better: Whether the fitted spine is clearly nearer to the logs than the starting one.
        has_settled: Whether the values had stopped changing when the fit ended.
    """

    spine: Spine
    estimates: list[Estimate]
    logs: list[Log]
    before: list[Log]
    after: list[Log]
    is_better: bool
    has_settled: bool

    @property
    def unexplained(self) -> dict[str, float]:
        """The measured columns that the fitted spine does not explain.

        Each has its usual gap, as a share of the spine's travel.
        """
        return unexplained(self.spine, self.logs, self.after)

    def gaps(self) -> list[tuple[Gap, Gap]]:
        """Return each log's gap from the model, before and after the fit."""
        return [
            (gap_between(self.spine, log, before), gap_between(self.spine, log, after))
            for log, before, after in zip(self.logs, self.before, self.after, strict=True)
        ]


def fit_spine(
    spine: PathLike | Spine,
    logs: PathLike | Log | Sequence[PathLike | Log],
    parameters: Sequence[str] | None = None,
    priors: Mapping[str, float] | None = None,
    *,
    threads: int = 0,
    on_round: Callable[[], object] = lambda: None,
) -> Fit:
    """Fit a spine on a fixed base to one or more logs of the same rig.

    Args:
        spine: The starting point, and the middle of every prior.
        parameters: The kinds of value to fit. By default they are offset, stiffness, damping,
            spool_gain, backlash, mass, motor_lag, motor_delay, camera_position, camera_angles,
            camera_delay and motor_speed. If the logs see only the last of several vertebrae, its
            marker is fitted too.
        priors: For any kind, how far its values may be from the start, as a standard deviation. It
            is a share for stiffness, damping and mass, and in SI units for the others.
        threads: Those of the engine. 0 takes one for each core.
        on_round: Called after each round of the search, of which there are at most fourteen.
    """
    spine = load_spine(spine)
    sources = [logs] if isinstance(logs, str | os.PathLike | Log) else logs
    read = [read_log(source, spine) for source in sources]
    for log in read:
        if np.isnan(log.readings).all():
            raise InputError(f"{log.name} has no measurements. A fit needs poses or tensions.")
    if not read:
        raise InputError("a fit needs one or more logs.")
    poses = np.vstack([log.poses for log in read])
    *others, tip = (~np.isnan(own).all() for own in np.hsplit(poses, spine.num_vertebrae))
    only_tip = bool(others and tip and not any(others))
    chosen = choose_parameters(spine, parameters, priors, only_tip)
    before, start = [replay(spine, log) for log in read], spine
    if {"camera_position", "camera_angles"} <= {each.kind for each in chosen}:
        start = with_camera_found(spine, read, before)
        chosen = choose_parameters(start, parameters, priors, only_tip)
    read = [screened(start, log) for log in read]
    problem = Problem(start, read, chosen, threads or cores())
    rows, deviations, has_settled = _search(problem, on_round)
    fitted = with_values(start, chosen, rows[0])
    after = [replay(fitted, log) for log in read]
    estimates = list(map(_estimate, chosen, rows.T, deviations))
    is_better = problem.typical_gap(after) < _USEFUL * problem.typical_gap(before)
    return Fit(fitted, estimates, read, before, after, is_better, has_settled)


def _search(problem: Problem, on_round: Callable[[], object]) -> tuple[Array, Array, bool]:
    """Return rows of plausible variables, the best first, their deviations, and if they settled."""
    variables = np.zeros(len(problem.parameters))
    residuals, deviations = problem.recalibrate(variables), np.ones(len(variables))
    is_shift = np.array([each.kind in ("camera_position", "marker") for each in problem.parameters])
    for index in range(MOST_ROUNDS):
        start = variables
        try:
            if index == 1:  # By now the model is near enough to show its timing.
                variables = timing.aligned(problem, variables, problem.noise(residuals))
            if index in (2, 4):
                variables = timing.retimed(problem, variables, problem.noise(residuals))
            if index:
                residuals = problem.recalibrate(variables)
            slopes = problem.slopes(variables)
        except InputError:
            return start[None], deviations, False
        for _ in range(_STEPS_IN_ROUND):
            noise = problem.noise(residuals)
            step, deviations = best_step(slopes, residuals, noise, variables, problem.bounds)
            if np.abs(step / deviations).max() < _SETTLED / 5:
                break
            # Shifts of the camera and marker are linear, so they hold where the rest does not.
            trials = variables + np.vstack([np.outer((1.0, 0.4, 0.1), step), is_shift * step])
            for trial, found in zip(trials, problem.residuals(trials), strict=True):
                if cost(noise, found, trial) < cost(noise, residuals, variables):
                    variables, residuals = trial, found
                    break
            else:
                break
        on_round()
        if index:  # Steps alone would stay in a hollow with too little lag and too much delay.
            variables = timing.plausible(problem, variables, slopes, problem.noise(residuals))[0]
        if has_settled := bool(index and np.abs((variables - start) / deviations).max() < _SETTLED):
            break
    rows = timing.plausible(problem, variables, slopes, problem.noise(residuals))
    return np.array([timing.untangled(problem, row) for row in rows]), deviations, has_settled


def _estimate(parameter: Parameter, variables: Array, deviation: float) -> Estimate:
    """`variables` are this value's plausible ones, the best first. The interval spans them all."""
    best, reach = float(variables[0]), _Z95 * deviation
    ends = min(best - reach, variables.min()), max(best + reach, variables.max())
    low, value, high = (parameter.value(float(each)) for each in (ends[0], best, ends[1]))
    low, high = sorted((low, high))  # A speed falls as its variable rises.
    is_determined = bool(ends[1] - ends[0] < 2 * _Z95 * _UNDETERMINED)
    unit = UNITS[parameter.kind]
    return Estimate(parameter.name, unit, parameter.start, value, low, high, is_determined)
