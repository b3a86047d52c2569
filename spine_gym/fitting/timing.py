"""Searches along a rig's lag and delays, where derivatives see only a short way.

Commands come in jumps, so a shift in time changes the fit's cost in steps and ripples.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from spine_gym.arrays import Array
from spine_gym.fitting.noise import Noise
from spine_gym.fitting.problem import Problem, best_step, cost

_DELAYS, _LAGS = np.linspace(-1.0, 1.0, 21), np.linspace(0.0, 0.3, 7)  # s
_TRADES = np.linspace(-0.06, 0.06, 31)  # s
_PLAUSIBLE = 3.0  # The rise in cost that bounds a region of 95% in two variables


def aligned(problem: Problem, variables: Array, noise: Noise, pool: ThreadPoolExecutor) -> Array:
    """Return the variables with the best of a row of camera delays, and then of motor lags."""
    # A lag makes the middle of a move later by ln 2 of itself, which the delay makes up for.
    delay = _second_of(problem, "camera_delay")
    lag = _second_of(problem, "motor_lag") - math.log(2) * delay
    for moves in (np.outer(_DELAYS, delay), np.outer(_LAGS, lag)):
        trials = np.unique(np.clip(variables + moves, *problem.bounds), axis=0)
        costs = pool.map(lambda trial: cost(noise, problem.quick_residuals(trial), trial), trials)
        variables = trials[np.argmin(list(costs))]
    return variables


def plausible(
    problem: Problem, variables: Array, slopes: Array, noise: Noise, pool: ThreadPoolExecutor
) -> Array:
    """Return rows of variables that trade lag for delay and fit about as well, the best first.

    A log of smooth motion shows the sum of the two far better than it shows either.
    """
    lag, delay = _second_of(problem, "motor_lag"), _second_of(problem, "motor_delay")
    if not (lag.any() and delay.any()):
        return variables[None]
    free = lag == 0

    def refitted(trial: Array) -> tuple[float, Array]:
        if not np.isfinite(residuals := problem.residuals(trial)).all():
            return math.inf, trial
        step, own = np.zeros(len(trial)), (trial[free], problem.bounds[:, free])
        step[free] = best_step(slopes[:, free], residuals, noise, *own)[0]
        return cost(noise, problem.residuals(trial + step), trial + step), trial + step

    trials = variables + np.outer(_TRADES, delay - lag)
    low, high = problem.bounds
    trials = trials[((trials >= low - 1e-9) & (trials <= high + 1e-9)).all(axis=1)]
    here = cost(noise, problem.residuals(variables), variables), variables
    found = sorted([here, *pool.map(refitted, trials.clip(low, high))], key=lambda each: each[0])
    return np.array([row for own, row in found if own <= found[0][0] + _PLAUSIBLE])


def untangled(problem: Problem, variables: Array) -> Array:
    """Remove any delay of the motors that an early camera cancels, if no sample can show it."""
    motors, camera = _second_of(problem, "motor_delay"), _second_of(problem, "camera_delay")
    if not (problem.has_only_poses and motors.any() and camera.any()):
        return variables
    late, early = (float(variables @ each / (each @ each)) for each in (motors, -camera))
    return np.asarray(variables - max(min(late, early), 0.0) * (motors - camera))


def _second_of(problem: Problem, kind: str) -> Array:
    """Return the change in the variables that adds one second to a value, if it is fitted."""
    return np.array([(each.kind == kind) / each.prior for each in problem.parameters])
