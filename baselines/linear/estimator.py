"""A Kalman filter for the state and for what the nominal model leaves out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import erfcx

from baselines.linear.linear_model import NominalMotors
from baselines.linear.scales import UNIFORM_DEVIATION, scales_of
from baselines.linear.stages import Stage, Stages, Transition
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.compiled import all_finite
from spine_gym.mechanics.kinematics import cable_lengths, frames
from spine_gym.tasks.tracking.noise import process_deviations
from spine_gym.tasks.tracking.observations import top_angles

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
    timing = UNIFORM_DEVIATION * np.hypot(
        lag, damping * np.mean(structure.damping / structure.stiffness)
    )
    sensors = task.settings.sensors
    load = _LOAD_DRIFT * max(scales.disturbance, _LEAST_LOAD[sensors] * scales.tension)
    least_timing = task.dt / 2 if sensors == "state" else 0.0
    return Drifts(_CABLE_DRIFT[sensors] * scales.length, load, float(max(timing, least_timing)))


class Blocks(NamedTuple):
    """Where each estimated quantity is in the filter's mean. C counts cables, and Q poses."""

    state: slice  # 2Q
    offset: slice  # C, in m: of each rest length
    softness: slice  # C: the share of each cable's stiffness that is missing
    timing: slice  # C, in s
    load: slice  # Q, in N and N m
    gain: slice  # C, or none: of each load cell
    bias: slice  # One for each of the top vertebra's angles, or none, in rad

    @classmethod
    def of_sizes(cls, **sizes: int) -> "Blocks":
        ends = np.cumsum([sizes[name] for name in cls._fields]).tolist()
        return cls(*map(slice, [0, *ends], ends))

    @property
    def size(self) -> int:
        return int(self[-1].stop)


class Estimator:
    """Estimates the state from whatever the task's sensors read, along with these disturbances.

    - For each cable: an offset in its rest length, an error in its stiffness, and a timing error,
      which offsets it in proportion to its speed, as errors in damping and motor lag both do.
    - A generalised force on each vertebra: payload, errors in mass, and pushes.
    - Each load cell's gain, and the bias of the top vertebra's orientation.

    Their priors are the task's stated ranges. Call `update` once for each step, from the first.
    A reading that is NaN is left out of that step's correction, and a tension of zero tells only
    that the cable is not stretched. Rates and tensions are never trusted fully, since errors in
    mass and damping would then look like disturbances.
    """

    def __init__(self, task: Task, stages: Stages, drifts: Drifts) -> None:
        self._task, self._stages, self._drifts = task, stages, drifts
        self._structure = structure = stages.structure
        self._scales, ranges = scales_of(task), task.uncertainty
        self._onboard = task.settings.sensors == "onboard"
        # The small length, and the angle that goes with it: 1 mm and 1 mrad on the stock spines
        self._unit = self._scales.length * np.where(structure.is_angle, 0.15 / structure.reach, 1.0)
        states, cables = 2 * len(structure.rest_pose), task.spine.num_cables
        self._lengths = task.spools.true_lengths
        angles, spins = (np.arange(states)[part] for part in top_angles(structure))
        self._at = Blocks.of_sizes(
            state=states,
            offset=cables,
            softness=cables,
            timing=cables,
            load=states // 2,
            gain=cables if ranges.tension_gain_error else 0,
            bias=len(angles) if ranges.orientation_bias else 0,
        )

        self._sensed = np.append(angles, spins) if self._onboard else np.arange(states)
        self._output = np.zeros((len(self._sensed) + cables, self._at.size))
        self._output[np.arange(len(self._sensed)), self._sensed] = 1.0
        biased = np.flatnonzero(np.isin(self._sensed, angles))
        if ranges.orientation_bias:
            self._output[biased, self._at.bias] = np.eye(len(angles))
        self._noise, self._growth = self._sensor_variance(angles), self._growth_per_step()
        self.clock = -1

    @property
    def state(self) -> Array:
        return self._mean[self._at.state]

    @property
    def load(self) -> Array:
        return self._mean[self._at.load]

    def offsets(self, stage: Stage) -> Array:
        """The rest lengths at which the nominal cables would pull alike, less the motors'."""
        mean, stretch = self._mean, stage.tensions / self._structure.stiffness
        errors = mean[self._at.timing] * stage.speeds + mean[self._at.softness] * stretch
        return np.asarray(mean[self._at.offset] + errors - self._curvature)

    def advanced(
        self, state: Array, stage: Stage, start: Array, end: Array, slack: Array | float = 0.0
    ) -> Array:
        """The state after a stage in which the motors go from `start` to `end`."""
        offsets = self.offsets(stage) - stage.give
        start, end = self._lengths(start) - slack, self._lengths(end) - slack
        inputs = np.concatenate((state, start + offsets, end + offsets, self.load, (1.0,)))
        return np.asarray(stage.transition.dot(inputs))

    def tensions(self, state: Array, stage: Stage, motors: Array) -> Array:
        """As if cables could push, so that a slack one's is negative."""
        pull = self._structure.stiffness * (self._lengths(motors) + self.offsets(stage))
        return np.asarray(stage.tension_gradient.dot(state) + stage.tension_offset - pull)

    def follow(self, reference: Reference, shift: int) -> None:
        """Go on along another reference, whose steps count from `shift` steps later."""
        self._stages.follow(reference)
        self.clock -= shift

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
            self.motors.positions = _filled(readings.encoders, self.motors.positions)
        try:
            if self.clock == 0 or not np.isfinite(self._mean).all():
                self._start(stage, readings)
            else:
                self._predict(stage, start, self.motors.positions)
            moves = self._lengths(self.motors.positions) - self._lengths(start)
            self._correct(stage, readings, moves)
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
        growth = np.zeros(self._at.size)
        growth[self._at.state] = structure.state(_POSE_FLOOR * unit, _RATE_FLOOR * unit) ** 2
        growth[self._at.state] += (
            process_deviations(structure, self._task.settings.process_noise) ** 2
        )
        growth[self._at.offset] = drifts.cable**2 * dt
        growth[self._at.timing] = drifts.timing**2 * dt / 10
        anywhere = _LOAD_ELSEWHERE[self._task.settings.sensors]
        growth[self._at.load] = (anywhere * drifts.load * structure.lever) ** 2 * dt
        matrix = np.diag(growth)
        if self._onboard:  # Too little is sensed to look for a force where none can be.
            push = self._forces(0)[0] * drifts.load
            matrix[self._at.load, self._at.load] += push @ push.T * dt
        return matrix

    def _start(self, stage: Stage, readings: Any) -> None:
        """An episode starts in the plant's own equilibrium, which ties the state to its errors."""
        ranges, scales, structure = self._task.uncertainty, self._scales, self._structure
        deviations = np.zeros(self._at.size)
        deviations[self._at.offset] = np.hypot(
            UNIFORM_DEVIATION * ranges.calibration_error, 0.1 * scales.length
        )
        deviations[self._at.softness] = UNIFORM_DEVIATION * ranges.stiffness_spread
        deviations[self._at.timing] = self._drifts.timing
        deviations[self._at.gain] = UNIFORM_DEVIATION * ranges.tension_gain_error
        deviations[self._at.bias] = ranges.orientation_bias
        covariance = np.diag(deviations**2) + self._growth
        push, weights = self._forces(self.clock)
        payload = push @ structure.gravity[:, -1] * (ranges.payload[1] - ranges.payload[0]) / 2
        loads = UNIFORM_DEVIATION * np.column_stack([weights * ranges.mass_spread, payload])
        covariance[self._at.load, self._at.load] += loads @ loads.T
        self._mean, self._curvature = np.zeros(self._at.size), np.zeros_like(stage.lengths)
        self._slack = np.zeros_like(stage.lengths)
        if self._onboard:
            rows, size = self._rows(stage._replace(speeds=0 * stage.speeds)), len(self.state)
            settling = np.linalg.pinv(np.eye(size) - rows[:, self._at.state], 1e-9)
            rows[:, self._at.state] = 0.0
            spread = np.vstack([settling @ rows, np.eye(self._at.size)[size:]])
            covariance = spread @ covariance @ spread.T + self._growth
            here, motors = structure.state(stage.pose), self.motors.positions
            self._mean[self._at.state] = here + settling @ (
                self.advanced(here, stage, motors, motors) - here
            )
        else:
            self._mean[self._at.state] = _filled(readings.state, structure.state(stage.pose))
            covariance[self._at.state, self._at.state] *= 1e6
        self._covariance = covariance

    def _rows(self, stage: Stage) -> Array:
        """The derivative of the next state with respect to everything that is estimated."""
        step, at = Transition.of(stage), self._at
        rows, cables = np.zeros((len(self.state), at.size)), step.by_start + step.by_end
        rows[:, at.state], rows[:, at.load] = step.by_state, step.by_load
        rows[:, at.offset], rows[:, at.timing] = cables, cables * stage.speeds
        rows[:, at.softness] = cables * (stage.tensions / self._structure.stiffness)
        return rows

    def _predict(self, stage: Stage, start: Array, end: Array) -> None:
        covariance, rows = self._covariance, self._rows(stage)
        self._mean[self._at.state] = self.advanced(self.state, stage, start, end, self._slack)
        moved = rows.dot(covariance)
        own = moved.dot(rows.T)
        covariance[self._at.state], covariance[:, self._at.state] = moved, moved.T
        covariance[self._at.state, self._at.state] = (own + own.T) / 2
        covariance += self._growth

    def _correct(self, stage: Stage, readings: Any, moves: Array) -> None:
        structure, mean, count = self._structure, self._mean, len(self._sensed)
        stiffness, motors, ranges = (
            structure.stiffness,
            self.motors.positions,
            self._task.uncertainty,
        )
        state = self.state if self._onboard else _filled(readings.state, self.state)
        tensions = _filled(readings.tensions, stage.tensions)
        pose = state[structure.pose_index]
        straight = stage.lengths + (pose - stage.pose).dot(stage.gradient)
        self._curvature = cable_lengths(structure, pose) - straight

        output, noise, at = self._output, self._noise.copy(), self._at
        by_cable = output[count:]  # The rows of the load cells
        by_cable[:, at.state] = stage.tension_gradient
        np.fill_diagonal(by_cable[:, at.offset], -stiffness)
        np.fill_diagonal(by_cable[:, at.softness], -stage.tensions)
        np.fill_diagonal(by_cable[:, at.timing], -stiffness * stage.speeds)
        predicted = self.tensions(self.state, stage, motors)
        if ranges.tension_gain_error:
            np.fill_diagonal(by_cable[:, at.gain], tensions)
            predicted += mean[at.gain] * tensions
        # Away from the planned tension and motion, errors in stiffness and lag show as noise.
        noise[count:] += (
            UNIFORM_DEVIATION * ranges.stiffness_spread * (tensions - stage.tensions)
        ) ** 2
        if not self._onboard:
            unplanned = moves / self._task.dt - stage.speeds
            noise[count:] += (stiffness * self.motors.lag_error * unplanned) ** 2
        sensed = (
            np.append(readings.orientation, readings.angular_rate)
            if self._onboard
            else readings.state
        )
        surprise = np.append(sensed - output[:count].dot(mean), readings.tensions - predicted)
        if not all_finite(surprise):  # A reading whose row is zero tells the filter nothing.
            is_read = np.isfinite(surprise)
            output, surprise = output * is_read[:, None], np.where(is_read, surprise, 0.0)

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


def _filled(readings: Array, expected: Array) -> Array:
    return readings if all_finite(readings) else np.where(np.isnan(readings), expected, readings)


def _at_most(surprise: Array, variance: Array) -> tuple[Array, Array]:
    """A slack cable's reading only bounds its stretch. Returns the surprise and the added noise of
    an ordinary reading that would leave the same mean and variance."""
    deviation = np.sqrt(variance)
    bound = np.clip(surprise / deviation, -1e3, 5.0)
    ratio = np.sqrt(2 / np.pi) / erfcx(-bound / np.sqrt(2))
    shrink = np.clip(ratio * (ratio + bound), 1e-9, 1.0)
    return -deviation * ratio / shrink, variance * (1 / shrink - 1)
