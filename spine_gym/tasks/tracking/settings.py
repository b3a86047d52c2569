"""The arguments of a tracking task, validated once."""

from dataclasses import dataclass, replace
from typing import Any

from spine_gym.checks import check_choice, check_flag, check_number
from spine_gym.files.text import PathLike
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of
from spine_gym.plant.integrator import ACCURACIES
from spine_gym.plant.uncertainty import MOST_DELAY_STEPS, Uncertainty

ACTION_MODES = ("absolute", "rate", "residual")
SENSORS = ("state", "onboard")
_STOCK_MASS = 0.13
_STOCK_TRAVEL = 0.07


@dataclass(frozen=True, eq=False)
class TaskSettings:
    """What the task is. In a `Task`, each None below has been replaced by its value.

    Attributes:
        spine: A stock name, a spine file or a `Spine`.
        reference: "bend", "random" or a motion of your own.
        duration: Of an episode, in s. By default it is 1.5 times `bend_duration` for the bend, the
            length of your own reference, or else 3.
        bend_duration: How many seconds the bend takes before it holds still.
        amplitude: The size of the motion, as a multiple of the paper's. By default it is 1, or less
            on a spine that cannot bend so far.
        check_reference: Whether to refuse a reference that is out of reach.
        control_period: The length of a step, in s, up to 60.
        accuracy: How finely the physics is stepped: "default", "accurate", "coarse" or
            "fastest". The last is the compiled engine's longest stable step, which is enough for
            training. MuJoCo keeps its default step under it.
        pretension: The least force density of inverse statics, in N/m. By default, the spine's own.
        gravity_direction: A vector, which policies are told. (-1, 0) lays a planar spine flat.
        action_mode: "absolute", "rate" or "residual".
        process_noise: At 1, each step adds Gaussian noise of 5e-4 to each pose coordinate and 2e-4
            to each rate, as the paper's software does.
        robust: Whether the plant has the hidden errors of the Robust tasks.
        disturbance_scale: A factor on most of those errors. It can also be set later.
        hardware: Whether to add the errors of the Hardware tasks.
        sensors: "state", or "onboard" for a lab's sensors.
        reference_speed: How many times as fast as usual a random reference moves.
    """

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
    hardware: bool = False
    sensors: str = "state"
    reference_speed: float = 1.0

    def __post_init__(self) -> None:
        period = check_number("control_period", self.control_period, 1e-5, 60.0)
        if self.duration is not None:
            check_number("duration", self.duration, period)
        if self.amplitude is not None:
            check_number("amplitude", self.amplitude, 0.0, 3.0)
        if self.pretension is not None:
            check_number("pretension", self.pretension)
        check_number("reference_speed", self.reference_speed, 0.01, 100.0)
        check_number("bend_duration", self.bend_duration, above=True)
        check_number("process_noise", self.process_noise, 0.0, 100.0)
        check_number("disturbance_scale", self.disturbance_scale)
        check_choice("accuracy", self.accuracy, [*ACCURACIES, "fastest"])
        check_choice("action_mode", self.action_mode, ACTION_MODES)
        check_choice("sensors", self.sensors, SENSORS)
        for name in ("robust", "hardware", "check_reference"):
            check_flag(name, getattr(self, name))

    @property
    def reference_accuracy(self) -> str:
        """The accuracy at which MuJoCo runs the task."""
        return "default" if self.accuracy == "fastest" else self.accuracy


def preset_uncertainty(spine: Spine, settings: TaskSettings) -> Uncertainty:
    """The effects that `robust` and `hardware` switch on.

    Loads scale with the top vertebra's mass, and lengths with the spine's travel.
    """
    load = (spine.bodies[-1].mass or 0.0) / _STOCK_MASS
    size = structure_of(spine).travel / _STOCK_TRAVEL
    preset = Uncertainty()
    if settings.robust:
        preset = Uncertainty(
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
    if settings.hardware:
        preset = replace(
            preset,
            tension_gain_error=0.02,
            orientation_noise=5e-3,
            orientation_bias=5e-3,
            backlash=5e-4 * size,
            payload_change=True,
        )
    return _with_stated_motors(preset, spine, settings)


def _with_stated_motors(preset: Uncertainty, spine: Spine, settings: TaskSettings) -> Uncertainty:
    """A spine file's speed, lag and delay replace the preset's. Robust lags are within 50%."""
    lag = spine.motor_lag
    if speed := max((motor.speed for motor in spine.motors), default=spine.motor_speed):
        preset = replace(preset, motor_speed=speed)
    if spine.motor_delay is not None:
        steps = min(round(spine.motor_delay / settings.control_period), MOST_DELAY_STEPS)
        preset = replace(preset, delay_steps=steps)
        # What whole steps leave of the delay is made up with lag, which keeps the total.
        if abs(rest := spine.motor_delay - steps * settings.control_period) > 1e-9:
            lag = max((sum(preset.motor_lag) / 2 if lag is None else lag) + rest, 0.0)
    if lag is None:
        return preset
    spread = 0.5 * settings.robust
    return replace(preset, motor_lag=(lag * (1 - spread), lag * (1 + spread)))
