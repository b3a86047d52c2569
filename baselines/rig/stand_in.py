"""A simulated rig with a lab's everyday mishaps, on which to rehearse a control loop."""

import warnings
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.contract.options import build_settings
from baselines.contract.policy import require_statements
from baselines.environments import make_env, sim_of, task_of
from baselines.rig.sensors import AllReadings, Readings
from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_flag
from spine_gym.mechanics.camera import seen_by_camera

Span = tuple[float, float] | None
_LONGEST_AGE = 2.0  # s


@dataclass(frozen=True)
class Mishaps:
    """A span is when a mishap starts and ends, in seconds.

    Attributes:
        wrapped_angles: The sensors report angles from 0 to 2π.
        millimetres: The camera reports positions in millimetres.
        poses_only: The camera is the only sensor.
        lost_vertebra: The camera reports the top vertebra at zero.
        flipped: The top vertebra's last angle is reported 180° off.
        frozen: The camera and the orientation's sensor repeat their last readings.
        silent: No readings arrive.
        emergency_stop: The motors ignore their commands.
        pushed: A real force of `push` newtons acts along x on the top vertebra.
    """

    wrapped_angles: bool = False
    millimetres: bool = False
    poses_only: bool = False
    lost_vertebra: Span = None
    flipped: Span = None
    frozen: Span = None
    silent: Span = None
    emergency_stop: Span = None
    pushed: Span = None
    push: float = 5.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(getattr(Mishaps, name), bool):
                check_flag(name, value)
            elif name != "push" and value is not None:
                check_array(name, value, 2)


class StandInRig:
    """Call `read` and then `send` once in each control period. It runs in MuJoCo.

    Args:
        env_id: The task whose sensors and hidden plant it has. `seed` draws that plant.
        seconds: How long it can run.
        mishaps: The fields of `Mishaps`.

    Attributes:
        time: In seconds since the start.
        peak_tension: The largest so far, in N.
        failure: Why a real rig would have been damaged, such as "collision", or "".
    """

    def __init__(
        self,
        env_id: str = "2DHardware",
        *,
        seed: int = 0,
        seconds: float = 20.0,
        env_options: dict[str, Any] | None = None,
        **mishaps: Any,
    ) -> None:
        self.mishaps = build_settings(Mishaps, mishaps)
        calm = {"push_force": 0.0, "payload_change": False, "reference": "random", "amplitude": 0.0}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "amplitude has no effect")
            env = make_env(env_id, calm | {"duration": seconds} | (env_options or {}))
        self._sim = sim_of(env)
        self.task = require_statements("StandInRig", task_of(env), plans=False)
        self._sim.reset(seed=seed)
        self._sim.step(np.zeros(self.task.num_actions))  # A first step is slow, so it comes now.
        self._observation, self._info = self._sim.reset(seed=seed)
        self._rng = np.random.default_rng(seed)
        self.time, self.peak_tension, self.failure = 0.0, 0.0, ""
        self._frame: tuple[Array, ...] = ()
        self._poses = deque(
            [self.pose], maxlen=round(_LONGEST_AGE / self.task.dt)
        )  # The latest first

    @property
    def pose(self) -> Array:
        """The true pose."""
        return np.asarray(self._sim.state[self.task.structure.pose_index])

    @property
    def encoders(self) -> Array:
        return np.array(self._sim._episodes.robots.motors.positions[0])

    def read(self) -> Readings | None:
        mishaps, structure = self.mishaps, self.task.structure
        seen = self.task.observations.decode(self._observation)
        if not (self._is_now(mishaps.frozen) and self._frame):
            self._frame = self._new_frame(seen)
        pose, rates, angles, spins = (each.copy() for each in self._frame)
        if self._is_now(mishaps.lost_vertebra):
            pose[-len(pose) // structure.num_bodies :] = 0.0
        if self._is_now(mishaps.flipped):
            pose[-1], angles[-1] = pose[-1] + np.pi, angles[-1] + np.pi
        if mishaps.wrapped_angles:
            pose, angles = (
                np.where(structure.is_angle, pose % (2 * np.pi), pose),
                angles % (2 * np.pi),
            )
        if mishaps.millimetres:
            pose = np.where(structure.is_angle, pose, 1e3 * pose)
        if self._is_now(mishaps.silent):
            return None
        tensions = getattr(seen, "tensions", self._info["tensions"])
        if late := self.task.lateness:
            camera = {"tip": pose[-6:-3], "tip_age": getattr(seen, late.field)[0]}
            others = {} if mishaps.poses_only else {"encoders": self.encoders, "tensions": tensions}
            return Readings(**camera, **others)
        if mishaps.poses_only:
            return Readings(pose=pose)
        return AllReadings(self.encoders, tensions, angles, spins, pose, rates)

    def send(self, command: ArrayLike) -> None:
        """Give the motors a command, and let one control period pass."""
        sim, mishaps = self._sim, self.mishaps
        sim.data.body(self.task.spine.bodies[-1].name).xfrc_applied[0] = (
            mishaps.push * self._is_now(mishaps.pushed)
        )
        action = sim.action_for(self.encoders if self._is_now(mishaps.emergency_stop) else command)
        self._observation, *_, info = sim.step(action)
        self._info = info
        self.time += sim.dt
        self._poses.appendleft(self.pose)
        self.peak_tension = max(self.peak_tension, float(info["tensions"].max()))
        self.failure = self.failure or info["termination_reason"]

    def _new_frame(self, seen: Any) -> tuple[Array, ...]:
        """Return the camera's pose and rates, and the orientation's sensor's angles and rates."""
        task, structure = self.task, self.task.structure
        if (state := getattr(seen, "state", None)) is None:
            ranges = task.uncertainty
            noise = structure.state(ranges.pose_noise + 0 * structure.lever, ranges.rate_noise)
            state = self._rng.normal(self._sim.state, noise)
        if late := task.lateness:
            lag = min(round(getattr(seen, late.field)[0] / task.dt), len(self._poses) - 1)
            state = structure.state(self._poses[lag])
            state[-12:-9] = seen.tip
        angles = getattr(seen, "orientation", state[task.top_angles])
        spins = getattr(seen, "angular_rate", state[task.top_rates])
        pose = seen_by_camera(task.spine, state[structure.pose_index])
        return pose, state[structure.rate_index], angles, spins

    def _is_now(self, span: Span) -> bool:
        return span is not None and span[0] <= self.time + 1e-9 < span[1]
