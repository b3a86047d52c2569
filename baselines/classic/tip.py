"""Controllers for the Trunk tasks that work through the nominal kinematics of the tip."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.classic.gains import ahead
from baselines.contract.options import build_settings
from baselines.contract.policy import LastGood, Needs
from spine_gym import TipPath, TrunkTask
from spine_gym.arrays import Array, IntArray
from spine_gym.checks import check_number
from spine_gym.tasks.layout import Decoded

_SIGNED, _POSITIVE = ("kp", "kd", "damping"), ("ridge", "fade", "washout")
_FIRST = np.zeros(1, dtype=np.intp)


class TipOpenLoop:
    """Plays the inverse kinematics of the present target. It is `is_open_loop` on a Trunk task.

    It can run many episodes at once, which `train --on` makes use of.
    """

    given = "a model"
    cpu_seconds: float | None = 0.0
    is_open_loop = True
    _needs = Needs(("trunk", "trunk_hardware"), fields=("command",))

    def __init__(self, task: TrunkTask) -> None:
        self._needs.check(type(self).__name__, task)
        self.task, self._last_good = task, LastGood()
        self._tables: dict[str, Array] = {}

    def reset(self, reference: TipPath, rng: np.random.Generator) -> None:
        self._tables = {}
        self.reset_batch(_FIRST, [reference])

    def follow(self, reference: TipPath, shift: int) -> None:
        self._tables |= {name: rows[None] for name, rows in self._plan(reference).items()}

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        rows = self._last_good(observation, step)[None]
        return np.asarray(self.act_batch(_FIRST, rows, _FIRST + step)[0])

    def reset_batch(self, ids: IntArray, references: list[TipPath]) -> None:
        """Start the episodes `ids`. The first call must name them all."""
        for index, reference in zip(ids, references, strict=True):
            fresh = self._plan(reference) | self._memory()
            for name, rows in fresh.items():
                if name not in self._tables:
                    self._tables[name] = np.zeros((len(ids), *rows.shape))
                self._tables[name][index] = rows

    def act_batch(self, ids: IntArray, observations: np.ndarray, steps: IntArray) -> np.ndarray:
        seen, actions = self.task.observations.decode(observations), self.task.actions
        now = ids, np.minimum(steps, self._tables["static"].shape[1] - 1)
        origin = actions.origin(seen.command, self._tables["static"][now])
        return actions.action(self._command(seen, now), origin)

    def _plan(self, reference: TipPath) -> dict[str, Array]:
        return {"static": reference.commands}

    def _memory(self) -> dict[str, Array]:
        """Return what an episode carries from step to step, as it is at the start."""
        return {"integral": np.zeros(self.task.num_actions)}

    def _command(self, seen: Decoded, now: tuple[IntArray, IntArray]) -> Array:
        return np.asarray(self._tables["static"][now])


class TipHold(TipOpenLoop):
    """Keeps the motors where they start. It is `hold` on a Trunk task."""

    given = "nothing"
    _needs = Needs(("trunk", "trunk_hardware", "swing", "bat"), fields=("command",))

    def _command(self, seen: Decoded, now: tuple[IntArray, IntArray]) -> Array:
        return np.asarray(seen.command)


@dataclass(frozen=True)
class TipPidSettings:
    """The gains act on the tip's error in metres.

    Attributes:
        lead: How far ahead the path is read, in seconds, beyond the task's stated delay.
        inertia: The weight of the path's acceleration, in s². It is about 1 / ω² of the swing.
        ridge: Keeps the inverse of the Jacobian small along directions that the tip hardly takes.
    """

    kp: float = 0.2
    ki: float = 2.0
    kd: float = 0.06
    lead: float = 0.035
    inertia: float = 0.012
    ridge: float = 0.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(name, value, -1.0 if name in _SIGNED else 0.0, above=name in _POSITIVE)


class TipPid(TipOpenLoop):
    """command = inverse kinematics + J⁺ (inertia × acceleration - kp e - kd de/dt) - ki ∫ J⁺ e

    Here e is the tip's error, and J is its nominal Jacobian at the motors' present positions.
    Options are the fields of `TipPidSettings`.
    """

    cpu_seconds = None
    _settings_class = TipPidSettings
    _needs = Needs(("trunk",), fields=("command", "encoders", "error", "velocities"))
    is_open_loop = False
    SEARCH: ClassVar = {
        "kp": (-0.6, 1.5),
        "ki": (0.3, 15.0),
        "kd": (0.01, 0.4),
        "lead": (0.0, 0.08),
        "inertia": (0.0, 0.02),
        "ridge": (0.1, 2.0),
    }

    def __init__(self, task: TrunkTask, **options: Any) -> None:
        super().__init__(task)
        self.settings = build_settings(self._settings_class, options)
        self._usual = np.linalg.norm(task.workspace.jacobians(task.actions.center), 2)

    def _plan(self, reference: TipPath) -> dict[str, Array]:
        dt = self.task.dt
        steps = self.task.uncertainty.delay_steps + self.settings.lead / dt
        velocity = np.gradient(reference.tips, dt, axis=0)
        inertial = self.settings.inertia * np.gradient(velocity, dt, axis=0)
        early = {"early": ahead(reference.commands, steps), "inertial": ahead(inertial, steps)}
        return super()._plan(reference) | early | {"velocity": velocity}

    def _feedback(self, seen: Decoded, now: tuple[IntArray, IntArray]) -> tuple[Array, Array]:
        """Return the tip's error and its rate."""
        return seen.error, seen.velocities[:, -3:] - self._tables["velocity"][now]

    def _command(self, seen: Decoded, now: tuple[IntArray, IntArray]) -> Array:
        gains, tables, limits = self.settings, self._tables, self.task.actions
        slopes = self.task.workspace.jacobians(seen.encoders)
        error, rate = self._feedback(seen, now)
        direct = tables["inertial"][now] - gains.kp * error - gains.kd * rate
        squares = slopes @ slopes.mT + (gains.ridge * self._usual) ** 2 * np.eye(3)
        moves = slopes.mT @ np.linalg.solve(squares, np.dstack([direct, error]))
        command = tables["early"][now] + moves[..., 0]
        integral = tables["integral"][now[0]] - gains.ki * self.task.dt * moves[..., 1]
        room = np.minimum(limits.low - command, 0.0), np.maximum(limits.high - command, 0.0)
        tables["integral"][now[0]] = integral = np.clip(integral, *room)
        return np.asarray(command + integral)
