"""What a rig's sensors read, and what of that can be believed."""

import math
from collections import deque
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from spine_gym import InputError, Task
from spine_gym.arrays import Array
from spine_gym.mechanics.camera import in_own_frame
from spine_gym.mechanics.screening import Screen

_STALL_GAP, _STALL_SECONDS = 0.015, 0.08  # In travels; and beyond the motors' stated delay and lag
Seen = dict[str, Array]


@dataclass(frozen=True)
class Readings:
    """What the sensors read at one moment, in SI units. None or NaN is a missing reading.

    A task with onboard sensors uses the first four. With no `orientation`, it takes that from the
    `pose`. Any other task uses `tensions`, `pose` and `rates`. On any task, the `encoders` show
    whether the motors follow, and the log records `tensions` and `pose`.

    Attributes:
        encoders: Each motor's position, as the command that would hold it there.
        tensions: Each cable's.
        orientation: The top vertebra's angles, and `angular_rate` their rates.
        pose: Each vertebra's pose in turn, in the frame of the spine file's camera.
        rates: The pose's rates, in the spine's own frame. By default, differences of the pose.
    """

    encoders: ArrayLike | None = None
    tensions: ArrayLike | None = None
    orientation: ArrayLike | None = None
    angular_rate: ArrayLike | None = None
    pose: ArrayLike | None = None
    rates: ArrayLike | None = None


class Sensors:
    """Turns `Readings` into arrays in the spine's own frame, with NaN for what cannot be true."""

    def __init__(self, task: Task) -> None:
        self._task, self.screen = task, Screen(task.spine)
        angles, poses = 1 if task.spine.dimension == 2 else 3, len(task.structure.rest_pose)
        sizes = task.num_actions, task.spine.num_cables, angles, angles, poses, poses
        self._sizes = {
            field.name: size for field, size in zip(fields(Readings), sizes, strict=True)
        }
        self._last_pose, self._last_time = np.full(poses, np.nan), -math.inf
        ranges = task.uncertainty
        steps = ranges.delay_steps + math.ceil((_STALL_SECONDS + 2 * ranges.motor_lag[1]) / task.dt)
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=max(steps, 2) + 1)

    def arrays(self, readings: Readings) -> Seen:
        found = {}
        for name, size in self._sizes.items():
            given = getattr(readings, name)
            values = np.full(size, np.nan) if given is None else np.array(given, float, ndmin=1)
            if values.shape != (size,):
                raise InputError(f"the reading {name} needs {size} numbers, got {given!r}.")
            found[name] = np.where(np.isfinite(values), values, np.nan)
        return found

    def believed(self, raw: Seen, time: float, command: Array) -> Seen:
        """A rate goes with its reading: it is dropped with it, or else found from its change."""
        task, screen = self._task, self.screen
        if not screen.has_accepted("pose"):
            screen.check_units(raw["pose"])
        pose = screen.pose(in_own_frame(task.spine, raw["pose"]), time, command)
        angles = screen.orientation(raw["orientation"], time, command)
        changes = (pose - self._last_pose) / max(time - self._last_time, task.dt / 2)
        if not np.isnan(pose).all():
            self._last_pose, self._last_time = pose, time
        rates = np.where(np.isnan(raw["rates"]), changes, raw["rates"])
        return {
            "encoders": screen.encoders(raw["encoders"]),
            "tensions": screen.tensions(raw["tensions"]),
            "orientation": np.where(np.isnan(angles), pose[-len(angles) :], angles),
            "angular_rate": raw["angular_rate"] * (np.nan if "orientation" in screen.faults else 1),
            "pose": pose,
            "rates": rates * (np.nan if "pose" in screen.faults else 1),
        }

    def is_blind(self, seen: Seen) -> bool:
        """Whether the task's policies have nothing to go by."""
        onboard = ("encoders", "tensions", "orientation", "angular_rate")
        names = onboard if self._task.settings.sensors == "onboard" else ("pose",)
        return all(np.isnan(seen[name]).all() for name in names)

    def stalled_motors(self, encoders: Array, command: Array) -> list[str]:
        """Return the motors that have stayed where they are, while told to go elsewhere."""
        if not np.isnan(encoders).all():
            self._recent.append((encoders, command - encoders))
        if len(self._recent) != self._recent.maxlen:
            return []
        positions, gaps = map(np.array, zip(*self._recent, strict=True))
        least = (gaps * np.sign(gaps[-1])).min(axis=0)
        is_stalled = (least > _STALL_GAP * self._task.structure.travel) & (
            np.ptp(positions, axis=0) < least / 10
        )
        return [
            name for name, own in zip(self._task.spine.motor_names, is_stalled, strict=True) if own
        ]
