"""Runs a policy on a real spine: sensor readings go in, and motor commands come out."""

import csv
import itertools
from dataclasses import replace
from pathlib import Path
from time import monotonic
from types import TracebackType
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from baselines.catalog.registry import PolicySource
from baselines.contract.policy import can_follow, layers_of, require_statements
from baselines.environments import task_of
from baselines.evaluation.rollout import prepare
from baselines.rig.bounds import Bounds
from baselines.rig.clock import Clock
from baselines.rig.encoders import Encoders
from baselines.rig.liveness import PATIENCE, Liveness
from baselines.rig.pilot import Pilot
from baselines.rig.sensors import AllReadings, Readings, Seen, Sensors
from baselines.rig.status import Status
from spine_gym import InputError, Task
from spine_gym.arrays import Array, BoolArray
from spine_gym.checks import check_array
from spine_gym.files.log_file import log_header, log_row
from spine_gym.files.text import PathLike, write_csv
from spine_gym.mechanics.screening import IMPOSSIBLE
from spine_gym.plant.motors import moved

_RAMP_SPEED, _LEASH = 0.3, 0.04  # In the spine's travels, the first per second
_EASING = 0.5  # s in which a reference comes back up to speed
_LONGEST_SILENCE = 0.45  # s of real time without a finished step, or else five control periods


class Rig:
    """Call `start` once, and then `step` once in each control period. Neither simulates anything.

    The policy runs only while the sensors are alive, the clock is as stated, and the error and the
    tensions are within their bounds. No command is outside the task's limits, or changes faster
    than a motor can move.

    Args:
        policy: Anything that `make_policy` takes, such as "id_mpc" or "scratch_ppo+filter".
        env_id: The task whose sensors, control period and stated uncertainty the rig has.
        log: A new CSV file, in which to record the run for `spine-gym fit`.
        env_options: Arguments of the task, such as `spine`.
        max_error: The measured error, in m, at which the rig halts. By default it is
            `task.max_error`, or three times that for a policy with no feedback.
        max_tension: The tension, in N, at which it halts and backs off: one number, or one for each
            cable. By default it is `task.max_tensions`.

    Attributes:
        task: Its `dt` is the control period, and its `actions` have the limits on a command.
        blind_steps: How many steps have held the command, because the rig was blind.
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
        max_error: float | None = None,
        max_tension: ArrayLike | None = None,
    ) -> None:
        env, self.policy = prepare(env_id, env_options or {}, policy, policy_options or {})
        self.task = require_statements("Rig", task_of(env), plans=False)
        self.blind_steps = self.refused_targets = 0
        needs_all, is_open_loop = (
            any(getattr(layer, flag, False) for layer in layers_of(self.policy))
            for flag in ("needs_all_sensors", "is_open_loop")
        )
        self._sensors = Sensors(self.task)
        self._liveness = Liveness(self.task, self._sensors.read, needs_all)
        self._bounds = Bounds(self.task, is_open_loop and not needs_all, max_error, max_tension)
        self._clock = Clock(self.task.dt)
        self._top_speeds = _top_speeds(self.task)
        self._status = Status()
        self._stepped_at: float | None = None  # On this machine's clock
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
        targets = task.goal.rest_target[None] if self._whole is None else self._whole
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
        self._stalled, self._strayed_seconds = self._encoders.stalled, 0.0
        self._faults: list[str] = []  # Those of the latest step
        self._halted_by: list[str] = []
        self._halted_at = self._command
        self._has_run = False
        return self._command.copy()

    def step(
        self, readings: Readings | None, time: float | None = None, target: ArrayLike | None = None
    ) -> Array:
        """Return the command for now: rest lengths, or the positions of few motors, in metres.

        Args:
            readings: None if nothing has arrived in time.
            time: In seconds, on any clock. With it, the steps and the limit on speed follow the
                clock. Without it, each call counts as one control period.
            target: The pose or the tip's position to move to, if `start` had no reference. It
                holds until the next.
        """
        self._started()
        self._faults = []
        self._stepped_at = self._stepped_at or monotonic()
        try:
            with self._threads.limit(limits=1):
                self._step(readings or Readings(), time, target)
        except BaseException as error:
            self._faults.append(f"The step raised {error!r}.")
            raise
        finally:
            self._report()
            self._stepped_at = monotonic()
        return self._command.copy()

    def pause(self) -> None:
        """Hold the command and the reference until `resume`. Go on calling `step` meanwhile."""
        self._started()
        if self._state != "halted":
            self._state = "paused"
        self._report()

    def resume(self) -> None:
        """End a pause or a halt. The rig ramps to where the reference stopped, and goes on."""
        self._started()
        if self._state in ("paused", "halted"):
            self._restart("ramping")
            self._halted_by = []
            self._report()

    @property
    def status(self) -> Status:
        """The `Status` of the latest step. It stops being `ok` if no further step finishes."""
        status, stepped_at = self._status, self._stepped_at
        silence = 0.0 if stepped_at is None else monotonic() - stepped_at
        if silence < max(_LONGEST_SILENCE, 5 * self.task.dt):
            return status
        problem = f"No step has finished for {silence:.2g} s."
        return replace(status, problems=(*status.problems, problem))

    @property
    def late_steps(self) -> int:
        """How many control periods have passed with no call of `step`."""
        return self._clock.late_steps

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
        if self.task.goal.first_fault(target[None]):
            self.refused_targets += 1
        else:
            self._started().goal = target
        self._wished = target

    def _step(self, readings: Readings, time: float | None, target: ArrayLike | None) -> None:
        sensors, clock = self._sensors, self._clock
        raw = sensors.arrays(readings)
        if not isinstance(readings, AllReadings):
            sensors.warn_if_unread(raw, bool(self._file))
        if target is not None:
            self._aim(check_array("target", target, len(self._started().goal)).copy())
        is_first = clock.now is None
        now = clock.tick(time)
        seen = sensors.believed(raw, clock.seconds, self._command)
        if is_first:
            self._record(now - self.task.dt, sensors.arrays(Readings()))  # The rig starts at rest.

        self._check_sensors(raw, seen)
        self._check_bounds(seen)
        if self._state == "halted":
            self._back_off(seen["tensions"])
        elif self._encoders.strayed.any():
            pass  # No command is safe to send without knowing where the motors are.
        elif self._state == "running":
            self._run_policy(seen)
        elif self._state in ("ramping", "stalled"):
            self._ramp()
        self.blind_steps += self._state == "blind"
        self._record(now, raw)

    def _check_sensors(self, raw: Seen, seen: Seen) -> None:
        """Stop the policy while a sensor or the clock is in doubt, or the motors do not follow."""
        screen, encoders, clock = self._sensors.screen, self._encoders, self._clock
        is_stopped = self._state in ("paused", "halted")
        encoders.read(seen["encoders"], self._command, may_wander=is_stopped)
        if encoders.strayed.any():
            screen.dropped[f"encoders {IMPOSSIBLE}"] += 1
        self._strayed_seconds = (self._strayed_seconds + self.task.dt) * encoders.strayed.any()
        dead = self._liveness.problems(raw, seen, clock.seconds, self._command)
        self._faults += [*dead, clock.problem]
        if is_stopped:
            return
        has_no_first_pose = "pose" in screen.faults and not screen.has_accepted("pose")
        is_lost = self._strayed_seconds > PATIENCE or (
            has_no_first_pose and "pose" in self._sensors.read
        )
        if dead or is_lost or clock.is_off_rate:
            self._state = "blind"
        elif self._state == "blind":
            self._restart("ramping")
        elif encoders.stalled.any() and self._state != "stalled":
            self._stalled = encoders.stalled
            self._restart("stalled")

    def _check_bounds(self, seen: Seen) -> None:
        if problem := self._bounds.check_tensions(seen["tensions"], self._clock.elapsed):
            self._halt(problem)
        age = seen["tip_age"][0] if self.task.lateness else 0.0
        target = self._started().target_before(age)
        if self._state == "running":
            self._has_run = True
            if problem := self._bounds.check_error(seen, target, self._clock.seconds):
                self._halt(problem)
        elif self._state == "ramping" and self._has_run:  # The ramp may yet bring it back.
            self._bounds.check_error(seen, target, self._clock.seconds)
            if self._bounds.error > self._bounds.max_error:
                self._faults.append("The measured error is still above max_error.")

    def _halt(self, problem: str) -> None:
        """The cause is not known, and may not have passed, so only `resume` ends a halt."""
        if self._state != "halted":
            self._state, self._halted_at = "halted", self._command
            self._halted_by = [problem, "The rig has halted. Find the cause, and call resume()."]

    def _run_policy(self, seen: Seen) -> None:
        if not self._clock.due:
            return
        pilot, nothing = self._started(), self._sensors.arrays(Readings())
        try:
            for _ in range(self._clock.due - 1):  # What these command is not sent.
                pilot.command(nothing, self._command)
            command = pilot.command(seen, self._command)
        except BaseException as error:
            self._halt(f"The policy raised {error!r}.")
            raise
        if command is None:
            self._faults.append("The policy's action is not valid, so the command is held.")
        else:
            self._send(command)

    def _back_off(self, tensions: Array) -> None:
        """Pay out any overloaded cables. A load cell may be wrong, so stop just past the plan."""
        directions = np.sign(self._bounds.overloads(tensions) @ self.task.spools.matrix)
        travel = self.task.structure.travel
        to_plan = directions * (self._started().planned_command - self._halted_at)
        paid_out = directions * (self._command - self._halted_at)
        room = np.maximum(to_plan, 0.0) + _LEASH * travel - paid_out
        moves = np.clip(room, 0.0, _RAMP_SPEED * travel * self.task.dt)
        self._send(self._command + directions * moves)

    def _send(self, command: Array) -> None:
        """Every change of the command passes here."""
        within = np.clip(command, self.task.actions.low, self.task.actions.high)
        longest = self._top_speeds * np.clip(self._clock.elapsed, 1e-12, self.task.dt)
        self._command = np.clip(within, self._command - longest, self._command + longest)

    def _restart(self, state: str) -> None:
        """The reference has waited. It starts again from rest, and eases back up to speed."""
        pilot, self._state = self._started(), state
        self._encoders.trust(self._command)
        self._bounds.start_afresh()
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
        problems += filter(None, [*self._halted_by, *self._faults])
        if self._state == "blind":
            problems.append("The command is held until the sensors and the clock can be trusted.")
        if self._state == "stalled":
            problems.append(
                f"These motors do not follow their commands: {self._named(self._stalled)}."
            )
        if self._encoders.strayed.any():
            names = self._named(self._encoders.strayed)
            problems.append(f"These encoders read where their motors were never sent: {names}.")
        if self._whole is not None:
            behind = (min(self._clock.periods, len(self._whole) - 1) - self._row()) * self.task.dt
        self._status = Status(
            self._state, tuple(problems), dict(screen.dropped), max(behind, 0.0), self._bounds.error
        )

    def _named(self, motors: BoolArray) -> str:
        return ", ".join(itertools.compress(self.task.spine.motor_names, motors))

    def _checked(self, source: Any) -> Array:
        task = self.task
        reference = task.goal.read(source, task.settings.duration if callable(source) else None)
        if fault := task.goal.first_fault(task.goal.targets_of(reference)):
            raise InputError(
                f"the reference is out of reach at t = {reference.times[fault[0]]:g} s: "
                f"{fault[1]}. Make the motion smaller."
            )
        return task.goal.targets_of(reference)

    def _new_log(self, path: Path) -> IO[str]:
        if path.exists():
            raise InputError(f"{path} exists, and a log is never overwritten. Choose another name.")
        write_csv(path, [log_header(self.task.spine)])
        return path.open("a", encoding="utf-8", newline="", buffering=1)  # A crash loses no row.

    def _record(self, time: float, seen: Seen) -> None:
        if self._file:
            row = log_row(time, np.concatenate([self._command, seen["pose"], seen["tensions"]]))
            csv.writer(self._file, lineterminator="\n").writerow(row)


def _top_speeds(task: Task) -> Array:
    """Return each motor's limit, in m/s: the task's, or the spine file's if that is lower."""
    spine, of_task = task.spine, task.uncertainty.top_speeds(task.spine)
    stated = [motor.speed for motor in spine.motors] or spine.motor_speed or np.inf
    return np.asarray(np.minimum(stated, np.inf if of_task is None else of_task))
