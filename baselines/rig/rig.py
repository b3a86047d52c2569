"""Runs a policy on a real spine: sensor readings go in, and motor commands come out."""

import csv
import itertools
import math
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from baselines.catalog.registry import PolicySource
from baselines.contract.policy import can_follow, require_statements
from baselines.environments import task_of
from baselines.evaluation.rollout import prepare
from baselines.rig.encoders import Encoders
from baselines.rig.pilot import Pilot
from baselines.rig.sensors import AllReadings, Readings, Seen, Sensors
from spine_gym import InputError
from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_number
from spine_gym.files.log_file import log_header, log_row
from spine_gym.files.text import PathLike, write_csv
from spine_gym.mechanics.screening import IMPOSSIBLE
from spine_gym.plant.motors import moved

_MOST_CAUGHT_UP = 3  # Steps. After a longer delay, the target waits for the rig.
_PATIENCE = 0.2  # s with nothing to go by, after which the command is held
_MOST_EARLY = 5  # Calls in a row that may come early, as they do after a late one
_RAMP_SPEED, _LEASH = 0.3, 0.04  # In the spine's travels, the first per second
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

    No command is outside the task's limits, or further from the last than a motor goes in a step.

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
        self.task = require_statements("Rig", task_of(env), plans=False)
        self.late_steps = self.blind_steps = self.refused_targets = 0
        self._sensors, self.status = Sensors(self.task), Status()
        self._pilot: Pilot | None = None
        self._threads = ThreadpoolController()
        self._file: IO[str] | None = None if log is None else self._new_log(Path(log))

    def start(self, reference: Any = None, present: ArrayLike | None = None) -> Array:
        """Return the first command. Send it, and let the rig come to rest before the first step.

        Args:
            reference: The whole motion, in any form that an environment's `reference` takes. Its
                last target is held for ever. With None, the targets come through `step`.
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
        self._whole = None if reference is None else self._checked(reference)
        targets = task.rest_target[None] if self._whole is None else self._whole
        self._rows, self._wished = np.arange(float(len(targets))), targets[0]
        pilot = Pilot(task, self.policy, targets, reference is None)
        self._state = "running" if present is None else "ramping"
        first = (
            pilot.first_command
            if present is None
            else check_array("present", present, task.num_actions)
        )
        self._command = np.clip(first, task.actions.low, task.actions.high)
        if np.abs(self._command - first).max() > 0.01 * task.structure.travel:
            raise InputError(
                f"present must be a command in metres, between {task.actions.low.round(4)} and "
                f"{task.actions.high.round(4)}, got {present!r}. Move the motors there first."
            )
        self._pilot, self._encoders = pilot, Encoders(task, self._command)
        self._time: float | None = None
        self._unread = self._periods = self._early = self._clock = 0
        self._stalled, self._faults = self._encoders.stalled, list[str]()
        return self._command.copy()

    def step(
        self, readings: Readings | None, time: float | None = None, target: ArrayLike | None = None
    ) -> Array:
        """Return the command for now: rest lengths, or the positions of few motors, in metres.

        Args:
            readings: None if nothing has arrived in time.
            time: In seconds, on any clock. With it, a late call makes up the steps that it missed.
            target: The pose or the tip's position to move to, if `start` had no reference. It
                holds until the next.
        """
        pilot, nothing = self._started(), self._sensors.arrays(Readings())
        raw, is_first = self._sensors.arrays(readings or Readings()), self._time is None
        if not isinstance(readings, AllReadings):
            self._sensors.warn_if_unread(raw, bool(self._file))
        if target is not None:
            self._aim(check_array("target", target, len(pilot.goal)).copy())
        now, missed = self._tick(time)
        seen = self._sensors.believed(raw, self._clock * self.task.dt, self._command)
        if is_first:
            self._record(now - self.task.dt, nothing)  # The rig starts at rest.
        with self._threads.limit(limits=1):
            self._watch(seen)
            is_sound = not self._encoders.strayed.any()
            if is_sound and self._state == "running":
                for _ in range(missed):  # What these command is not sent.
                    self._started().command(nothing, self._command)
                self._send(self._started().command(seen, self._command))
            elif is_sound and self._state in ("ramping", "stalled"):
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
        """Where the spine or its tip should be at the next step. A live one is smoothed."""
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
        if self.task.first_fault(target[None]):
            self.refused_targets += 1
        else:
            self._started().goal = target
        self._wished = target

    def _tick(self, time: float | None) -> tuple[float, int]:
        """Return the time, and how many missed steps to make up. A wild clock is not believed."""
        dt = self.task.dt
        now = (
            (0.0 if self._time is None else self._time + dt)
            if time is None
            else check_number("time", time, -math.inf)
        )
        periods = 1.0 if self._time is None else (now - self._time) / dt
        if periods < 0:
            raise InputError(f"time went back from {self._time} to {now}. Use time.monotonic().")
        missed, self._time, self._faults = max(math.floor(periods - 0.75), 0), now, []
        self._early = self._early + 1 if periods < 0.5 else 0
        self.late_steps, self._periods = self.late_steps + missed, self._periods + 1 + missed
        if missed > _MOST_CAUGHT_UP or self._early > _MOST_EARLY:
            self._faults.append(
                f"This step came {periods:.3g} control periods after the last. Call it every "
                f"{dt:g} s, with the time in seconds."
            )
            missed = 0
        self._clock += 1 + missed
        return now, missed

    def _send(self, command: Array | None) -> None:
        """Every change of the command passes here."""
        task = self.task
        if command is None:
            self._faults.append("The policy's action is not valid, so the command is held.")
            return
        speeds = task.uncertainty.top_speeds(task.spine)
        within = np.clip(command, task.actions.low, task.actions.high)
        longest = np.inf if speeds is None else speeds * task.dt
        self._command = np.clip(within, self._command - longest, self._command + longest)

    def _watch(self, seen: Seen) -> None:
        """Stop the policy while it has nothing to go by, or while the motors do not follow."""
        sensors, encoders = self._sensors, self._encoders
        encoders.read(seen["encoders"], self._command, self._state == "paused")
        self._unread = self._unread + 1 if sensors.is_blind(seen) or encoders.strayed.any() else 0
        never_seen = "pose" in sensors.screen.faults and not sensors.screen.has_accepted("pose")
        if encoders.strayed.any():
            sensors.screen.dropped[f"encoders {IMPOSSIBLE}"] += 1
        if self._state == "paused":
            return
        if self._unread * self.task.dt > _PATIENCE or (self._unread and never_seen):
            self._state = "blind"
        elif self._state == "blind":
            self._restart("ramping")
        elif encoders.stalled.any() and self._state != "stalled":
            self._stalled = encoders.stalled
            self._restart("stalled")

    def _restart(self, state: str) -> None:
        """The reference has waited. It starts again from rest, and eases back up to speed."""
        pilot, self._state = self._started(), state
        self._encoders.trust(self._command)
        targets = pilot.target[None]
        if self._whole is not None:
            row, last = self._row(), len(self._whole) - 1
            counts = np.arange(round(last - row + _EASING / self.task.dt) + 2)
            self._rows = row + np.minimum(counts * self.task.dt / _EASING, 1.0).cumsum()
            targets = np.column_stack(
                [np.interp(self._rows, range(last + 1), c) for c in self._whole.T]
            )
        self._pilot = Pilot(self.task, self.policy, targets, self._whole is None)
        self._pilot.goal = pilot.goal

    def _ramp(self) -> None:
        """The command stays near the encoders, so that motors that come free do not leap."""
        travel, goal = self.task.structure.travel, self._started().first_command
        command = moved(self._command, goal, 1.0, _RAMP_SPEED * travel * self.task.dt)
        here = np.where(np.isnan(self._encoders.positions), command, self._encoders.positions)
        self._send(moved(here, command, 1.0, _LEASH * travel))
        if np.allclose(self._command, goal) and self._encoders.are_at(goal):
            self._state = "running"

    def _row(self) -> float:
        """Return how far the run has come along a whole reference."""
        assert self._whole is not None
        return float(min(self._rows.take(self._started().steps, mode="clip"), len(self._whole) - 1))

    def _report(self) -> None:
        screen, behind = self._sensors.screen, 0.0
        problems = [f"The reading of the {name} {fault}." for name, fault in screen.faults.items()]
        problems += self._faults
        if self._state == "blind":
            problems.append("There is no usable reading, so the command is held.")
        for marked, text in (
            (
                self._stalled & (self._state == "stalled"),
                "These motors do not follow their commands",
            ),
            (self._encoders.strayed, "These encoders read where their motors were never sent"),
        ):
            names = itertools.compress(self.task.spine.motor_names, marked)
            problems += [f"{text}: {', '.join(names)}."] * bool(marked.any())
        if self._whole is not None:
            behind = (min(self._periods, len(self._whole) - 1) - self._row()) * self.task.dt
        self.status = Status(self._state, tuple(problems), dict(screen.dropped), max(behind, 0.0))

    def _checked(self, source: Any) -> Array:
        task = self.task
        reference = task.read_reference(
            source, task.settings.duration if callable(source) else None
        )
        if fault := task.first_fault(task.targets_of(reference)):
            raise InputError(
                f"the reference is out of reach at t = {reference.times[fault[0]]:g} s: "
                f"{fault[1]}. Make the motion smaller."
            )
        return task.targets_of(reference)

    def _new_log(self, path: Path) -> IO[str]:
        if path.exists():
            raise InputError(f"{path} exists, and a log is never overwritten. Choose another name.")
        write_csv(path, [log_header(self.task.spine)])
        return path.open("a", encoding="utf-8", newline="", buffering=1)  # A crash loses no row.

    def _record(self, time: float, seen: Seen) -> None:
        if self._file:
            row = log_row(time, np.concatenate([self._command, seen["pose"], seen["tensions"]]))
            csv.writer(self._file, lineterminator="\n").writerow(row)
