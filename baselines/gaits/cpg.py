"""A trot from one oscillator, which takes the command."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.contract.options import build_settings
from baselines.contract.policy import Needs
from baselines.gaits.standing import BELKA_ROLES, HIPS, Stand
from spine_gym.checks import check_number
from spine_gym.tasks.legged.commands import Commands
from spine_gym.tasks.legged.walk import WalkTask

_DIAGONALS, _LEFT = np.array([1, -1, -1, 1]), np.array([1, -1, 1, -1])
_AWAKE = 0.08  # m/s: the command at which the spine swings fully
_LONGEST_TRIM = 0.3


@dataclass(frozen=True)
class CpgSettings:
    """Amplitudes and offsets are in units of action, and phases in radians.

    The defaults were tuned on BelkaWalk.

    Attributes:
        stride: The hips' amplitude for each m/s.
        twist: The twist lifts one diagonal pair of feet, and then the other.
        twist_growth: What is added to its amplitude for each m/s.
        turn_stride: The difference in the two sides' amplitudes, for each rad/s.
        turn_bend: The steady bend, for each rad/s.
        splay: How far the front feet stand ahead, and the back feet behind.
        lead: How far ahead the command is read, in s.
        feedback: How quickly an error trims the command, in 1/s. Onboard sensors give none.
    """

    frequency: float = 2.557
    stride: float = 0.7099
    twist: float = 0.7524
    twist_growth: float = 0.5948
    twist_phase: float = -2.232
    bend: float = 0.221
    bend_phase: float = -1.665
    arch: float = -0.02642
    turn_stride: float = 0.2458
    turn_bend: float = 2.672
    splay: float = -0.04196
    lead: float = 0.1822
    feedback: float = 1.023

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(name, value, 0.0 if name in ("frequency", "lead") else -100.0, 100.0)


class Cpg(Stand):
    """Options are the fields of `CpgSettings`."""

    given = "a designed gait"
    cpu_seconds = None  # The defaults come from a search whose cost is not known.
    _needs = Needs(("walk",))
    SEARCH: ClassVar = {
        "frequency": (1.0, 4.0),
        "stride": (0.3, 2.5),
        "twist": (0.2, 1.0),
        "twist_growth": (0.0, 1.5),
        "twist_phase": (-3.2, 3.2),
        "bend": (-0.6, 0.6),
        "bend_phase": (-3.2, 3.2),
        "arch": (-0.6, 0.6),
        "turn_stride": (-1.0, 1.0),
        "turn_bend": (0.0, 4.0),
        "splay": (-0.4, 0.4),
        "lead": (0.0, 0.4),
        "feedback": (0.0, 2.0),
    }

    def __init__(self, task: WalkTask, **options: Any) -> None:
        super().__init__(task)
        self.settings = build_settings(CpgSettings, options)
        self._motors = self.motors_named([*HIPS, "bend", "twist", "arch"], BELKA_ROLES)

    def reset(self, reference: Commands, rng: np.random.Generator) -> None:
        super().reset(reference, rng)
        self.follow(reference, 0)
        self._trim = np.zeros(2)

    def follow(self, reference: Commands, shift: int) -> None:
        super().follow(reference, shift)
        self._commands = reference.ahead(round(self.settings.lead / self.task.dt))

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        own, dt = self.settings, self.task.dt
        if self.task.settings.sensors == "state":
            error = np.nan_to_num(
                self.task.observations.decode(observation).error[:2], posinf=0, neginf=0
            )
            self._trim -= own.feedback * dt * error
            self._trim = np.clip(self._trim, -_LONGEST_TRIM, _LONGEST_TRIM)
        return self.respond(None, step)

    def respond(self, seen: Any, step: int) -> np.ndarray:
        """The action with the trim as it stands. It needs no readings."""
        own, dt = self.settings, self.task.dt
        speed, turn = self._commands[min(step, len(self._commands) - 1)] + self._trim
        phase, awake = (
            2 * np.pi * own.frequency * (self._earlier_steps + step) * dt,
            min((abs(speed) + abs(turn) / 2) / _AWAKE, 1.0),
        )
        strides = own.stride * speed - own.turn_stride * turn * _LEFT
        action = np.zeros(self.task.num_actions, dtype=np.float32)
        action[self._motors] = (
            *(strides * _DIAGONALS * np.sin(phase) + own.splay * np.array([-1, -1, 1, 1])),
            awake * own.bend * np.sin(phase + own.bend_phase) + own.turn_bend * turn,
            awake * (own.twist + own.twist_growth * speed) * np.sin(phase + own.twist_phase),
            own.arch,
        )
        return np.clip(action, -1.0, 1.0)
