"""What a rig's sensors read, and what of that can be believed."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from spine_gym import InputError, Task
from spine_gym.arrays import Array
from spine_gym.checks import warn_of_no_effect
from spine_gym.mechanics.camera import in_own_frame
from spine_gym.mechanics.screening import Screen

Seen = dict[str, Array]


@dataclass(frozen=True)
class Readings:
    """What the sensors read at one moment, in SI units. None or NaN is a missing reading.

    The Hardware tasks of the paper's spines use the first four, and take a missing `orientation`
    from the `pose`. TrunkHardware uses `encoders`, `tensions` and `tip`. Any other task uses `pose`
    and `rates`. On any task, the `encoders` show whether the motors follow, and the log records the
    tensions and what the camera saw.

    Attributes:
        encoders: Each motor's position, as the command that would hold it there. With few
            motors, the wound length of each cable will do as well.
        tensions: Each cable's, or only those that the task has load cells on.
        orientation: The top vertebra's angles, and `angular_rate` their rates.
        pose: Each vertebra's pose in turn, in the frame of the spine file's camera.
        rates: The pose's rates, in the spine's own frame. By default, differences of the pose.
        tip: Where the camera sees the last vertebra's marker, in place of the whole pose.
        tip_age: How long ago that frame was taken. Without it, a frame counts as new and as late
            as the task states, so give each frame once.
    """

    encoders: ArrayLike | None = None
    tensions: ArrayLike | None = None
    orientation: ArrayLike | None = None
    angular_rate: ArrayLike | None = None
    pose: ArrayLike | None = None
    rates: ArrayLike | None = None
    tip: ArrayLike | None = None
    tip_age: float | None = None


class AllReadings(Readings):
    """A stand-in's readings. It has every sensor, so one that goes unread is no mistake."""


class Sensors:
    """Turns `Readings` into arrays in the spine's own frame, with NaN for what cannot be true.

    Attributes:
        read: The kinds of reading that the task's policies use.
    """

    def __init__(self, task: Task) -> None:
        if task.ball:
            raise InputError("a Rig has no reading of a ball, so it cannot run this task.")
        self._task, self.screen, self._late = task, Screen(task.spine), task.lateness
        angles, poses = 1 if task.spine.dimension == 2 else 3, len(task.structure.rest_pose)
        sizes = (
            task.num_actions,
            task.spine.num_cables,
            angles,
            angles,
            poses,
            poses,
            task.spine.dimension,
            1,
        )
        self._sizes = {
            field.name: size for field, size in zip(fields(Readings), sizes, strict=True)
        }
        self._latest = -math.inf  # When the newest frame was taken, believed or not
        self._last_frame = np.full(poses, np.nan), math.inf  # As it was given, and its age
        self._last: dict[str, tuple[Array, float]] = {}  # A reading, and its time
        shown = {name: own.quantity for name, own in task.sensors().items()}
        self.read = (self._sizes.keys() & shown) - {"tip"}
        self._frame = np.full(poses, np.nan), -math.inf  # The latest pose, and when it was taken
        if any(shown[name] in ("state", "motion") for name in shown.keys() - self.read):
            self.read |= {"pose", "tip_age" if self._late else "rates"}
        # The motors and the cables are watched on any task.
        self._unread = self._sizes.keys() - self.read - {"encoders", "tensions", "tip"}

    def warn_if_unread(self, raw: Seen, is_logged: bool) -> None:
        given = {name for name in self._unread if not np.isnan(raw[name]).all()}
        if is_logged or not np.isnan(raw["pose"][-len(raw["orientation"]) :]).all():
            given.discard("pose")  # Its last angles can stand in for the orientation.
        for name in sorted(given):
            reason = f"this task reads only {', '.join(sorted(self.read))}"
            warn_of_no_effect(f"The reading {name}", reason)
        self._unread -= given

    def arrays(self, readings: Readings) -> Seen:
        found = {}
        for name, size in self._sizes.items():
            given = getattr(readings, name)
            values = np.full(size, np.nan) if given is None else np.array(given, float, ndmin=1)
            if name == "encoders" and size != len(values) == self._task.spine.num_cables:
                values = self._task.spools.commands(self._task.spools.of_cables(values))
            cells = self._task.sensors().get(name) if name == "tensions" else None
            if cells and size != len(values) == len(cells.entries):
                read, values = values, np.full(size, np.nan)
                values[cells.entries] = read
            if values.shape != (size,):
                raise InputError(f"the reading {name} needs {size} numbers, got {given!r}.")
            found[name] = np.where(np.isfinite(values), values, np.nan)
        last = found["pose"].reshape(self._task.spine.num_vertebrae, -1)[-1]
        np.copyto(last[: len(found["tip"])], found["tip"], where=~np.isnan(found["tip"]))
        return found

    def believed(self, raw: Seen, time: float, command: Array) -> Seen:
        """A rate goes with its reading: it is dropped with it, or else found from its change."""
        task, screen = self._task, self.screen
        taken = self._time_of_frame(raw, time) if self._late else time
        if not screen.has_accepted("pose"):
            screen.check_units(raw["pose"])
        own = in_own_frame(task.spine, raw["pose"], task.goal.angles_near(command))
        seen = {
            "encoders": screen.encoders(raw["encoders"]),
            "tensions": screen.tensions(raw["tensions"]),
            "orientation": screen.orientation(raw["orientation"], time, command),
            "pose": screen.pose(own, taken, command),
        }
        if not np.isnan(seen["pose"]).all():
            self._frame = seen["pose"], taken
        levers = task.structure.reach, task.structure.lever
        for name, rate, lever in zip(
            ("orientation", "pose"), ("angular_rate", "rates"), levers, strict=True
        ):
            last, then = self._last.get(name, (np.nan * seen[name], -math.inf))
            changes = (seen[name] - last) / max(time - then, task.dt / 2)
            if not np.isnan(seen[name]).all():
                self._last[name] = seen[name], time
            recent = changes if time - then < 2.5 * task.dt else np.nan * changes
            seen[rate] = screen.rates(rate, raw[rate], recent, task.dt, lever)
            if name == "pose":
                seen[rate] = np.where(np.isnan(seen[rate]), changes, seen[rate])
            seen[rate] *= np.nan if name in screen.faults else 1
        angles = seen["orientation"]
        if self._late:  # Such a sensor repeats its reading until the next.
            seen["new_pose"] = seen["pose"]
            seen["pose"], seen["tip_age"] = self._frame[0], np.array([time - self._frame[1]])
        return seen | {
            "orientation": np.where(np.isnan(angles), seen["pose"][-len(angles) :], angles)
        }

    def _time_of_frame(self, raw: Seen, time: float) -> float:
        """Return when a frame was taken. One that is not new is cleared from the readings."""
        assert self._late is not None
        if np.isnan(raw["tip_age"][0]):
            return time - self._late.least
        taken = time - float(self.screen.age(raw["tip_age"], 2 * self._late.most)[0])
        last, self._last_frame = self._last_frame, (raw["pose"].copy(), raw["tip_age"][0])
        # The caller's clock may jitter, so a frame that has only grown older is not new either.
        has_aged = raw["tip_age"][0] > last[1] and np.array_equal(raw["pose"], last[0], True)
        if has_aged or not taken > self._latest + self._task.dt / 2:
            raw["pose"][:] = np.nan
            return time
        self._latest = taken
        return taken
