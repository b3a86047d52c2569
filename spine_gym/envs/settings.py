"""The arguments of an environment, validated once. docs/environments.md describes each."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spine_gym._checks import check_choice, check_flag, check_integer, check_number, unknown
from spine_gym._files import PathLike
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.simulation.integrator import ACCURACIES

ACTION_MODES = ("absolute", "rate", "residual")
_STOCK_MASS, _STOCK_TRAVEL = 0.13, 0.07


@dataclass(frozen=True, eq=False)
class TaskSettings:
    """What the task is. In a `Task`, each None below has been replaced by its value."""

    spine: PathLike | Spine = "ultra_2d"
    reference: Any = "bend"
    duration: float | None = None
    bend_duration: float = 1.0
    amplitude: float | None = None
    check_reference: bool = True
    control_period: float = 0.01
    accuracy: str = "default"
    pretension: float | None = None
    gravity_direction: tuple[float, ...] | None = None
    action_mode: str = "absolute"
    process_noise: float = 0.0
    robust: bool = False
    disturbance_scale: float = 1.0

    def __post_init__(self) -> None:
        period = check_number("control_period", self.control_period, 1e-5, 0.1)
        if self.duration is not None:
            check_number("duration", self.duration, period)
        if self.amplitude is not None:
            check_number("amplitude", self.amplitude, 0.0, 3.0)
        if self.pretension is not None:
            check_number("pretension", self.pretension)
        check_number("bend_duration", self.bend_duration, above=True)
        check_number("process_noise", self.process_noise, 0.0, 100.0)
        check_number("disturbance_scale", self.disturbance_scale)
        check_choice("accuracy", self.accuracy, ACCURACIES)
        check_choice("action_mode", self.action_mode, ACTION_MODES)
        for name in ("robust", "check_reference"):
            check_flag(name, getattr(self, name))


@dataclass(frozen=True)
class Uncertainty:
    """How the plant may differ from the nominal spine. The values drawn from it stay hidden."""

    stiffness_spread: float = 0.0
    damping_spread: float = 0.0
    calibration_error: float = 0.0
    mass_spread: float = 0.0
    payload: tuple[float, float] = (0.0, 0.0)
    motor_lag: tuple[float, float] = (0.0, 0.0)
    motor_speed: float | None = None
    delay_steps: int = 0
    pose_noise: float = 0.0
    rate_noise: float = 0.0
    tension_noise: float = 0.0
    push_force: float = 0.0
    push_duration: float = 0.2
    failed_cable: int | str | None = None

    def __post_init__(self) -> None:
        for name in ("stiffness_spread", "damping_spread", "mass_spread"):
            check_number(f"{name} (times disturbance_scale)", getattr(self, name), 0.0, 0.95)
        for name in (
            "calibration_error",
            "pose_noise",
            "rate_noise",
            "tension_noise",
            "push_force",
        ):
            check_number(name, getattr(self, name))
        for name in ("payload", "motor_lag"):
            object.__setattr__(self, name, _interval(name, getattr(self, name)))
        if self.motor_speed is not None:
            check_number("motor_speed", self.motor_speed, above=True)
        check_integer("delay_steps", self.delay_steps, 0, 20)
        check_number("push_duration", self.push_duration, above=True)

    @property
    def has_motors(self) -> bool:
        """Whether a rest length takes time to reach its command."""
        return self.motor_lag[1] > 0 or self.motor_speed is not None

    @property
    def acts_late(self) -> bool:
        return self.has_motors or self.delay_steps > 0

    def scaled(self, factor: float) -> "Uncertainty":
        """Scale the parameter errors, loads and sensor noise. Motors and delay stay as they are."""
        names = (
            *("stiffness_spread", "damping_spread", "calibration_error", "mass_spread"),
            *("pose_noise", "rate_noise", "tension_noise", "push_force"),
        )
        changes: dict[str, Any] = {name: factor * getattr(self, name) for name in names}
        return replace(
            self, payload=(factor * self.payload[0], factor * self.payload[1]), **changes
        )


def robust_uncertainty(spine: Spine) -> Uncertainty:
    """The Robust tasks' effects. Loads scale with the top vertebra's mass, lengths with travel."""
    load = (spine.bodies[-1].mass or 0.0) / _STOCK_MASS
    size = structure_of(spine).travel / _STOCK_TRAVEL
    return Uncertainty(
        stiffness_spread=0.2,
        damping_spread=0.3,
        calibration_error=0.002 * size,
        mass_spread=0.2,
        payload=(0.0, 0.3 * load),
        motor_lag=(0.01, 0.03),
        motor_speed=0.5 * size,
        delay_steps=1,
        pose_noise=2e-4,
        rate_noise=5e-3,
        tension_noise=0.1 * load,
        push_force=5.0 * load,
    )


def split_arguments(arguments: dict[str, Any]) -> tuple[TaskSettings, dict[str, Any]]:
    """Sort flat keyword arguments into the settings and the overrides of `Uncertainty`."""
    own, effects = ([field.name for field in fields(kind)] for kind in (TaskSettings, Uncertainty))
    for name in arguments:
        if name not in own + effects:
            raise InputError(unknown("environment argument", name, own + effects))
    settings = TaskSettings(**{name: arguments[name] for name in own if name in arguments})
    return settings, {name: arguments[name] for name in effects if name in arguments}


def _interval(name: str, value: Any) -> tuple[float, float]:
    ends = list(value) if isinstance(value, tuple | list | np.ndarray) else [value, value]
    if len(ends) != 2:
        raise InputError(f"{name} must be one number or a (low, high) pair, got {value!r}.")
    low = check_number(name, ends[0])
    return low, check_number(f"the upper end of {name}", ends[1], low)
