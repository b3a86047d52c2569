"""Runs a policy on a real spine: sensor readings go in, and motor commands come out."""

import csv
import math
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from baselines.catalog.registry import PolicySource
from baselines.contract.policy import Needs, can_follow
from baselines.environments import task_of
from baselines.evaluation.rollout import prepare
from baselines.rig.pilot import Pilot
from baselines.rig.sensors import Readings, Seen, Sensors
from spine_gym import InputError, Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_number
from spine_gym.files.log_file import log_header, log_row
from spine_gym.files.text import PathLike, write_csv
from spine_gym.plant.motors import moved
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.tracking.reference import user_reference

_MOST_CAUGHT_UP = 3  # Steps. After a longer delay, the target has waited for the rig.
_PATIENCE = 0.2  # s with nothing to go by, after which the command is held
_RAMP_SPEED, _LEASH, _ARRIVED = 0.3, 0.04, 0.01  # In the spine's travels, the first per second
_EASING = 0.5  # s in which a reference comes back up to speed


@dataclass(frozen=True)
class Status:
    """What a `Rig` did in its latest step, for a watchdog. Any thread may read it.

    Attributes:
        state: "running", "ramping" to where the policy takes over, "paused", "stalled" while the
            motors do not follow, or "blind" while the command is held for want of readings.
        problems: What is wrong now, as sentences.
        dropped: How many readings have been dropped so far, by their name and the reason.
        behind: By how many seconds a whole reference trails the clock.
    """

    state: str = "running"
    problems: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    behind: float = 0.0

    @property
    def ok(self) -> bool:
        return not self.problems


class Rig:
    """Call `start` once, and then `step` once in each control period. Neither simulates anything.

    Args:
        policy: Anything that `make_policy` takes, such as "id_mpc" or "scratch_ppo+filter".
        env_id: The task whose sensors, control period and stated uncertainty the rig has.
        log: A new CSV file, in which to record the run for `spine-gym fit`.
        env_options: Arguments of the task, such as `spine`.

    Attributes:
        task: Its `dt` is the control period, and its `actions` have the limits on a command.
        status: A `Status`, which each step replaces.
        late_steps: How many control periods have passed with no call of `step`.
        blind_steps: How many steps have held the command, for want of any reading.
        refused_targets: How many times a live target was out of reach, and so was ignored.
    """

    def __init__(
        self,
        policy: PolicySource,
        env_id: str = "2DHardware",
        *,
        log: PathLike | None = None,
        env_options: dict[str, Any] | None = None,
        policy_options: dict[str, Any] | None = None,
    ) -> None:
        env, self.policy = prepare(env_id, env_options or {}, policy, policy_options or {})
        self.task: Task = task_of(env)
        Needs(("tracking",)).check("Rig", self.task)
        self.late_steps = self.blind_steps = self.refused_targets = 0
        self._sensors, self.status = Sensors(self.task), Status()
        self._pilot: Pilot | None = None
        self._threads = ThreadpoolController()
        self._file: IO[str] | None = None if log is None else self._new_log(Path(log))

    def start(self, reference: Any = None, present: ArrayLike | None = None) -> Array:
        """Return the first command. Send it, and let the rig come to rest before the first step.

        Args:
            reference: The whole motion, in any form that an environment's `reference` takes. Its
                last pose is held for ever. With None, the targets come through `step`.
            present: The command that the motors have now. It is then the first command, and the
                first steps ramp from it to where the reference starts.
        """
        task = self.task
        if self._pilot is not None:
            raise InputError("this Rig has been started. Make a new one for another run.")
        if reference is None and not can_follow(self.policy):
            raise InputError(
                "a live target needs a policy with the method follow(reference, shift). Add one, "
                "or give start() the whole reference."
            )
        self._whole = None if reference is None else self._checked(reference).poses
        first = (
            reach_of(task.spine, task.pretension).rest_pose
            if self._whole is None
            else self._whole[0]
        )
        self._rows = np.arange(1.0 if self._whole is None else len(self._whole))
        pilot = Pilot(
            task,
            self.policy,
            first[None] if self._whole is None else self._whole,
            reference is None,
        )
        self._command, self._state = pilot.first_command, "running"
        if present is not None:
            self._command, self._state = (
                check_array("present", present, task.num_actions).copy(),
                "ramping",
            )
            if np.isnan(self._sensors.screen.encoders(self._command)).any():
                raise InputError(f"present must be a command in metres, got {present!r}.")
        self._pilot, self._wished, self._encoders = pilot, first, np.nan * self._command
        self._time: float | None = None
        self._unread, self._periods, self._stalled = 0, 0, list[str]()
        return self._command.copy()

    def step(
        self, readings: Readings | None, time: float | None = None, target: ArrayLike | None = None
    ) -> Array:
        """Return the command for now: rest lengths, or the positions of few motors, in metres.

        Args:
            readings: None if nothing has arrived in time.
            time: In seconds, on any clock. With it, a late call makes up the steps that it missed.
            target: The pose to move to, if `start` had no reference. It holds until the next.
        """
        pilot, dt = self._started(), self.task.dt
        raw = self._sensors.arrays(readings or Readings())
        if target is not None:
            self._aim(check_array("target", target, len(pilot.goal)).copy())
        due = 0.0 if self._time is None else self._time + dt
        now = due if time is None else check_number("time", time, -math.inf)
        if self._time is not None and now < self._time:
            raise InputError(f"time went back from {self._time} to {now}. Use time.monotonic().")
        seen = self._sensors.believed(raw, now, self._command)
        if self._time is None:
            self._record(now - dt, self._sensors.arrays(Readings()))  # The rig starts at rest.
        missed = 0 if self._time is None else max(math.floor((now - due) / dt + 0.25), 0)
        self._time, self.late_steps = now, self.late_steps + missed
        self._periods += 1 + missed
        with self._threads.limit(limits=1):
            self._watch(seen)
            if self._state == "running":
                for _ in range(min(missed, _MOST_CAUGHT_UP)):  # What these command is not sent.
                    self._started().command(self._sensors.arrays(Readings()), self._command)
                self._command = self._started().command(seen, self._command)
            elif self._state in ("ramping", "stalled"):
                self._ramp()
        self.blind_steps += self._state == "blind"
        self._report()
        self._record(now, raw)
        return self._command.copy()

    def pause(self) -> None:
        """Hold the command and the reference until `resume`. Go on calling `step` meanwhile."""
        self._started()
        self._state = "paused"
        self._report()

    def resume(self) -> None:
        """Ramp from where the motors are to where the reference stopped, and go on from there."""
        self._started()
        if self._state == "paused":
            self._restart("ramping")
            self._report()

    @property
    def target(self) -> Array:
        """The pose at which the spine should be at the next step. A live one is smoothed."""
        return self._started().target

    def close(self) -> None:
        if self._file:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _started(self) -> Pilot:
        if self._pilot is None:
            raise InputError("call start() first.")
        return self._pilot

    def _aim(self, target: Array) -> None:
        if self._whole is not None:
            raise InputError("this run follows a whole reference, so it takes no target.")
        if np.array_equal(target, self._wished):
            return
        if reach_of(self.task.spine, self.task.pretension).first_fault(target[None]):
            self.refused_targets += 1
        else:
            self._started().goal = target
        self._wished = target

    def _watch(self, seen: Seen) -> None:
        """Stop the policy while it has nothing to go by, or while the motors do not follow."""
        sensors, self._encoders = self._sensors, seen["encoders"]
        self._unread = self._unread + 1 if sensors.is_blind(seen) else 0
        stalled = sensors.stalled_motors(self._encoders, self._command)
        never_seen = "pose" in sensors.screen.faults and not sensors.screen.has_accepted("pose")
        if self._state == "paused":
            return
        if self._unread * self.task.dt > _PATIENCE or (self._unread and never_seen):
            self._state = "blind"
        elif self._state == "blind":
            self._restart("ramping")
        elif stalled and self._state != "stalled":
            self._stalled = stalled
            self._restart("stalled")

    def _restart(self, state: str) -> None:
        """The reference has waited. It starts again from rest, and eases back up to speed."""
        pilot, self._state = self._started(), state
        self._command = np.where(np.isnan(self._encoders), self._command, self._encoders)
        poses = pilot.target[None]
        if self._whole is not None:
            row, last = self._row(), len(self._whole) - 1
            counts = np.arange(round(last - row + _EASING / self.task.dt) + 2)
            self._rows = row + np.minimum(counts * self.task.dt / _EASING, 1.0).cumsum()
            poses = np.column_stack(
                [np.interp(self._rows, range(last + 1), c) for c in self._whole.T]
            )
        self._pilot = Pilot(self.task, self.policy, poses, self._whole is None)
        self._pilot.goal = pilot.goal

    def _ramp(self) -> None:
        """The command stays near the encoders, so that motors that come free do not leap."""
        travel, goal = self.task.structure.travel, self._started().first_command
        command = moved(self._command, goal, 1.0, _RAMP_SPEED * travel * self.task.dt)
        here = np.where(np.isnan(self._encoders), command, self._encoders)
        self._command = moved(here, command, 1.0, _LEASH * travel)
        if np.allclose(self._command, goal) and np.abs(here - goal).max() < _ARRIVED * travel:
            self._state = "running"

    def _row(self) -> float:
        """Return how far the run has come along a whole reference."""
        assert self._whole is not None
        return float(min(self._rows.take(self._started().steps, mode="clip"), len(self._whole) - 1))

    def _report(self) -> None:
        screen, behind = self._sensors.screen, 0.0
        problems = [f"The reading of the {name} {fault}." for name, fault in screen.faults.items()]
        if self._state == "blind":
            problems.append("There is no usable reading, so the command is held.")
        if self._state == "stalled":
            problems.append(
                f"These motors do not follow their commands: {', '.join(self._stalled)}."
            )
        if self._whole is not None:
            behind = (min(self._periods, len(self._whole) - 1) - self._row()) * self.task.dt
        self.status = Status(self._state, tuple(problems), dict(screen.dropped), max(behind, 0.0))

    def _checked(self, source: Any) -> Reference:
        task = self.task
        if isinstance(source, Reference):
            source = source.times, source.poses
        duration = task.settings.duration if callable(source) else None
        reference = user_reference(task.spine, source, task.dt, duration)
        if fault := reach_of(task.spine, task.pretension).first_fault(reference.poses):
            raise InputError(
                f"the reference is out of reach at t = {reference.times[fault[0]]:g} s: "
                f"{fault[1]}. Make the motion smaller."
            )
        return reference

    def _new_log(self, path: Path) -> IO[str]:
        if path.exists():
            raise InputError(f"{path} exists, and a log is never overwritten. Choose another name.")
        write_csv(path, [log_header(self.task.spine)])
        return path.open("a", encoding="utf-8", newline="", buffering=1)  # A crash loses no row.

    def _record(self, time: float, seen: Seen) -> None:
        if self._file:
            row = log_row(time, np.concatenate([self._command, seen["pose"], seen["tensions"]]))
            csv.writer(self._file, lineterminator="\n").writerow(row)
