"""An extended Kalman filter for a fixed spine's state and its hidden plant.

Its derivatives are finite differences, each in one lane of the compiled engine.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from baselines.linear.linear_model import ramps
from baselines.linear.scales import UNIFORM_DEVIATION, scales_of
from baselines.planning.priors import estimate_blocks
from spine_gym import Task
from spine_gym.arrays import AnyArray, Array
from spine_gym.engine.batch import RobotBatch
from spine_gym.engine.schemes import cheapest_scheme
from spine_gym.mechanics.bodies import BALL_ROWS, bodies_of, motions_of, states_of, write_bodies
from spine_gym.tasks.layout import Decoded
from spine_gym.tasks.sensing import SensorMap

_PLANAR = [0, 2, 4, 6, 8, 10]  # Of a body's twelve motions, those that a planar spine has
_SIMULATED = ("state", "motion", "tensions", "ball")  # The quantities whose readings it takes in
# An episode's first equilibrium is found in these steps, which each keep a share of the velocity.
_SETTLING_STEPS = 40
_KEPT = 0.7
_MOST_DEVIATIONS = 2.0  # Of its prior: how far the estimate of a share may go
_LATER_STEPS = 2  # A reading is still used if it is this much older than its sensor states.
_BREAK_EVIDENCE = 40.0  # The fall in chi-squared that a broken cable must explain


class PlantEstimator:
    """Estimates these blocks of one vector, whose priors are the task's stated ranges.

    - state: each body's origin, rotation vector, velocity and angular velocity, any ball's position
      and velocity, and what each late sensor would have read after each of the last few steps;
    - offset, stiffness and damping: each cable's error, the last two as shares;
    - mass: each body's error, as a share; payload, in kg; and push, in N, which fades;
    - ball: the errors of its mass, and of its contacts' stiffness and damping, as shares;
    - gain and bias: the errors of the load cells and of the top vertebra's orientation.

    Each cable of which the task says that it may break is also tried as cut.

    Args:
        drift: Scales how quickly the estimates of the cables may change.
        load_drift: Likewise for the push and the payload.
    """

    def __init__(self, task: Task, drift: float, load_drift: float) -> None:
        self._task = task
        structure = task.structure
        ranges = task.uncertainty
        scales = scales_of(task)
        spine = task.spine
        cables = task.spine.num_cables
        size = scales.length
        self._scheme = cheapest_scheme(spine, task.dt, margin=ranges.stiffest, ball=task.ball)
        self._masses = np.array([body.mass for body in spine.vertebrae], dtype=float)
        self._axes = _PLANAR if spine.dimension == 2 else list(range(12))
        self._fading = np.exp(-task.dt / ranges.push_duration)
        kinds = np.repeat([1.0, 1 / structure.reach, 20.0, 20 / structure.reach], 3)[self._axes]
        self._sensors = {
            name: sensor
            for name, sensor in task.sensors().items()
            if sensor.quantity in _SIMULATED and not sensor.less_target
        }
        self._sensor_map = SensorMap(self._sensors)
        self._tension_floor = 0.008 * scales.tension + structure.stiffness * ranges.backlash / 8
        noise = self._sensor_noise(size)
        self._noise = self._sensor_map.stacked(noise)
        # For each reading, the cable whose tension it is, or -1
        no_cables = {quantity: np.full(len(values), -1) for quantity, values in noise.items()}
        self._cable_read = self._sensor_map.stacked(no_cables | {"tensions": np.arange(cables)})
        self._cells = self._cable_read[self._cable_read >= 0]
        lates = [sensor.late for sensor in self._sensors.values() for _ in sensor.entries]
        self._late_rows = np.flatnonzero(list(map(bool, lates)))
        self._lates = list(filter(None, lates))
        depth = max((round(late.least / task.dt) + _LATER_STEPS for late in self._lates), default=0)
        unit = np.tile(size * kinds, spine.num_vertebrae)
        unit = np.append(unit, np.repeat([size, 20 * size], 3) if task.ball else [])
        self._motions = len(unit)  # The readings of the past follow them.
        unit = np.append(unit, np.tile(self._noise[self._late_rows], depth))
        blocks = estimate_blocks(task, unit, len(self._cells), drift, load_drift)
        ends = np.cumsum([block.size for block in blocks.values()])
        self._at = {
            name: slice(end - block.size, end)
            for (name, block), end in zip(blocks.items(), ends, strict=True)
        }
        self._prior, self._growth, self._nudges = (
            np.concatenate([np.broadcast_to(getattr(b, part), b.size) for b in blocks.values()])
            for part in ("prior", "growth", "nudge")
        )
        self._bounds = np.full(len(self._prior), np.inf)
        for name in ("stiffness", "damping", "mass", "ball"):
            self._bounds[self._at[name]] = _MOST_DEVIATIONS * self._prior[self._at[name]]
        lag_error = 0.0
        if not task.field_of("encoders"):
            lag_error = UNIFORM_DEVIATION * np.ptp(ranges.motor_lag) / 2
        self._tension_doubts = (
            structure.stiffness[:, None] * task.spools.matrix * lag_error / task.dt
        )
        self._breakable = task.breakable_cables
        self._settled: tuple[Array, Array] | None = None
        self._batch = RobotBatch(
            spine, 1 + ends[-1] + len(self._breakable), pulls=True, ball=task.ball
        )

    def start(self, pose: Array, motors: Array) -> None:
        """An episode starts in the plant's own equilibrium, which ties the state to its errors.

        To find that takes longer than a control period. The next `update` uses the result, and a
        second call with the same values before then costs nothing.
        """
        structure = self._task.structure
        at = self._at
        # In single precision, even the rounding errors of a pose at rest would move the estimate.
        pose = np.round(pose, 12)
        given = np.append(pose, motors)
        if self._settled and np.allclose(given, self._given, rtol=0.0, atol=1e-6):
            return
        bodies = np.empty((structure.num_bodies, 13, 1))
        write_bodies(structure.state(pose[None]), bodies)
        self._mean = np.zeros(len(self._prior))
        self._covariance = np.diag(self._prior**2)
        motions = motions_of(bodies).reshape(-1, 12)[:, self._axes].ravel()
        self._mean[: len(motions)] = motions
        self._ages = np.full(len(self._lates), np.inf)
        if ball := self._task.ball:
            self._mean[len(motions) : self._motions] = ball.hanging(self._task.spine, ball.mass)
        self._mean[at["payload"]] = np.mean(self._task.uncertainty.payload)
        self.broken: int | None = None
        self._given: Array = given
        self._settled = self._simulated(motors, motors, _SETTLING_STEPS)

    def write(self, batch: RobotBatch, vectors: Array | None = None) -> None:
        """Give a batch's robots the estimate, or else the columns of `vectors`."""
        columns = self._mean[:, None] if vectors is None else vectors
        part = {name: columns[place] for name, place in self._at.items()}
        structure = self._task.structure
        inputs = batch.inputs
        state = part["state"][: self._motions]
        bodies, cables = structure.touches.shape
        if ball := self._task.ball:
            inputs.bodies[-1, BALL_ROWS] = state[-6:]
            state = state[:-6]
            values = np.c_[[ball.mass, ball.stiffness, ball.damping]] * (1 + part["ball"])
            inputs.masses[-1], inputs.stiffness[cables + 1 :], inputs.damping[cables + 1 :] = values
            inputs = batch.of_spine(inputs)
        motions = np.zeros((bodies, 12, columns.shape[1]))
        motions[:, self._axes] = state.reshape(bodies, len(self._axes), -1)
        inputs.bodies[:] = bodies_of(motions)
        inputs.stiffness[:] = structure.stiffness[:, None] * np.maximum(1 + part["stiffness"], 0.05)
        factors = np.maximum(1 + part["damping"], 0.05) if len(part["damping"]) else 1.0
        inputs.damping[:] = structure.damping[:, None] * factors
        inputs.inertia_scales[:] = np.maximum(1 + part["mass"], 0.3) if len(part["mass"]) else 1.0
        inputs.masses[:] = self._masses[:, None] * inputs.inertia_scales
        inputs.masses[-1] += np.maximum(part["payload"][0], -0.8 * inputs.masses[-1])
        inputs.forces[-1, :: 4 - len(part["push"])] = part["push"]
        if self.broken is not None:
            inputs.stiffness[self.broken] = inputs.damping[self.broken] = 0.0

    @property
    def offsets(self) -> Array:
        return self._mean[self._at["offset"]]

    def update(self, before: Array, after: Array, seen: Decoded) -> None:
        """Take in a step in which the motors moved between two positions, and its readings."""
        count = len(self._mean)
        state = self._at["state"]
        covariance = self._covariance + np.diag(self._growth**2)
        states, readings = self._settled or self._simulated(before, after, 1)
        is_first = bool(self._settled)
        self._settled = None
        measured = np.concatenate([getattr(seen, name) for name in self._sensors])
        if self._lates:
            states = self._with_past(states, readings, measured, seen, is_first)
        surprises = measured[:, None] - readings
        # A slack cable's reading tells little.
        is_tension = self._cable_read >= 0
        is_slack = is_tension & (measured <= 2 * self._task.uncertainty.tension_noise + 1e-4)
        used = np.isfinite(surprises[:, 0]) & ~is_slack
        state_slopes, reading_slopes = (
            (each[:, 1 : count + 1] - each[:, :1]) / self._nudges
            for each in (states, readings[used])
        )
        # With no encoders, a motor of unknown lag is further from its model the faster it goes.
        doubts = np.zeros(len(used))
        doubts[is_tension] = (self._tension_doubts @ (after - before))[self._cells]
        noise = self._noise**2 + doubts**2
        shared = reading_slopes @ covariance
        root = cho_factor(shared @ reading_slopes.T + np.diag(noise[used]), check_finite=False)
        if len(self._breakable) and self.broken is None and not is_first:
            cases = surprises[used][:, [0, *range(count + 1, surprises.shape[1])]]
            whole, *cut = (cases * cho_solve(root, cases, check_finite=False)).sum(axis=0)
            if min(cut) < min(whole - _BREAK_EVIDENCE, 0.7 * whole):
                self.broken = int(self._breakable[np.argmin(cut)])
                return self.update(before, after, seen)
        gain = cho_solve(root, shared, check_finite=False).T
        change = gain @ surprises[used, 0]
        covariance = covariance - gain @ shared
        change -= self._excess(self._mean + change, covariance)
        self._mean += change
        self._mean[state] = states[:, 0] + state_slopes @ change
        covariance[state] = state_slopes @ covariance
        covariance[:, state] = covariance @ state_slopes.T
        push = self._at["push"]
        self._mean[push] *= self._fading
        covariance[push] *= self._fading
        covariance[:, push] *= self._fading
        self._covariance = (covariance + covariance.T) / 2
        if not np.isfinite(self._mean).all():
            raise np.linalg.LinAlgError("the estimator has diverged")

    def _with_past(
        self, states: Array, readings: Array, measured: Array, seen: Decoded, is_first: bool
    ) -> Array:
        """Return the states with the late sensors' pasts, and set their rows of the other two.

        Each such reading is compared with the step that it shows, and is used only once.
        """
        rows = self._late_rows
        dt = self._task.dt
        older = self._lanes()[self._motions : self._at["state"].stop]
        past = np.vstack([readings[rows], older]).reshape(-1, *readings[rows].shape)
        past[1:] = past[0] if is_first else past[1:]
        ages = np.array([getattr(seen, late.field)[0] for late in self._lates])
        lags = np.round(np.nan_to_num(ages / dt, nan=len(past))).astype(int)
        is_news = (ages < self._ages + dt / 2) & (lags >= 0) & (lags < len(past))
        self._ages = np.where(np.isnan(ages), self._ages + dt, ages)
        readings[rows] = past[lags * is_news, np.arange(len(rows))]
        measured[rows[~is_news]] = np.nan
        return np.vstack([states, *past[:-1]])

    def _lanes(self) -> Array:
        """Return the estimate in each column, with one entry nudged in each after the first."""
        vectors = np.tile(self._mean[:, None], self._batch.count)
        count = len(self._mean)
        vectors[np.arange(count), 1 + np.arange(count)] += self._nudges
        return vectors

    def _excess(self, mean: Array, covariance: Array) -> Array:
        """Return the likeliest change that would bring an estimate back within the stated ranges.

        One that left them would make the plans wilder, and they in turn it. To clip it would not
        do, since the other estimates have been fitted to go with it.
        """
        beyond = mean - np.clip(mean, -self._bounds, self._bounds)
        outside = np.flatnonzero(beyond)
        steadied = covariance[np.ix_(outside, outside)] + np.diag(
            (1e-3 * self._prior[outside]) ** 2
        )
        return np.asarray(covariance[:, outside] @ np.linalg.solve(steadied, beyond[outside]))

    def _simulated(self, before: Array, after: Array, repeats: int) -> tuple[Array, Array]:
        """Return next states and readings, as columns: of the mean, each nudge and each break."""
        task = self._task
        batch = self._batch
        at = self._at
        count = len(self._mean)
        self.write(batch, vectors := self._lanes())
        cuts = self._breakable, count + 1 + np.arange(len(self._breakable))
        batch.inputs.stiffness[cuts] = batch.inputs.damping[cuts] = 0.0
        lengths = task.spools.true_lengths(np.array([before, after]))
        batch.of_spine(batch.inputs).rest_lengths[:] = lengths[..., None] + vectors[at["offset"]]
        bodies = batch.outputs.bodies[0]
        for _ in range(repeats):
            batch.run(task.dt, self._scheme, ramp=ramps(task))
            if repeats > 1:
                bodies[:, 7:] *= _KEPT
                batch.inputs.bodies[:] = bodies
        ball = bodies[-1, BALL_ROWS if task.ball else []]
        bodies = bodies[: len(self._masses)]
        pulls = batch.outputs.pulls[0].astype(float)
        motions = motions_of(bodies.astype(float)).T
        states = states_of(bodies, task.spine.dimension).T
        if len(biases := vectors[at["bias"]]):
            states[task.top_angles] += biases
        if len(gains := vectors[at["gain"]]):
            pulls[self._cells] *= 1 + gains
        kept = motions.reshape(-1, 12, batch.count)[:, self._axes].reshape(-1, batch.count)
        quantities = {"state": states, "motion": motions, "tensions": pulls, "ball": ball}
        return np.vstack([kept, ball]), self._sensor_map.stacked(quantities)

    def _sensor_noise(self, size: float) -> dict[str, AnyArray]:
        """No reading is trusted fully, since the model's motors are not quite the plant's."""
        task = self._task
        ranges = self._task.uncertainty
        pose = np.hypot(ranges.pose_noise, 0.01 * size)
        rate = np.hypot(ranges.rate_noise, size * 5)
        state = task.structure.state(np.full_like(task.structure.rest_pose, pose), rate)
        state[task.top_angles] = np.hypot(state[task.top_angles], ranges.orientation_noise)
        return {
            "state": state,
            "motion": np.tile(np.repeat([pose, rate], 6), task.spine.num_vertebrae),
            "ball": np.repeat([pose, rate], 3),
            "tensions": np.hypot(ranges.tension_noise, self._tension_floor),
        }
