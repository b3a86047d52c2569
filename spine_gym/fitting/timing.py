"""Searches along a rig's lag, delays and speed, where derivatives see only a short way.

Commands come in jumps, so a shift in time changes the fit's cost in steps and ripples.
"""

import itertools
import math

import numpy as np

from spine_gym.arrays import Array
from spine_gym.fitting.noise import Noise
from spine_gym.fitting.problem import Problem, best_step, cost

_DELAYS, _LAGS = np.linspace(-1.0, 1.0, 21), np.linspace(0.0, 0.3, 7)  # s
_TRADES = np.linspace(-0.06, 0.06, 31)  # s
_SLOWNESSES, _KEPT = np.geomspace(0.1, 5.0, 15), (1.0, 0.7, 0.4, 0.15)
_GRID = (0.0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.15)  # s
_TIMES = ("motor_lag", "motor_delay", "camera_delay")
_PLAUSIBLE = 3.0  # The rise in cost that bounds a region of 95% in two variables


def aligned(problem: Problem, variables: Array, noise: Noise) -> Array:
    """Return the variables with the best of some camera delays, then of lags, then of speeds."""
    # A lag makes the middle of a move later by ln 2 of itself, which the delay makes up for.
    delay = _second_of(problem, "camera_delay")
    lag = _second_of(problem, "motor_lag") - math.log(2) * delay
    for moves in (np.outer(_DELAYS, delay), np.outer(_LAGS, lag)):
        variables = _best(problem, noise, variables + moves)
    return _slowed(problem, variables, noise)


def _slowed(problem: Problem, variables: Array, noise: Noise) -> Array:
    """Until a limit on speed binds, it has no derivative, and lag and delay stand in for it."""
    kinds = np.array([each.kind for each in problem.parameters])
    late, trials = np.isin(kinds, ("motor_lag", "motor_delay")), [variables]
    for slowness, kept in itertools.product(_SLOWNESSES, _KEPT) if "motor_speed" in kinds else ():
        earlier = np.where(late, kept * variables + (1 - kept) * problem.bounds[0], variables)
        trials.append(np.where(kinds == "motor_speed", slowness, earlier))
    return _best(problem, noise, np.array(trials))


def retimed(problem: Problem, variables: Array, noise: Noise) -> Array:
    """Search a grid of lags and delays, and then speeds. Steps never leave a lag of zero."""
    lag, delay, camera = (_second_of(problem, kind) for kind in _TIMES)
    if not (lag.any() and delay.any()):
        return _slowed(problem, variables, noise)
    now_lag, now_delay = (
        (variables - np.where(each, problem.bounds[0], 0.0)) @ each / (each @ each)
        for each in (lag, delay)
    )
    moves = [
        (own_lag - now_lag) * (lag - camera) + (own_delay - now_delay) * (delay - camera)
        for own_lag, own_delay in itertools.product(_GRID[1:], _GRID)
    ]
    best = _best(problem, noise, np.vstack([variables, variables + moves]))
    return _slowed(problem, best, noise)


def _best(problem: Problem, noise: Noise, trials: Array) -> Array:
    trials = np.unique(np.clip(trials, *problem.bounds), axis=0)
    costs = [cost(noise, *each) for each in zip(problem.far_residuals(trials), trials, strict=True)]
    return np.asarray(trials[np.argmin(costs)])


def plausible(problem: Problem, variables: Array, slopes: Array, noise: Noise) -> Array:
    """Return rows of variables that trade lag for delay and fit about as well, the best first.

    A log of smooth motion shows the sum of the two far better than it shows either.
    """
    lag, delay = _second_of(problem, "motor_lag"), _second_of(problem, "motor_delay")
    if not (lag.any() and delay.any()):
        return variables[None]
    free = lag == 0

    trials = variables + np.outer(_TRADES, delay - lag)
    low, high = problem.bounds
    trials = trials[((trials >= low - 1e-9) & (trials <= high + 1e-9)).all(axis=1)].clip(low, high)
    free_slopes = slopes[:, free]
    for trial, residuals in zip(trials, problem.far_residuals(trials), strict=True):
        if np.isfinite(residuals).all():
            own = trial[free], problem.bounds[:, free]
            trial[free] += best_step(free_slopes, residuals, noise, *own, passes=2)[0]
    trials = np.vstack([variables, trials])
    costs = np.array(
        [cost(noise, *each) for each in zip(problem.far_residuals(trials), trials, strict=True)]
    )
    order = np.argsort(costs, kind="stable")
    return np.asarray(trials[order[costs[order] <= costs.min() + _PLAUSIBLE]])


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
