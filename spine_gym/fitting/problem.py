"""The least-squares problem of a fit. Its variables are in prior deviations.

The search runs on a long step of the backward Euler method, with a trial in each lane.
What that step gets wrong is measured at the usual step in each round, and is taken off.
"""

import math
from contextlib import suppress

import numpy as np

from spine_gym.arrays import Array
from spine_gym.engine.schemes import Scheme, cheapest_scheme
from spine_gym.errors import InputError
from spine_gym.files.log_file import Log
from spine_gym.fitting.gaps import resolution
from spine_gym.fitting.noise import Noise
from spine_gym.fitting.parameters import Parameter, load_cell_gains, with_values
from spine_gym.fitting.playback import DivergedError, play, usual_step
from spine_gym.mechanics.qp import solve_qp
from spine_gym.mechanics.screening import wrapped
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of

MOST_SAMPLES = 200_000  # A log with more is thinned evenly.
_SLOW_SAMPLES = 0.08  # s. Samples that are further apart show nothing of the coarse step's error.
_RINGING_STEP = (
    2e-3  # s. A spine that needs shorter coarse steps rings, which long ones would damp.
)
_STIFFEST = 2.0  # Of a trial's cables, per unit mass, against those at the start
_NUDGE = 0.02  # Of a prior deviation: the step of a finite difference


class Problem:
    """The logs' samples as one row of numbers, and the model's misses of them."""

    def __init__(
        self, spine: Spine, logs: list[Log], parameters: list[Parameter], threads: int
    ) -> None:
        self.spine, self.parameters, self._logs = spine, parameters, logs
        self._structure = structure = structure_of(spine)
        stride = math.ceil(sum((~np.isnan(log.readings)).sum() for log in logs) / MOST_SAMPLES)
        is_read = [~np.isnan(log.readings) for log in logs]
        self._used = [own & ((own.cumsum(axis=0) - 1) % stride == 0) for own in is_read]
        self._channels = np.concatenate([np.nonzero(used)[1] for used in self._used])
        self._kinds = np.append(structure.is_angle, np.full(spine.num_cables, 2)).astype(int)
        self._floors, self._threads = resolution(structure), threads
        self.bounds = np.array([parameter.bounds for parameter in parameters]).T
        self.has_only_poses = all(np.isnan(log.tensions).all() for log in logs)
        if self.has_only_poses:
            # Poses cannot tell a late camera from late motors, and a controller must allow for the
            # second. So the camera is then blamed only for poses that come before their commands.
            self.bounds[1, [each.kind == "camera_delay" for each in parameters]] = 0.0
        rows = (log.clock[read.any(axis=1)] for log, read in zip(logs, is_read, strict=True))
        intervals = np.concatenate([np.diff(np.unique(times)) for times in rows])
        self._interval = float(np.median(intervals)) if len(intervals) else 0.2
        self._seen = self._samples([log.readings for log in logs])
        self._is_angle = self._kinds[self._channels] == 1
        self._defect: Array | float = 0.0
        step, scheme = usual_step(spine, "coarse")
        self._is_backward_euler = scheme.implicit and step >= _RINGING_STEP

    def noise(self, residuals: Array) -> Noise:
        return Noise.of(residuals, self._channels, self._kinds, self._floors)

    def residuals(self, trials: Array) -> Array:
        """Return a row for each row of variables. It is infinite if that cannot be simulated."""
        quick = float(np.clip(self._interval / 8, 0.005, 0.025))
        if self._is_backward_euler:
            return self._played(trials, quick, Scheme(1, True), quick) + self._defect
        return self._played(trials, quick, self._cheapest(quick)) + self._defect

    def far_residuals(self, trials: Array) -> Array:
        """As `residuals`, for trials with other timing.

        The backward Euler method has a lag of its own, whose error moves with the timing.
        """
        if self._interval > _SLOW_SAMPLES or not self._is_backward_euler:
            return self.residuals(trials)
        spine = with_values(self.spine, self.parameters, trials[0])
        return self._played(trials, *usual_step(spine))

    def recalibrate(self, variables: Array) -> Array:
        """Make `residuals` exact at these variables, and return them there."""
        spine = with_values(self.spine, self.parameters, variables)
        accuracy = "coarse" if self._interval > _SLOW_SAMPLES else "default"
        exact = self._played(variables[None], *usual_step(spine, accuracy))[0]
        self._defect = self._defect + exact - self.residuals(variables[None])[0]
        return np.asarray(exact)

    def slopes(self, variables: Array) -> Array:
        """Return the derivatives (samples, parameters) of the model's readings."""
        nudges = np.where(variables + _NUDGE <= self.bounds[1], _NUDGE, -_NUDGE)
        found = self.residuals(np.vstack([variables, variables + np.diag(nudges)]))
        if not np.isfinite(found).all():
            raise DivergedError("a trial of the fit has diverged.")
        return np.asarray((found[0] - found[1:]).T / nudges)

    def typical_gap(self, replays: list[Log]) -> float:
        """Return the geometric mean of the samples' noise, which no outlier can sway."""
        residuals = self._misses(self._samples([each.readings for each in replays]))
        return float(np.exp(np.log(self.noise(residuals).deviations).mean()))

    def _cheapest(self, step: float) -> Scheme:
        return cheapest_scheme(self.spine, step, "coarse", _STIFFEST)

    def _played(self, trials: Array, step: float, scheme: Scheme, softened: float = 0.0) -> Array:
        residuals, spines = np.full((len(trials), len(self._seen)), np.inf), {}
        for index, trial in enumerate(trials):
            with suppress(InputError):
                spools_of(spine := with_values(self.spine, self.parameters, trial))
                spines[index] = spine
        size = 64 * self._threads  # This bounds the memory.
        for rows in (list(spines)[start : start + size] for start in range(0, len(spines), size)):
            group = [spines[row] for row in rows]
            with np.errstate(invalid="ignore", over="ignore"):
                played = [
                    play(group, log, step, scheme, softened, self._threads) for log in self._logs
                ]
                gains = np.array(
                    [load_cell_gains(self.spine, self.parameters, trials[row]) for row in rows]
                )
                for readings in played:
                    readings[..., -self.spine.num_cables :] *= gains[:, None]
                residuals[rows] = self._misses(self._samples(played))
        return np.where(np.isfinite(residuals), residuals, np.inf)

    def _samples(self, readings: list[Array]) -> Array:
        return np.concatenate(
            [own[..., used] for own, used in zip(readings, self._used, strict=True)], -1
        )

    def _misses(self, samples: Array) -> Array:
        return np.where(self._is_angle, wrapped(self._seen - samples), self._seen - samples)


def cost(noise: Noise, residuals: Array, variables: Array) -> float:
    """Return minus the logarithm of the posterior, less a constant."""
    return noise.cost(residuals) + float(variables @ variables) / 2


def best_step(
    slopes: Array, residuals: Array, noise: Noise, variables: Array, bounds: Array, passes: int = 4
) -> tuple[Array, Array]:
    """Return the best step on the linearised problem, and the variables' standard deviations.

    The samples' weights depend on the step, as they set outliers aside. Each pass renews them.
    """
    step, prior = np.zeros(len(variables)), np.eye(len(variables))
    for _ in range(passes):
        roots = np.sqrt(noise.weights(residuals - slopes @ step))
        weighted = slopes * roots[:, None]
        evidence = weighted.T @ weighted
        scale = np.sqrt(np.diag(evidence + prior))  # The solver's tolerances suit a unit diagonal.
        hessian = (evidence + prior) / np.outer(scale, scale)
        gradient = (variables - (roots * residuals) @ weighted) / scale
        low, high = (bounds - variables) * scale
        found = solve_qp(hessian, gradient, np.zeros((0, len(scale))), low, high)
        if found is None:
            raise DivergedError("a step of the fit could not be solved.")
        step = np.clip(found, low, high) / scale
    # Weights that guard against outliers waste about a fifth of the evidence of normal noise.
    return step, np.sqrt(np.diag(np.linalg.inv(0.8 * evidence + prior)))
