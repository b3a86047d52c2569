"""Runs a policy on a real spine: sensor readings go in, and motor commands come out."""

import csv
import math
from dataclasses import dataclass, fields
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from baselines.catalog.registry import PolicySource
from baselines.contract.policy import Needs, can_follow
from baselines.control.window import Window
from baselines.environments import task_of
from baselines.evaluation.rollout import prepare
from spine_gym import InputError, Reference, Task
from spine_gym.arrays import Array
from spine_gym.checks import check_array, check_number
from spine_gym.files.log_file import log_header, log_row
from spine_gym.files.text import PathLike, write_csv
from spine_gym.mechanics.camera import in_own_frame
from spine_gym.tasks.layout import BOUND
from spine_gym.tasks.tracking.observations import previews
from spine_gym.tasks.tracking.reach import reach_of
from spine_gym.tasks.tracking.reference import make_reference, user_reference

_AHEAD_SECONDS, _AHEAD_STEPS = 0.2, 14  # As far as any of our controllers reads the reference
_TOP_SPEED = 0.6  # Of a live target, in lengths of the spine per second
_MOST_CAUGHT_UP = 3  # Steps. After a longer delay, the target has waited for the rig.
_PATIENCE = 0.5  # s with no reading at all, after which the command is held


@dataclass(frozen=True)
class Readings:
    """What the sensors read at one moment, in SI units. None or NaN is a missing reading.

    A task with onboard sensors uses the first four. Any other uses `tensions`, `pose` and `rates`.
    The log records `tensions` and `pose` in either case.

    Attributes:
        encoders: Each motor's position, as the rest length that would command it.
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


class Rig:
    """Call `start` once, and then `step` once in each control period. Neither simulates anything.

    Args:
        policy: Anything that `make_policy` takes, such as "id_mpc" or "scratch_ppo+filter".
        env_id: The task whose sensors, control period and stated uncertainty the rig has.
        log: A new CSV file, in which to record the run for `spine-gym fit`.
        env_options: Arguments of the task, such as `spine`.

    Attributes:
        task: Its `dt` is the control period, and its `actions` have the limits on a command.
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
        self._window: Window | None = None
        self._threads = ThreadpoolController()
        self._file: IO[str] | None = None if log is None else self._new_log(Path(log))

    def start(self, reference: Any = None) -> Array:
        """Return the first command. Send it, and let the rig come to rest before the first step.

        Args:
            reference: The whole motion, in any form that an environment's `reference` takes. Its
                last pose is held for ever. With None, the targets come through `step`.
        """
        task = self.task
        if self._window is not None:
            raise InputError("this Rig has been started. Make a new one for another run.")
        if reference is None and not can_follow(self.policy):
            raise InputError(
                "a live target needs a policy with the method follow(reference, shift). Add one, "
                "or give start() the whole reference."
            )
        self._whole = None if reference is None else self._checked(reference)
        first = task.structure.rest_pose if self._whole is None else self._whole.poses[0]
        ahead = task.uncertainty.delay_steps + max(round(_AHEAD_SECONDS / task.dt), _AHEAD_STEPS)
        self._window, self._goal = Window(first, task.dt, ahead), first
        self._wished = first
        if self._whole is not None:
            self._window.along(self._whole.poses)
        self._use(self._window.values if can_follow(self.policy) else cast(Any, self._whole).poses)
        self.policy.reset(self._reference, np.random.default_rng(0))
        self._command, self._last_pose = self._feedforward[0].copy(), np.nan * first
        self._time: float | None = None
        self._unread = 0
        return self._command.copy()

    def step(
        self, readings: Readings | None, time: float | None = None, target: ArrayLike | None = None
    ) -> Array:
        """Return the rest lengths to command now, in metres. They are always within the limits.

        Args:
            readings: None if nothing has arrived in time.
            time: In seconds, on any clock. With it, a late call makes up the steps that it missed.
            target: The pose to move to, if `start` had no reference. It holds until the next.
        """
        if self._window is None:
            raise InputError("call start() first.")
        seen, dt = self._arrays(readings or Readings()), self.task.dt
        if target is not None:
            if self._whole is not None:
                raise InputError("this run follows a whole reference, so it takes no target.")
            self._wished = check_array("target", target, len(self._goal)).copy()
        due = 0.0 if self._time is None else self._time + dt
        now = due if time is None else check_number("time", time, -math.inf)
        if self._time is None:
            self._record(now - dt, self._arrays(Readings()))  # The rig starts at rest under this.
        elif now < self._time:
            raise InputError(f"time went back from {self._time} to {now}. Use time.monotonic().")
        missed = 0 if self._time is None else max(math.floor((now - due) / dt + 0.25), 0)
        self._time, self.late_steps = now, self.late_steps + missed
        is_blind = all(np.isnan(values).all() for values in seen.values())
        self._unread = self._unread + 1 if is_blind else 0
        if self._unread * dt > _PATIENCE:
            self.blind_steps += 1
        else:
            with self._threads.limit(limits=1):
                for _ in range(min(missed, _MOST_CAUGHT_UP)):  # What these command is not sent.
                    self._act(self._arrays(Readings()))
                self._command = self._act(seen)
        self._record(now, seen)
        return self._command.copy()

    @property
    def target(self) -> Array:
        """The pose at which the spine should be at the next step. A live one is smoothed."""
        assert self._window is not None
        return np.array(self._reference.poses[min(self._window.step, self._reference.steps)])

    def close(self) -> None:
        if self._file:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _act(self, seen: dict[str, Array]) -> Array:
        task, window = self.task, cast(Window, self._window)
        if window.is_due and can_follow(self.policy):
            self._move_window(window)
        step = min(window.step, self._reference.steps)
        action = np.asarray(self.policy.act(self._observation(seen, step), step), dtype=float)
        window.step += 1
        if action.shape != self._command.shape or not np.isfinite(action).all():
            return self._command
        return task.actions.rest_lengths(
            action, task.actions.origin(self._command, self._feedforward[step])
        )

    def _move_window(self, window: Window) -> None:
        structure, reach = self.task.structure, reach_of(self.task.spine, self.task.pretension)
        if self._whole is not None:
            shift = window.along(self._whole.poses)
        else:
            if self._wished is not self._goal and reach.first_fault(self._wished[None]):
                self._wished, self.refused_targets = self._goal, self.refused_targets + 1
            self._goal, weights = self._wished, structure.lever / (_TOP_SPEED * structure.length)
            shift = window.towards(self._goal, lambda change: np.abs(change * weights).max())
        self._use(window.values)
        cast(Any, self.policy).follow(self._reference, shift)

    def _use(self, poses: Array) -> None:
        self._reference = make_reference(self.task.spine, poses, self.task.dt)
        self._feedforward = self.task.feedforward(self._reference)
        self._previews = previews(poses, self.task.dt)

    def _observation(self, seen: dict[str, Array], step: int) -> np.ndarray:
        task, target = self.task, self._reference.poses[step]
        pose = in_own_frame(task.spine, seen["pose"])
        rates = np.where(np.isnan(seen["rates"]), (pose - self._last_pose) / task.dt, seen["rates"])
        self._last_pose = pose
        values = seen | {"rest_lengths": self._command, "preview": self._previews[step]}
        values |= {
            "target": target,
            "state": task.structure.state(pose, rates),
            "error": pose - target,
        }
        layout = task.observations
        row = np.concatenate([values[name] for name in layout.fields])
        return np.clip((row - layout.offset) / layout.scale, -BOUND, BOUND).astype(np.float32)

    def _arrays(self, readings: Readings) -> dict[str, Array]:
        cables, poses = self.task.num_actions, len(self.task.structure.rest_pose)
        angles = 1 if self.task.spine.dimension == 2 else 3
        found = {}
        for field, size in zip(
            fields(Readings), (cables, cables, angles, angles, poses, poses), strict=True
        ):
            given = getattr(readings, field.name)
            values = np.full(size, np.nan) if given is None else np.array(given, float, ndmin=1)
            if values.shape != (size,):
                raise InputError(f"the reading {field.name} needs {size} numbers, got {given!r}.")
            found[field.name] = np.where(np.isfinite(values), values, np.nan)
        return found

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

    def _record(self, time: float, seen: dict[str, Array]) -> None:
        if self._file:
            row = log_row(time, np.concatenate([self._command, seen["pose"], seen["tensions"]]))
            csv.writer(self._file, lineterminator="\n").writerow(row)
