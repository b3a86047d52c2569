"""Finds the sensors of a rig that have died: those that are silent, and those that are frozen."""

from collections.abc import Sequence

import numpy as np

from baselines.rig.sensors import Seen
from spine_gym import Task
from spine_gym.arrays import Array, BoolArray
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.screening import has_moved

PATIENCE = 0.2  # s for which a sensor may be silent, or may repeat itself
_FEWEST_REPEATS = 5


class _Signal:
    """One kind of reading, such as the tensions, with an entry for each of its sensors.

    Args:
        together: The sensors that a rig must have if it has any of this kind.
        is_noisy: Whether the task states noise for it, so that no sound sensor repeats itself.

    Attributes:
        expected: The sensors that must be alive.
        heard_at: When each took its latest reading that was believed.
    """

    def __init__(
        self, labels: Sequence[str], together: BoolArray, is_noisy: bool, patience: float
    ) -> None:
        self.labels = np.array(labels)
        self.together = together
        self.patience = patience
        self._is_noisy = is_noisy
        self.expected = np.zeros(len(labels), bool)
        self.heard_at = np.zeros(len(labels))
        self._refused_since = np.full(len(labels), np.inf)
        self._doubted_until = np.full(len(labels), -np.inf)
        self._values = np.full(len(labels), np.nan)
        self._changed_at = np.zeros(len(labels))
        self._repeats = np.zeros(len(labels), int)
        self._has_seen_motion = np.zeros(len(labels), bool)
        self._motors_then: Array | None = None  # (sensors, motors), at each one's latest change

    def hear(self, raw: Array, believed: Array, taken: float, now: float) -> None:
        """`believed` is NaN where the reading was dropped. `taken` is when it was measured."""
        is_given = ~np.isnan(raw)
        if is_given.any():
            self.expected |= is_given | self.together
        is_believed = is_given & ~np.isnan(believed)
        self.heard_at[is_believed] = taken
        self._refused_since[is_given] = np.minimum(self._refused_since[is_given], now)
        self._refused_since[is_believed] = np.inf

    def watch_for_change(self, task: Task, raw: Array, motors: Array, now: float) -> None:
        if self._motors_then is None:
            self._motors_then = np.tile(motors, (len(raw), 1))
        is_given = ~np.isnan(raw)
        has_changed = is_given & (raw != self._values)
        if not self._is_noisy and has_changed.any():  # A slack cable, for one, reads zero.
            has_changed = is_given
        self._values[is_given] = raw[is_given]
        self._changed_at[has_changed] = now
        self._motors_then[has_changed] = motors
        self._repeats = np.where(has_changed, 0, self._repeats + is_given)
        self._has_seen_motion |= has_moved(task.structure, task.spools, motors - self._motors_then)
        self._has_seen_motion &= ~has_changed

    def faults(self, now: float) -> dict[str, BoolArray]:
        """Return which sensors have each fault. One that has died must be sound for a while."""
        is_silent = self.expected & (now - self.heard_at > self.patience + 1e-9)
        is_missing = is_silent | (now - self._refused_since > PATIENCE)
        is_old = (self._repeats >= _FEWEST_REPEATS) & (now - self._changed_at > PATIENCE)
        is_frozen = is_old & self._has_seen_motion & ~is_missing
        is_dead = is_missing | is_frozen
        is_doubted = now < self._doubted_until
        self._doubted_until[is_dead | (is_doubted & (self._refused_since <= now))] = now + PATIENCE
        return {"missing": is_missing, "frozen": is_frozen, "only just back": is_doubted & ~is_dead}


class Liveness:
    """Every sensor that has ever reported must go on doing so, one by one.

    Args:
        read: The kinds of reading that the task's policies use.
        needs_all: Whether the policy needs all of those, as a network does. A controller with an
            estimator does without a kind of sensor that the rig has never had.
    """

    def __init__(self, task: Task, read: set[str], needs_all: bool) -> None:
        self._task, self._read = task, read
        spine, ranges, late = task.spine, task.uncertainty, task.lateness
        coordinates = POSE_COORDINATES[spine.dimension]
        poses = [f"{name}{n + 1}" for n in range(spine.num_vertebrae) for name in coordinates]
        angles = coordinates[spine.dimension :]
        has_cell = np.zeros(spine.num_cables, bool)
        if field := task.field_of("tensions"):
            has_cell[task.sensors()[field].entries] = True
        patience = max(PATIENCE, 2 * task.dt)

        def signal(labels: Sequence[str], together: BoolArray | bool, noise: float) -> _Signal:
            return _Signal(labels, np.full(len(labels), together), noise > 0, patience)

        self._signals = {
            "encoders": signal(spine.motor_names, True, 0.0),
            "tensions": signal([c.name for c in spine.cables], has_cell, ranges.tension_noise),
            "orientation": signal(angles, True, ranges.pose_noise + ranges.orientation_noise),
            "angular_rate": signal(angles, True, ranges.rate_noise),
            "pose": signal(poses, False, ranges.pose_noise),
            "rates": signal(poses, False, ranges.rate_noise),
        }
        if late:  # Such a camera may drop out for a while, once it has sent its first frame.
            self._signals["pose"].patience = late.most
            self._signals["pose"].heard_at[:] = patience - late.most
        self._needs_all = needs_all
        if needs_all:
            for name in read & {"encoders", "tensions"}:
                self._signals[name].expected |= self._signals[name].together
            tip = slice(-len(coordinates), -len(angles))
            self._signals["pose"].expected[tip if late else slice(None)] = "pose" in read

    def problems(self, raw: Seen, seen: Seen, now: float, command: Array) -> list[str]:
        """Take one step's readings, before and after screening. Return what is dead, in words."""
        motors = np.where(np.isnan(seen["encoders"]), command, seen["encoders"])
        problems, signals = [], self._watched(raw)
        for name, signal in signals.items():
            taken, believed = now, seen[name]
            if name == "pose" and self._task.lateness:
                taken, believed = now - seen["tip_age"][0], seen["new_pose"]
            signal.hear(raw[name], believed, taken, now)
            if name != "encoders":  # `Encoders` holds those against the commands.
                signal.watch_for_change(self._task, raw[name], motors, now)
            for fault, dead in signal.faults(now).items():
                if dead.any():
                    labels = "all" if dead.all() else ", ".join(signal.labels[dead])
                    problems.append(f"These readings of the {name} are {fault}: {labels}.")
        # Whatever the policy, the rig must know something of where the spine is.
        names = ["pose"] if "pose" in self._read else signals.keys() & {"pose", *self._read}
        if all(now - signals[name].heard_at.max() > signals[name].patience for name in names):
            problems.append(f"There is no usable reading of the {' or '.join(sorted(names))}.")
        return problems

    def _watched(self, raw: Seen) -> dict[str, _Signal]:
        """A camera that only fills the log may come and go, unless it gives the orientation."""
        names = self._read | {"encoders", "tensions"}
        orientation, pose = self._signals["orientation"], self._signals["pose"]
        has_own_sensor = orientation.expected.any() or not np.isnan(raw["orientation"]).all()
        if "orientation" in self._read and not has_own_sensor:
            names.add("pose")
            pose.expected[-len(orientation.labels) :] |= self._needs_all
        return {name: signal for name, signal in self._signals.items() if name in names}
