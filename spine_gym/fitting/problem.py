"""The least-squares problem of a fit. Its variables are in prior deviations.

The residuals come from the simulator at its usual step. Their derivatives take one run for each
value, so they come from a much longer step of an implicit integrator. That costs a little
efficiency, and it does not bias the result.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from spine_gym.arrays import Array
from spine_gym.errors import InputError
from spine_gym.files.log_file import Log
from spine_gym.fitting.noise import Noise
from spine_gym.fitting.parameters import Parameter, with_values
from spine_gym.fitting.playback import Player, misses
from spine_gym.mechanics.camera import seen_by_camera
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.integrator import Integrator, choose_integrator

MOST_SAMPLES = 200_000  # A log with more is thinned evenly.
_NUDGE = 0.02  # Of a prior deviation: the step of a finite difference


class Problem:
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
        self.has_only_poses = all(np.isnan(log.tensions).all() for log in logs)
        if self.has_only_poses:
            # Poses cannot tell a late camera from late motors, and a controller must allow for the
            # second. So the camera is then blamed only for poses that come before their commands.
            self.bounds[1, [each.kind == "camera_delay" for each in parameters]] = 0.0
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
            if self.parameters[index].kind not in ("camera_position", "camera_angles"):
                own = [self._quick.play(other, log) for log in self._logs]
            return np.asarray((here - self._misses(other, own)) / nudge)

        return np.column_stack(list(pool.map(column, range(len(variables)))))

    def quick_residuals(self, variables: Array) -> Array:
        spine = with_values(self.spine, self.parameters, variables)
        return self._misses(spine, [self._quick.play(spine, log) for log in self._logs])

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


def cost(noise: Noise, residuals: Array, variables: Array) -> float:
    """Return minus the logarithm of the posterior, less a constant."""
    return noise.cost(residuals) + float(variables @ variables) / 2


def best_step(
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
