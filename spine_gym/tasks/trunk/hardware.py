"""The tip follows a path, and a policy has only the sensors that a real rig would have."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.checks import check_number
from spine_gym.plant.draws import Plant, Stream
from spine_gym.simulation.mounted import MountedRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.goal import TaskState
from spine_gym.tasks.layout import Decoded, Field
from spine_gym.tasks.statements import Features, Lateness, Sensor
from spine_gym.tasks.tracking.settings import TaskSettings
from spine_gym.tasks.trunk.features import hardware_features
from spine_gym.tasks.trunk.paths import TipPath
from spine_gym.tasks.trunk.track import DEFAULTS, TrunkTask

DROPOUT_SECONDS = (0.2, 0.5)
_USUAL_DELAY = 0.06  # s


@dataclass(frozen=True, eq=False)
class HardwareSettings(TaskSettings):
    """The camera's times are in seconds, and are rounded to whole control steps.

    Attributes:
        camera_delay: How old a frame is when it arrives. None takes the spine file's, or 60 ms.
        dropout_rate: How many times a second the camera loses the tip, on average.
    """

    camera_period: float = 0.04
    camera_delay: float | None = None
    dropout_rate: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("camera_period", self.camera_period, 0.0, 1.0, above=True)
        check_number("camera_delay", self.camera_delay or 0.0, 0.0, 0.5)
        check_number("dropout_rate", self.dropout_rate, 0.0, 2.0)


@dataclass(eq=False)
class CameraState(TaskState):
    """A view is the tip's position, and then its error. The tables repeat in a run without end."""

    arrives: BoolArray  # (N, T): whether a frame arrives at each tick
    jitter: Array  # (N, T, 3), in m: the noise of that frame
    ticks: IntArray  # (N,): the steps since the reset
    recent: Array  # (N, delay + 1, 6): the true views, the oldest first
    frame: Array  # (N, 6): the latest view to have arrived
    age: Array  # (N,), in s: the time since that was taken


class HardwareTask(TrunkTask):
    """The task behind TrunkHardware. Each cable that a motor winds has a load cell."""

    interface_name = "trunk_hardware"
    kind = "trunk_hardware"
    defaults: ClassVar = DEFAULTS | {"spine": "tendon_trunk", "sensors": "onboard"}
    settings_class = HardwareSettings
    settings: HardwareSettings

    def _filled_settings(self) -> TaskSettings:
        delay = self.settings.camera_delay
        if delay is None:
            stated = self.spine.camera_delay
            delay = _USUAL_DELAY if stated is None else max(stated, 0.0)
        return replace(super()._filled_settings(), camera_delay=delay)  # type: ignore[call-arg]

    @cached_property
    def _delay(self) -> int:
        """How many steps old a frame is when it arrives."""
        return round((self.settings.camera_delay or 0.0) / self.dt)

    @cached_property
    def _period(self) -> int:
        """The steps from one frame to the next."""
        return max(round(self.settings.camera_period / self.dt), 1)

    @cached_property
    def load_cells(self) -> IntArray:
        """The cables whose tensions the observation has."""
        return np.flatnonzero(self.spools.matrix.any(axis=1))

    def _hidden_errors(self) -> dict[str, Any]:
        return super()._hidden_errors() | {
            "pose_noise": 5e-4 * self.size,
            "rate_noise": 0.0,
            "tension_noise": 0.1 * self.load,
            "tension_gain_error": 0.02,
            "backlash": 0.001 * self.size,
        }

    def _stock_sensors(self) -> dict[str, Sensor]:
        usual = super()._stock_sensors()
        delay = self._delay * self.dt
        late = Lateness("tip_age", delay, delay + 2 * self._period * self.dt + DROPOUT_SECONDS[1])
        return {name: usual[name] for name in ("encoders", "command")} | {
            "tensions": Sensor("tensions", self.load_cells),
            "tip": Sensor("motion", usual["error"].entries, late=late),
            "error": usual["error"]._replace(late=late),
        }

    def features(self, seen: Decoded) -> Features:
        return hardware_features(self, seen, self.workspace, self.load_cells)

    def could_observe(self, observations: Array, earlier: Array) -> bool | None:
        """A frame's age is a whole number of steps, and at least the camera's delay."""
        if self.changed_by("observation"):
            return None
        steps = self.observations.decode(observations).tip_age / self.dt
        return bool(np.abs(steps - np.maximum(steps.round(), self._delay)).max() < 1e-4)

    def new_state(self, count: int) -> CameraState:
        rows = count, self.steps + 1
        return CameraState(
            **vars(super().new_state(count)),
            arrives=np.zeros(rows, bool),
            jitter=np.zeros((*rows, 3)),
            ticks=np.zeros(count, np.intp),
            recent=np.zeros((count, self._delay + 1, 6)),
            frame=np.zeros((count, 6)),
            age=np.zeros(count),
        )

    def start(
        self, robots: MountedRobots, state: TaskState, ids: IntArray, references: list[TipPath]
    ) -> None:
        """The robot has been at rest for a while, and so the first frame shows it as it is."""
        assert isinstance(state, CameraState)
        super().start(robots, state, ids, references)
        for index in ids:
            state.arrives[index], state.jitter[index] = self._frames(robots.plants[index])
        views = self._views(robots, state)[ids]
        state.ticks[ids] = 0
        state.recent[ids] = views[:, None]
        state.age[ids] = self._delay * self.dt
        state.frame[ids] = views + np.tile(state.jitter[ids, 0], 2)

    def advance(self, robots: MountedRobots, state: TaskState) -> None:
        assert isinstance(state, CameraState)
        state.ticks = state.ticks + 1
        state.recent = np.hstack([state.recent[:, 1:], self._views(robots, state)[:, None]])
        now = np.arange(robots.count), state.ticks % (self.steps + 1)
        arrives = state.arrives[now]
        jitter = state.jitter[now]
        seen = state.recent[:, 0] + np.hstack([jitter, jitter])
        state.frame = np.where(arrives[:, None], seen, state.frame)
        state.age = np.where(arrives, self._delay * self.dt, state.age + self.dt)

    def observation_fields(self) -> dict[str, Field]:
        usual = super().observation_fields()
        at_rest = self.upright.tensions[self.load_cells]
        return {name: usual[name] for name in ("encoders", "command", "target", "preview")} | {
            "tensions": Field(
                len(at_rest), at_rest, at_rest.mean(), self.uncertainty.tension_noise
            ),
            "tip": usual["target"],
            "error": usual["error"],
            "tip_age": Field(1, 0.0, 0.2),
        }

    def _shown_goal(self, robots: MountedRobots, state: TaskState, info: Info) -> dict[str, Array]:
        assert isinstance(state, CameraState)
        camera = {"tip": state.frame[:, :3], "error": state.frame[:, 3:]}
        return camera | {"tip_age": state.age[:, None], "target": info["target"]}

    def _views(self, robots: MountedRobots, state: CameraState) -> Array:
        tips = robots.now.state[:, -12:-9]
        return np.hstack([tips, tips - self.goal.targets_now(robots, state)])

    def _frames(self, plant: Plant) -> tuple[BoolArray, Array]:
        """Return when frames arrive, and their noise. At least one comes between two dropouts."""
        rng = plant.generator(Stream.TASK)
        rate = self.settings.dropout_rate
        jitter = plant.ranges.pose_noise * rng.standard_normal((self.steps + 1, 3))
        arrives = np.arange(self.steps + 1) % self._period == 0
        start = 0
        clear = 1 / rate - np.mean(DROPOUT_SECONDS) - self._period * self.dt if rate else 0.0
        while rate and start <= self.steps:
            start += self._period + round(rng.exponential(max(clear, 0.0)) / self.dt)
            end = start + math.ceil(rng.uniform(*DROPOUT_SECONDS) / self.dt)
            arrives[start:end] = False
            start = end
        return arrives, jitter
