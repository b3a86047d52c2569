"""Fits a spine's values to logs: robust least squares with priors, by Gauss-Newton steps.

The residuals come from the simulator at its usual step. Their derivatives take one run for each
value, so they come from a much longer step of an implicit integrator. That costs a little
efficiency, and it does not bias the result.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.files.log_file import Log, read_log
from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.fitting.noise import Noise
from spine_gym.fitting.parameters import UNITS, Parameter, choose_parameters, with_values
from spine_gym.fitting.playback import DivergedError, Gap, Player, gap_between, misses, replay
from spine_gym.mechanics.camera import seen_by_camera
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.integrator import Integrator, choose_integrator

MOST_SAMPLES = 200_000  # A log with more is thinned evenly.
MOST_ROUNDS = 8
_STEPS_IN_ROUND = 3  # Steps that share one set of derivatives
_NUDGE = 0.02  # Of a prior deviation: the step of a finite difference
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
            spool_gain, backlash, mass, motor_lag, motor_delay, camera_position and camera_angles.
        priors: For any kind, how far its values may be from the start, as a standard deviation. It
            is a share for stiffness, damping and mass, and in SI units for the others.
        threads: How many simulations run at once. 0 takes one for each core.
        on_round: Called after each round of the search, of which there are at most eight.
    """
    spine = load_spine(spine)
    sources = [logs] if isinstance(logs, str | os.PathLike | Log) else logs
    read = [read_log(source, spine) for source in sources]
    for log in read:
        if np.isnan(log.readings).all():
            raise InputError(f"{log.name} has no measurements. A fit needs poses or tensions.")
    if not read:
        raise InputError("a fit needs one or more logs.")
    chosen = choose_parameters(spine, parameters, priors)
    problem, before = _Problem(spine, read, chosen), [replay(spine, log) for log in read]
    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        variables, deviations, has_settled = _search(problem, pool, on_round)
    fitted = with_values(spine, chosen, variables)
    after = [replay(fitted, log) for log in read]
    estimates = list(map(_estimate, chosen, variables, deviations))
    is_better = problem.typical_gap(after) < _USEFUL * problem.typical_gap(before)
    return Fit(fitted, estimates, read, before, after, is_better, has_settled)


class _Problem:
    """The logs' samples as one row of numbers, and the model's misses of them."""

    def __init__(self, spine: Spine, logs: list[Log], parameters: list[Parameter]) -> None:
        self.spine, self.parameters, self._logs = spine, parameters, logs
        self._structure = structure = structure_of(spine)
        stride = math.ceil(sum((~np.isnan(log.readings)).sum() for log in logs) / MOST_SAMPLES)
        is_read = [~np.isnan(log.readings) for log in logs]
        self._used = [own & ((own.cumsum(axis=0) - 1) % stride == 0) for own in is_read]
        self._channels = np.concatenate([np.nonzero(used)[1] for used in self._used])
        self._kinds = np.append(structure.is_angle, np.full(spine.num_cables, 2)).astype(int)
        # No sensor, and no simulation, is trusted beyond 7 µm on the stock spines.
        self._floors = 1e-4 * structure.travel * np.append(1 / structure.lever, structure.stiffness)
        self.bounds = np.array([parameter.bounds for parameter in parameters]).T
        self._quick = Player(spine, Integrator("discrete", self._quick_step(), 1))

    def noise(self, residuals: Array) -> Noise:
        return Noise.of(residuals, self._channels, self._kinds, self._floors)

    def residuals(self, variables: Array) -> Array:
        """They are infinite for a spine that cannot be simulated."""
        try:
            spine = with_values(self.spine, self.parameters, variables)
            player = Player(spine, choose_integrator(spine))
            return self._misses(spine, [player.play(spine, log) for log in self._logs])
        except InputError:
            return np.full(len(self._channels), np.inf)

    def slopes(self, variables: Array, pool: ThreadPoolExecutor) -> Array:
        """Return the derivatives (samples, parameters) of the model's readings."""
        spine = with_values(self.spine, self.parameters, variables)
        played = [self._quick.play(spine, log) for log in self._logs]
        here = self._misses(spine, played)

        def column(index: int) -> Array:
            nudge = _NUDGE if variables[index] + _NUDGE <= self.bounds[1, index] else -_NUDGE
            moved = variables + nudge * (np.arange(len(variables)) == index)
            other, own = with_values(self.spine, self.parameters, moved), played
            if not self.parameters[index].kind.startswith("camera"):
                own = [self._quick.play(other, log) for log in self._logs]
            return np.asarray((here - self._misses(other, own)) / nudge)

        return np.column_stack(list(pool.map(column, range(len(variables)))))

    def typical_gap(self, replays: list[Log]) -> float:
        """Return the geometric mean of the samples' noise, which no outlier can sway."""
        played = [(each.poses, each.tensions) for each in replays]
        residuals = self._misses(replace(self.spine, camera=None), played)
        return float(np.exp(np.log(self.noise(residuals).deviations).mean()))

    def _misses(self, spine: Spine, played: list[tuple[Array, Array]]) -> Array:
        parts = []
        for log, used, (poses, tensions) in zip(self._logs, self._used, played, strict=True):
            model = np.hstack([seen_by_camera(spine, poses), tensions])
            parts.append(misses(self._structure, log.readings, model)[used])
        return np.concatenate(parts)

    def _quick_step(self) -> float:
        """Return a step that is short beside the time between two samples."""
        rows = (log.times[~np.isnan(log.readings).all(axis=1)] for log in self._logs)
        intervals = np.concatenate([np.diff(np.unique(times)) for times in rows])
        return float(np.clip(np.median(intervals) / 8, 0.005, 0.025)) if len(intervals) else 0.025


def _search(
    problem: _Problem, pool: ThreadPoolExecutor, on_round: Callable[[], object]
) -> tuple[Array, Array, bool]:
    """Return the most likely variables, their standard deviations, and whether they settled."""
    variables = np.zeros(len(problem.parameters))
    residuals, deviations = problem.residuals(variables), np.ones(len(variables))
    for _ in range(MOST_ROUNDS):
        start = variables
        try:
            slopes = problem.slopes(variables, pool)
        except DivergedError:
            break
        for _ in range(_STEPS_IN_ROUND):
            noise = problem.noise(residuals)
            step, deviations = _step(slopes, residuals, noise, variables, problem.bounds)
            if np.abs(step / deviations).max() < _SETTLED / 5:
                break
            cost = noise.cost(residuals) + variables @ variables / 2
            for trial in (variables + share * step for share in (1.0, 0.4, 0.1)):
                if noise.cost(found := problem.residuals(trial)) + trial @ trial / 2 < cost:
                    variables, residuals = trial, found
                    break
            else:
                break
        on_round()
        if np.abs((variables - start) / deviations).max() < _SETTLED:
            return variables, deviations, True
    return variables, deviations, False


def _step(
    slopes: Array, residuals: Array, noise: Noise, variables: Array, bounds: Array
) -> tuple[Array, Array]:
    """Return the best step on the linearised problem, and the variables' standard deviations."""
    step = np.zeros(len(variables))
    for _ in range(4):  # The weights depend on the step, as they set outliers aside.
        weighted = slopes.T * noise.weights(residuals - slopes @ step)
        precision = weighted @ slopes + np.eye(len(variables))
        root = np.linalg.cholesky(precision)
        target = np.linalg.solve(root, weighted @ residuals - variables)
        step = lsq_linear(root.T, target, tuple(bounds - variables), method="bvls").x
    # Weights that guard against outliers waste about a fifth of the evidence of normal noise.
    covariance = np.linalg.inv(0.8 * weighted @ slopes + np.eye(len(variables)))
    return step, np.sqrt(np.diag(covariance))


def _estimate(parameter: Parameter, variable: float, deviation: float) -> Estimate:
    low, value, high = (parameter.value(variable + z * deviation) for z in (-_Z95, 0.0, _Z95))
    is_determined, unit = bool(deviation < _UNDETERMINED), UNITS[parameter.kind]
    return Estimate(parameter.name, unit, parameter.start, value, low, high, is_determined)
