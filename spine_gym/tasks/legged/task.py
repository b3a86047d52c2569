"""The rules that every task on the ground starts from. Lift, Walk and users' tasks extend them."""

from typing import Any, ClassVar

import numpy as np

from spine_gym.arrays import Array, BoolArray, IntArray
from spine_gym.plant.draws import Stream
from spine_gym.simulation.free import FreeRobots
from spine_gym.tasks.base import Info
from spine_gym.tasks.basic_scoring import BasicScoring
from spine_gym.tasks.layout import Field
from spine_gym.tasks.legged.commands import Commands
from spine_gym.tasks.legged.mirror import mirrors_of
from spine_gym.tasks.legged.observations import body_fields
from spine_gym.tasks.legged.setup import LeggedSetup
from spine_gym.tasks.scoring import Scoring


class LeggedTask(LeggedSetup):
    """A robot on the ground. It takes the environment's keyword arguments.

    A new task must give `reward`. It may extend any other method here, and it may have arguments
    of its own, as the fields of a `settings_class` that extends `LeggedSettings`.

    Attributes:
        spine: The nominal robot, and `feet` its feet.
        settings: The arguments, with defaults filled in.
        uncertainty: The ranges from which each episode's plant is drawn.
        dt: The control period in seconds, and `steps` the number of steps in an episode.
        times: The time at the start and after each step.
        actions: The `MotorMap`, which has the motors' `names`.
        enabled: 1 for each motor that follows its action, and 0 for one that is held.
        weight: The nominal robot's weight, in N.
        preloads: The cables' tensions as built, in N.
        ground: The terrain, or None on level ground.
    """

    interface_name = "legged"
    scoring: ClassVar[Scoring] = BasicScoring()

    def draw_reference(self, rng: np.random.Generator) -> Commands:
        """By default there is no command."""
        return Commands(np.zeros((self.steps + 1, 0)), self.times)

    def new_state(self, count: int) -> Any:
        """By default nothing is carried from step to step."""

    def start(
        self, robots: FreeRobots, state: Any, ids: IntArray, references: list[Commands]
    ) -> None:
        """Each robot draws its friction and, with `rough`, its place and heading. It settles."""
        plants = [robots.plants[index] for index in ids]
        draws = np.array([plant.generator(Stream.GROUND).uniform(-1, 1, 4) for plant in plants])
        frictions = None
        if self.settings.friction_spread:
            spread = self.settings.friction_spread * self.settings.disturbance_scale
            frictions = self.feet.friction * (1 + spread * draws[:, :1])
        low, high = self.start_area
        places = (low + high) / 2 + (high - low) / 2 * draws[:, 1:3]
        robots.start(ids, places, np.pi * draws[:, 3] * self.settings.rough, frictions)

    def command(self, robots: FreeRobots, state: Any, actions: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(actions, -1.0), 1.0) * self.enabled)

    def measure(self, robots: FreeRobots, state: Any) -> Info:
        now = robots.now
        return {
            "foot_heights": now.foot_heights,
            "foot_loads": now.foot_loads,
            "joint_angles": now.state.take(self.anatomy.hinges, 1),
            "tilt": now.axes[:, :2, 2],
            "power": now.power,
            "slip": now.slip,
        }

    def failures(self, robots: FreeRobots, state: Any, info: Info) -> dict[str, BoolArray]:
        now = robots.now
        failed = {"collision": now.collided, "fell": now.grounded}
        # A robot on its back, held up by a leg, has fallen too. A free bar has no back.
        if self.anatomy.is_nested:
            failed["fell"] = now.grounded | (now.axes[:, 2, 2] < 0.0)
        if self.ground:
            failed["out_of_bounds"] = self.ground.is_outside(now.feet)
        return failed

    def observation_fields(self) -> dict[str, Field]:
        """By default the robot senses only itself: see `StateReadings` and `OnboardReadings`."""
        ranges = self.uncertainty
        sensors = self.settings.sensors
        loads = self.weight, self.preloads, self.usual_tension
        return body_fields(self.spine, self.level_model, ranges, sensors, *loads)

    def observe(self, robots: FreeRobots, state: Any, info: Info) -> dict[str, Array]:
        now = robots.now
        rates = robots.now.state[:, self.level_model.nq :]
        seen = {
            "up": now.axes[:, :, 2],
            "spin": rates[:, 3:6],
            "encoders": robots.motors.positions,
            "command": robots.command,
            "foot_loads": now.foot_loads,
        }
        if self.settings.sensors == "onboard":
            return seen | {
                "joint_angles": now.state.take(self.anatomy.hinges, 1),
                "joint_speeds": rates.take(self.anatomy.hinge_rates, 1),
                "tensions": robots.measured_tensions,
            }
        origin = now.state[:, :3]
        return seen | {
            "height": self.ground.gaps(origin[:, None], 0.0) if self.ground else origin[:, 2:],
            "velocity": np.matvec(now.axes, rates[:, :3]),
            "joints": now.joints,
            "joint_rates": now.joint_rates,
            "foot_heights": now.foot_heights,
        }

    def mirrors(self) -> dict[str, Array]:
        parts = mirrors_of(self.spine, self.level_model, self.actions.spans)
        return {
            **dict.fromkeys(("action", "encoders", "command"), parts.motors),
            **dict.fromkeys(("up", "velocity"), parts.vector),
            **dict.fromkeys(("foot_loads", "foot_heights"), parts.feet),
            **dict.fromkeys(("joints", "joint_rates"), parts.joints),
            **dict.fromkeys(("joint_angles", "joint_speeds"), parts.hinges),
            **dict.fromkeys(("height", "reward_tracking"), np.eye(1)),
            "tilt": parts.vector[:2, :2],
            "spin": parts.axial,
            "tensions": parts.cables,
        }
