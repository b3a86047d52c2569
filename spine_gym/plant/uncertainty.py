"""How a real robot may differ from its description. docs/environments.md explains each effect."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import check_choice, check_flag, check_integer, check_number
from spine_gym.errors import InputError
from spine_gym.mechanics.spine import Spine

MOST_DELAY_STEPS = 20
_FRACTIONS = (
    "stiffness_spread",
    "damping_spread",
    "mass_spread",
    "tension_gain_error",
    "ball_mass_spread",
    "contact_spread",
)
_SIZES = (
    *("calibration_error", "pose_noise", "rate_noise", "tension_noise", "push_force"),
    *("orientation_noise", "orientation_bias", "backlash"),
)


@dataclass(frozen=True)
class Uncertainty:
    """The ranges from which each episode's plant is drawn. The draws stay hidden."""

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
    tension_gain_error: float = 0.0
    orientation_noise: float = 0.0
    orientation_bias: float = 0.0
    backlash: float = 0.0
    payload_change: bool = False
    ball_mass_spread: float = 0.0
    contact_spread: float = 0.0

    def __post_init__(self) -> None:
        for name in _FRACTIONS:
            check_number(f"{name} (times disturbance_scale)", getattr(self, name), 0.0, 0.95)
        for name in _SIZES:
            check_number(name, getattr(self, name))
        for name in ("payload", "motor_lag"):
            least = -np.inf if name == "payload" else 0.0  # A load may be lighter than planned.
            object.__setattr__(self, name, _interval(name, getattr(self, name), least))
        if self.motor_speed is not None:
            check_number("motor_speed", self.motor_speed, above=True)
        check_integer("delay_steps", self.delay_steps, 0, MOST_DELAY_STEPS)
        check_number("push_duration", self.push_duration, above=True)
        check_flag("payload_change", self.payload_change)

    @property
    def has_motors(self) -> bool:
        """Whether a rest length takes time to reach its command."""
        return self.motor_lag[1] > 0 or self.motor_speed is not None

    @property
    def acts_late(self) -> bool:
        return self.has_motors or self.delay_steps > 0

    @property
    def changes_parameters(self) -> bool:
        """Whether cables or masses may differ from the nominal ones."""
        spreads = (self.stiffness_spread, self.damping_spread, self.mass_spread)
        failure = self.failed_cable is not None
        return any((*spreads, self.calibration_error, *self.payload, failure))

    @property
    def stiffest(self) -> float:
        """The most by which stiffness or damping per unit mass may be multiplied."""
        return (1.0 + max(self.stiffness_spread, self.damping_spread)) / (1.0 - self.mass_spread)

    def scaled(self, factor: float) -> "Uncertainty":
        """Scale the parameter errors, loads and sensor errors. Lag, speed and delay stay."""
        changes: dict[str, Any] = {n: factor * getattr(self, n) for n in _FRACTIONS + _SIZES}
        return replace(
            self, payload=(factor * self.payload[0], factor * self.payload[1]), **changes
        )

    def top_speeds(self, spine: Spine) -> Array | float | None:
        """Return each motor's limit. `motor_speed` is that of a fixed spine's quickest motor."""
        if self.motor_speed is None or not spine.motors:
            return self.motor_speed
        speeds = np.array([motor.speed for motor in spine.motors])
        return np.asarray(self.motor_speed * speeds / speeds.max())

    def check_against(self, spine: Spine) -> None:
        lightest = (spine.bodies[-1].mass or 0.0) * (1 - self.mass_spread)
        if spine.floating:
            lightest = 0.0
        if self.payload[0] < -0.9 * lightest:
            raise InputError(
                f"a payload of {self.payload[0]:g} kg would leave the vertebra that carries it "
                "with too little mass. Raise the payload, or lower disturbance_scale."
            )
        names = [cable.name for cable in spine.cables]
        if isinstance(self.failed_cable, str):
            check_choice("failed_cable", self.failed_cable, ["random", *names])
        elif self.failed_cable is not None:
            check_integer("failed_cable", self.failed_cable, 0, len(names) - 1)


def _interval(name: str, value: Any, least: float) -> tuple[float, float]:
    ends = list(value) if isinstance(value, tuple | list | np.ndarray) else [value, value]
    if len(ends) != 2:
        raise InputError(f"{name} must be one number or a (low, high) pair, got {value!r}.")
    low = check_number(name, ends[0], least)
    return low, check_number(f"the upper end of {name}", ends[1], low)
