"""A Kalman filter for the state and for what the nominal model leaves out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import erfcx

from baselines.models.linear_model import NominalMotors
from baselines.models.scales import scales_of
from baselines.models.stages import Stage, Stages
from spine_gym import Task
from spine_gym.arrays import Array
from spine_gym.mechanics.kinematics import cable_lengths, frames
from spine_gym.tasks.tracking.noise import process_deviations
from spine_gym.tasks.tracking.observations import top_angles

_UNIFORM = 3**-0.5  # The standard deviation of a draw from ±1
# With the state measured, and with onboard sensors only. Each is a share of the robot's own scale,
# and was chosen on tuning seeds.
_CABLE_DRIFT = {"state": 0.5, "onboard": 0.1}  # Of the small length, per √s
_LOAD_DRIFT = 0.4  # Of the largest stated force, per √s
_LEAST_LOAD = {"state": 0.375, "onboard": 0.05}  # Of the mean tension: stands in for that force
_LOAD_ELSEWHERE = {"state": 1.0, "onboard": 0.01}  # The share that may act where no push does
_POSE_FLOOR, _RATE_FLOOR = 0.01, 1.0  # Of the small length: the simulator's own error in a step
_LEAST_RATE_NOISE, _LEAST_TENSION_NOISE = 5.0, 0.008  # Of the small length per s, and of tension


@dataclass(frozen=True)
class Drifts:
    """How quickly the filter lets its disturbances change. `drifts_for` derives them.

    Attributes:
        cable: Of a rest length's offset, in m/√s.
        load: Of the force on the top vertebra, in N/√s.
        timing: The expected error in a cable's c/k or its motor's lag, in s.
    """

    cable: float
    load: float
    timing: float


def drifts_for(task: Task) -> Drifts:
    scales, ranges, structure = scales_of(task), task.uncertainty, task.structure
    lag = (ranges.motor_lag[1] - ranges.motor_lag[0]) / 2
    damping = np.hypot(ranges.damping_spread, ranges.stiffness_spread)
    timing = _UNIFORM * np.hypot(lag, damping * np.mean(structure.damping / structure.stiffness))
    sensors = task.settings.sensors
    load = _LOAD_DRIFT * max(scales.disturbance, _LEAST_LOAD[sensors] * scales.tension)
    least_timing = task.dt / 2 if sensors == "state" else 0.0
    return Drifts(_CABLE_DRIFT[sensors] * scales.length, load, float(max(timing, least_timing)))


class Estimator:
    """Estimates the state from whatever the task's sensors read, along with these disturbances.

    - For each cable: an offset in its rest length, an error in its stiffness, and a timing error,
      which offsets it in proportion to its speed, as errors in damping and motor lag both do.
    - A generalised force on each vertebra: payload, errors in mass, and pushes.
    - Each load cell's gain, and the bias of the top vertebra's orientation.

    Their priors are the task's stated ranges. Call `update` once for each step, from the first.
    """

    def __init__(self, task: Task, stages: Stages, drifts: Drifts) -> None:
        self._task, self._stages, self._drifts = task, stages, drifts
        self._structure = structure = stages.structure
        self._scales, ranges = scales_of(task), task.uncertainty
        self._onboard = task.settings.sensors == "onboard"
        # The small length, and the angle that goes with it: 1 mm and 1 mrad on the stock spines
        self._unit = self._scales.length * np.where(structure.is_angle, 0.15 / structure.reach, 1.0)
        states, cables = 2 * len(structure.rest_pose), task.num_actions
        angles, spins = (np.arange(states)[part] for part in top_angles(structure))
        sizes = (
            *(states, cables, cables, cables, states // 2),
            *(
                cables * bool(ranges.tension_gain_error),
                len(angles) * bool(ranges.orientation_bias),
            ),
        )
        edges = np.cumsum((0, *sizes))
        parts = list(map(slice, edges[:-1], edges[1:]))
        self._state, self._offset, self._softness, self._timing, self._load = parts[:5]
        self._gain, self._bias = parts[5:]
        self._size = int(edges[-1])

        self._sensed = np.append(angles, spins) if self._onboard else np.arange(states)
        self._output = np.zeros((len(self._sensed) + cables, self._size))
        self._output[np.arange(len(self._sensed)), self._sensed] = 1.0
        biased = np.flatnonzero(np.isin(self._sensed, angles))
        self._output[biased, self._bias] = np.eye(len(angles), sizes[-1])
        self._noise, self._growth = self._sensor_variance(angles), self._growth_per_step()
        self.clock = -1

    @property
    def state(self) -> Array:
        return self._mean[self._state]

    @property
    def load(self) -> Array:
        return self._mean[self._load]

    def offsets(self, stage: Stage) -> Array:
        """The rest lengths at which the nominal cables would pull alike, less the motors'."""
        mean, stretch = self._mean, stage.tensions / self._structure.stiffness
        errors = mean[self._timing] * stage.speeds + mean[self._softness] * stretch
        return np.asarray(mean[self._offset] + errors - self._curvature)

    def advanced(self, state: Array, stage: Stage, start: Array, end: Array) -> Array:
        """The state after a stage in which the motors go from `start` to `end`."""
        offsets = self.offsets(stage) - stage.give
        inputs = np.concatenate((state, start + offsets, end + offsets, self.load, (1.0,)))
        return np.asarray(stage.transition.dot(inputs))

    def tensions(self, state: Array, stage: Stage, motors: Array) -> Array:
        """As if cables could push, so that a slack one's is negative."""
        pull = self._structure.stiffness * (motors + self.offsets(stage))
        return np.asarray(stage.tension_gradient.dot(state) + stage.tension_offset - pull)

    def update(self, readings: Any) -> None:
        """Take in one step's decoded observation."""
        self.clock += 1
        self._stages.move_to(self.clock)
        stage = self._stages[self.clock - 1]
        if self.clock == 0:
            self.motors = NominalMotors(self._task, readings.rest_lengths)
        start = self.motors.positions
        self.motors.advance(readings.rest_lengths)
        if self._onboard:
            self.motors.positions = readings.encoders
        try:
            if self.clock == 0 or not np.isfinite(self._mean).all():
                self._start(stage, readings)
            else:
                self._predict(stage, start, self.motors.positions)
            self._correct(stage, readings, self.motors.positions - start)
        except np.linalg.LinAlgError:
            self._mean[:] = np.nan  # The next step starts afresh.
            raise

    def _sensor_variance(self, angles: np.ndarray) -> Array:
        """Rates and tensions are never trusted fully. They respond within a step to errors in mass
        and damping, which the filter would take for disturbances, and a loop would oscillate."""
        ranges, structure, scales = self._task.uncertainty, self._structure, self._scales
        unit = self._unit
        poses = np.hypot(ranges.pose_noise, _POSE_FLOOR * unit)
        state = structure.state(poses, np.maximum(ranges.rate_noise, _LEAST_RATE_NOISE * unit)) ** 2
        state[angles] += ranges.orientation_noise**2
        backlash = structure.stiffness * ranges.backlash / 8
        tensions = np.hypot(
            max(ranges.tension_noise, _LEAST_TENSION_NOISE * scales.tension), backlash
        )
        return np.append(state[self._sensed], tensions**2)

    def _forces(self, step: int) -> tuple[Array, Array]:
        """Generalised forces, as columns: a newton along each axis at the top, and each weight."""
        structure, pose = self._task.structure, self._stages[step].pose
        slopes = frames(structure.dimension, pose, 1)[1]
        bodies, size = slopes.shape[:2]
        moments = (
            slopes.reshape(bodies, size, -1, structure.dimension + 1)
            @ structure.pseudo_inertia[:, None, :, -1:]
        )
        push = np.zeros((bodies * size, structure.dimension))
        push[-size:] = moments[-1, ..., 0] / structure.pseudo_inertia[-1, -1, -1]
        weights = np.eye(bodies)[:, None] * (moments[..., 0] @ structure.gravity[:, -1])[..., None]
        return push, weights.reshape(-1, bodies)

    def _growth_per_step(self) -> Array:
        structure, drifts, dt = self._structure, self._drifts, self._task.dt
        unit = self._unit
        growth = np.zeros(self._size)
        growth[self._state] = structure.state(_POSE_FLOOR * unit, _RATE_FLOOR * unit) ** 2
        growth[self._state] += process_deviations(structure, self._task.settings.process_noise) ** 2
        growth[self._offset] = drifts.cable**2 * dt
        growth[self._timing] = drifts.timing**2 * dt / 10
        anywhere = _LOAD_ELSEWHERE[self._task.settings.sensors]
        growth[self._load] = (anywhere * drifts.load * structure.lever) ** 2 * dt
        matrix = np.diag(growth)
        if self._onboard:  # Too little is sensed to look for a force where none can be.
            push = self._forces(0)[0] * drifts.load
            matrix[self._load, self._load] += push @ push.T * dt
        return matrix

    def _start(self, stage: Stage, readings: Any) -> None:
        """An episode starts in the plant's own equilibrium, which ties the state to its errors."""
        ranges, scales, structure = self._task.uncertainty, self._scales, self._structure
        deviations = np.zeros(self._size)
        deviations[self._offset] = np.hypot(
            _UNIFORM * ranges.calibration_error, 0.1 * scales.length
        )
        deviations[self._softness] = _UNIFORM * ranges.stiffness_spread
        deviations[self._timing] = self._drifts.timing
        deviations[self._gain] = _UNIFORM * ranges.tension_gain_error
        deviations[self._bias] = ranges.orientation_bias
        covariance = np.diag(deviations**2) + self._growth
        push, weights = self._forces(self.clock)
        payload = push @ structure.gravity[:, -1] * (ranges.payload[1] - ranges.payload[0]) / 2
        loads = _UNIFORM * np.column_stack([weights * ranges.mass_spread, payload])
        covariance[self._load, self._load] += loads @ loads.T
        self._mean, self._curvature = np.zeros(self._size), np.zeros_like(stage.lengths)
        self._slack = np.zeros_like(stage.lengths)
        if self._onboard:
            rows, size = self._rows(stage._replace(speeds=0 * stage.speeds)), len(self.state)
            settling = np.linalg.pinv(np.eye(size) - rows[:, self._state], 1e-9)
            rows[:, self._state] = 0.0
            spread = np.vstack([settling @ rows, np.eye(self._size)[size:]])
            covariance = spread @ covariance @ spread.T + self._growth
            here, motors = structure.state(stage.pose), self.motors.positions
            self._mean[self._state] = here + settling @ (
                self.advanced(here, stage, motors, motors) - here
            )
        else:
            self._mean[self._state] = readings.state
            covariance[self._state, self._state] *= 1e6
        self._covariance = covariance

    def _rows(self, stage: Stage) -> Array:
        """The derivative of the next state with respect to everything that is estimated."""
        size, count = len(self.state), len(stage.lengths)
        matrix, rows = stage.transition, np.zeros((size, self._size))
        cables = matrix[:, size : size + count] + matrix[:, size + count : size + 2 * count]
        rows[:, self._state], rows[:, self._load] = (
            matrix[:, :size],
            matrix[:, size + 2 * count : -1],
        )
        rows[:, self._offset], rows[:, self._timing] = cables, cables * stage.speeds
        rows[:, self._softness] = cables * (stage.tensions / self._structure.stiffness)
        return rows

    def _predict(self, stage: Stage, start: Array, end: Array) -> None:
        covariance, rows = self._covariance, self._rows(stage)
        self._mean[self._state] = self.advanced(
            self.state, stage, start - self._slack, end - self._slack
        )
        moved = rows.dot(covariance)
        own = moved.dot(rows.T)
        covariance[self._state], covariance[:, self._state] = moved, moved.T
        covariance[self._state, self._state] = (own + own.T) / 2
        covariance += self._growth

    def _correct(self, stage: Stage, readings: Any, moves: Array) -> None:
        structure, mean, count = self._structure, self._mean, len(self._sensed)
        stiffness, motors, ranges = (
            structure.stiffness,
            self.motors.positions,
            self._task.uncertainty,
        )
        state = self.state if self._onboard else readings.state
        pose = state[structure.pose_index]
        straight = stage.lengths + (pose - stage.pose).dot(stage.gradient)
        self._curvature = cable_lengths(structure, pose) - straight

        output, noise, cables = (
            self._output,
            self._noise.copy(),
            np.arange(count, len(self._output)),
        )
        own = np.arange(len(cables))
        output[count:, self._state] = stage.tension_gradient
        output[cables, self._offset.start + own] = -stiffness
        output[cables, self._softness.start + own] = -stage.tensions
        output[cables, self._timing.start + own] = -stiffness * stage.speeds
        predicted = self.tensions(self.state, stage, motors)
        if ranges.tension_gain_error:
            output[cables, self._gain.start + own] = readings.tensions
            predicted += mean[self._gain] * readings.tensions
        # Away from the planned tension and motion, errors in stiffness and lag show as noise.
        noise[count:] += (
            _UNIFORM * ranges.stiffness_spread * (readings.tensions - stage.tensions)
        ) ** 2
        if not self._onboard:
            unplanned = moves / self._task.dt - stage.speeds
            noise[count:] += (stiffness * self.motors.lag_error * unplanned) ** 2
        sensed = np.append(readings.orientation, readings.angular_rate) if self._onboard else state
        surprise = np.append(sensed - output[:count].dot(mean), readings.tensions - predicted)

        shared = output.dot(self._covariance)
        expected = shared.dot(output.T)
        slack = count + np.flatnonzero(
            readings.tensions <= 2 * ranges.tension_noise + 1e-5 * self._scales.tension
        )
        if len(slack):
            variance = expected[slack, slack] + noise[slack]
            surprise[slack], extra = _at_most(surprise[slack], variance)
            noise[slack] += extra
        root, failed = dpotrf(expected + np.diag(noise), lower=True)
        if failed:
            raise np.linalg.LinAlgError("the filter's covariance is not positive")
        whitening = dtrtri(root, lower=True)[0]
        whitened = whitening.dot(shared)
        mean += whitening.dot(surprise).dot(whitened)
        self._covariance -= whitened.T.dot(whitened)
        if self.motors.ramps:  # Until its motor takes the slack up, a cable does not push.
            self._slack = np.maximum(-self.tensions(self.state, stage, motors), 0.0) / stiffness


def _at_most(surprise: Array, variance: Array) -> tuple[Array, Array]:
    """A slack cable's reading only bounds its stretch. Returns the surprise and the added noise of
    an ordinary reading that would leave the same mean and variance."""
    deviation = np.sqrt(variance)
    bound = np.clip(surprise / deviation, -1e3, 5.0)
    ratio = np.sqrt(2 / np.pi) / erfcx(-bound / np.sqrt(2))
    shrink = np.clip(ratio * (ratio + bound), 1e-9, 1.0)
    return -deviation * ratio / shrink, variance * (1 / shrink - 1)
