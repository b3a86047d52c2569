"""A Kalman filter for the state and for what the nominal model leaves out."""

import numpy as np
from scipy.linalg.lapack import dposv

from baselines.mpc.id_stages import Stage
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.structure import structure_of
from spine_gym.tasks.tracking.noise import process_deviations
from spine_gym.tasks.tracking.observations import Measurement

# Standard deviations that keep the filter well posed when the sensors are perfect. They are of
# the size of the simulator's own error over a step.
_POSE_FLOOR, _RATE_FLOOR = 1e-5, 1e-3
# Rates and tensions are never trusted more than this. They respond within a step to errors in mass
# and damping, which the filter would take for disturbances, and the loop would then oscillate.
_LEAST_RATE_NOISE, _LEAST_TENSION_NOISE = 5e-3, 0.1
_PRIOR_TIME = 10.0  # s: at the start, a disturbance is as uncertain as after this much drift


class Estimator:
    """Estimates the state, and three disturbances, from poses, rates and tensions.

    - An offset on each rest length: calibration and stiffness errors, and slack.
    - A timing error on each cable, which offsets its rest length in proportion to its speed: errors
      in damping and in motor lag both look like this.
    - A generalised force on each vertebra: payload, mass errors and pushes.
    """

    def __init__(
        self, task: Task, state: Array, cable_drift: float, load_drift: float, timing_error: float
    ) -> None:
        structure, noise = structure_of(task.spine), task.uncertainty
        self._stiffness = structure.stiffness
        states, cables = len(state), np.ones_like(structure.stiffness)
        edges = np.cumsum([0, states, len(cables), len(cables), len(structure.lever)])
        self._state, self._offset, self._timing, self._load = map(slice, edges[:-1], edges[1:])
        poses = np.ones_like(structure.lever)
        floor = structure.state(_POSE_FLOOR * poses, _RATE_FLOOR)
        rate_noise = max(noise.rate_noise, _LEAST_RATE_NOISE)
        sensors = structure.state(noise.pose_noise * poses, rate_noise)
        self._sensor_variance = np.append(
            floor**2 + sensors**2, max(noise.tension_noise, _LEAST_TENSION_NOISE) ** 2 * cables
        )
        timing_drift = timing_error / np.sqrt(_PRIOR_TIME)
        drift = np.r_[cable_drift * cables, timing_drift * cables, load_drift * structure.lever]
        self._growth = np.append(
            floor**2 + process_deviations(structure, task.settings.process_noise) ** 2,
            drift**2 * task.dt,
        )
        self._mean = np.append(state, np.zeros(len(drift)))
        self._covariance = np.diag(np.append(np.ones(states), drift**2 * _PRIOR_TIME))

    @property
    def state(self) -> Array:
        return self._mean[self._state]

    @property
    def load(self) -> Array:
        return self._mean[self._load]

    def offsets(self, stage: Stage) -> Array:
        """The true rest lengths less the motors' nominal positions, during a stage."""
        return self._mean[self._offset] + self._mean[self._timing] * stage.speeds

    def advanced(self, state: Array, stage: Stage, start: Array, end: Array) -> Array:
        """The state after a stage in which the motors go from `start` to `end`."""
        model, offsets = stage.model, self.offsets(stage)
        cables = model.start_matrix @ (start + offsets) + model.end_matrix @ (end + offsets)
        return model.state_matrix @ state + cables + model.load_matrix @ self.load + model.offset

    def tensions(self, state: Array, stage: Stage, motors: Array) -> Array:
        rest_lengths = motors + self.offsets(stage)
        return (
            stage.tension_gradient @ state + stage.tension_offset - self._stiffness * rest_lengths
        )

    def predict(self, stage: Stage, start: Array, end: Array) -> None:
        model, covariance = stage.model, self._covariance
        self._mean[self._state] = self.advanced(self.state, stage, start, end)
        cables = model.start_matrix + model.end_matrix
        rows = np.hstack([model.state_matrix, cables, cables * stage.speeds, model.load_matrix])
        covariance[self._state] = rows @ covariance
        covariance[:, self._state] = covariance @ rows.T
        covariance.flat[:: len(covariance) + 1] += self._growth

    def correct(self, stage: Stage, motors: Array, measured: Measurement) -> None:
        output = np.eye(len(self._sensor_variance), len(self._mean))
        tensions = output[self._state.stop :]
        tensions[:, self._state] = stage.tension_gradient
        tensions[:, self._offset] = np.diag(-self._stiffness)
        tensions[:, self._timing] = np.diag(-self._stiffness * stage.speeds)
        surprise = np.append(
            measured.state - self.state,
            measured.tensions - self.tensions(self.state, stage, motors),
        )
        shared = output @ self._covariance
        _, gain, failed = dposv(shared @ output.T + np.diag(self._sensor_variance), shared)
        if failed:
            raise np.linalg.LinAlgError("the filter's covariance is not positive")
        self._mean += surprise @ gain
        covariance = self._covariance - shared.T @ gain
        self._covariance = (covariance + covariance.T) / 2
