"""The arguments of a legged task, validated once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spine_gym.checks import check_choice, check_flag, check_integer, check_number
from spine_gym.errors import InputError
from spine_gym.files.text import PathLike
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class LeggedSettings:
    """What a task on the ground is. In a task, `duration` and `timestep` are filled in.

    Attributes:
        spine: "laika", "belka" or a spine file with `floating = true`.
        duration: Of an episode, in s. By default it is that of the `reference`, or else 10.
        control_period: The length of a step, in s.
        timestep: The step of the physics. By default it is 5 ms, or less for a stiffer robot.
        solver_tolerance: That of MuJoCo's contact solver. A larger one is a little faster.
        disturbance_scale: 0 gives the nominal robot, with clean sensors and 20 ms of motor lag.
        friction_spread: The feet's friction is off by up to this fraction, times that scale.
        rough: Whether there are bumps 13 cm apart, a random starting place and heading, and a push.
        sensors: "state" or "onboard".
        hold_spine: Whether the spine's motors stay still whatever the action.
        action_mode: Only "absolute" exists here.
        reference: Commands of your own. By default each episode draws its own.
        ground: A terrain of your own.
        ground_seed: Another field of the stock bumps. Rough's own field is seed 0.
    """

    spine: PathLike | Spine = "belka"
    duration: float | None = None
    control_period: float = 0.02
    timestep: float | None = None
    solver_tolerance: float = 1e-8
    disturbance_scale: float = 1.0
    friction_spread: float = 0.3
    rough: bool = False
    sensors: str = "state"
    hold_spine: bool = False
    action_mode: str = "absolute"
    reference: Any = None
    ground: Any = None
    ground_seed: int | None = None

    def __post_init__(self) -> None:
        period = check_number("control_period", self.control_period, 1e-3, 0.1)
        check_flag("rough", self.rough)
        if self.duration is not None:
            check_number("duration", self.duration, period)
        if self.ground_seed is not None:
            check_integer("ground_seed", self.ground_seed, 0, 2**63)
            if self.ground is not None:
                raise InputError(
                    "ground_seed picks stock bumps, and ground replaces them. Give one."
                )
        if self.timestep is not None:
            check_number("timestep", self.timestep, 1e-5, period)
        check_number("solver_tolerance", self.solver_tolerance, 0.0, 1e-2)
        scale = check_number("disturbance_scale", self.disturbance_scale)
        spread = check_number("friction_spread", self.friction_spread)
        check_number("friction_spread (times disturbance_scale)", scale * spread, 0.0, 0.95)
        check_flag("hold_spine", self.hold_spine)
        check_choice("sensors", self.sensors, ("state", "onboard"))
        check_choice("action_mode", self.action_mode, ("absolute",))


def legged_uncertainty(
    spine: Spine, tension: float, settings: LeggedSettings, overrides: dict[str, object]
) -> Uncertainty:
    """The Robust tasks' effects, in proportion to the robot's size, mass and mean `tension`."""
    for name in overrides.keys() & {"motor_speed", "backlash"}:
        raise InputError(
            f"a legged task has no {name}: its motors are described in the spine file."
        )
    mass = sum(body.mass or 0.0 for body in spine.bodies)
    origins = [body.position for body in spine.vertebrae]
    pitch = float(np.linalg.norm(np.diff(origins, axis=0), axis=1).mean())
    spread = 0.01 * min(settings.disturbance_scale, 1.0)  # So that the nominal robot is one robot
    preset = Uncertainty(
        stiffness_spread=0.2,
        damping_spread=0.3,
        calibration_error=0.02 * pitch,
        mass_spread=0.2,
        payload=(0.0, 0.1 * mass),
        motor_lag=(0.02 - spread, 0.02 + spread),
        delay_steps=1,
        pose_noise=2e-4,
        rate_noise=5e-3,
        tension_noise=0.01 * tension,
        push_force=0.4 * mass * -spine.gravity[2] * settings.rough,
    )
    if settings.sensors == "onboard":
        preset = replace(
            preset, tension_gain_error=0.02, orientation_noise=5e-3, orientation_bias=5e-3
        )
    return replace(preset, **overrides).scaled(settings.disturbance_scale)  # type: ignore[arg-type]
