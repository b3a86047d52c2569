"""What a policy sees of a legged task."""

import math
from typing import NamedTuple

import mujoco
import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.spine import Spine
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.simulation.anatomy import anatomy
from spine_gym.tasks.layout import Field


class StateReadings(NamedTuple):
    """With `sensors="state"`. Vectors are in the frame of the first vertebra."""

    up: Array  # The vertical
    spin: Array  # The angular velocity
    encoders: Array  # The motors' positions, from -1 to 1
    command: Array  # The last action
    foot_loads: Array
    goal: Array
    height: Array  # Of the first vertebra, above the ground
    velocity: Array
    joints: Array  # MuJoCo's qpos, but for the free joint and each quaternion's scalar part
    joint_rates: Array  # Its qvel, but for the free joint
    foot_heights: Array
    error: Array  # What the task scores


class OnboardReadings(NamedTuple):
    """With `sensors="onboard"`: an inertial unit, encoders and load cells."""

    up: Array
    spin: Array
    encoders: Array
    command: Array
    foot_loads: Array
    goal: Array
    joint_angles: Array  # Of the hinges
    joint_speeds: Array
    tensions: Array


def body_fields(
    spine: Spine,
    model: mujoco.MjModel,
    ranges: Uncertainty,
    sensors: str,
    weight: float,
    preloads: Array,
    tension: float,
) -> dict[str, Field]:
    """Return the fields in which a robot senses itself. `tension` is a typical one, in N."""
    parts = anatomy(spine, model)
    motors = len(spine.motors)
    feet = len(parts.feet)
    hinges = len(parts.hinges)
    pose = ranges.pose_noise
    rate = ranges.rate_noise
    height = float(model.qpos0[2])
    fields = {
        "up": Field(3, np.array([0.0, 0.0, 1.0]), 0.25, math.hypot(pose, ranges.orientation_noise)),
        "spin": Field(3, 0.0, 1.5, rate),
        "encoders": Field(motors),
        "command": Field(motors),
        "foot_loads": Field(feet, weight / feet, weight / 2, ranges.tension_noise),
    }
    if sensors == "onboard":
        return fields | {
            "joint_angles": Field(hinges, 0.0, 0.5, pose),
            "joint_speeds": Field(hinges, 0.0, 6.0, rate),
            "tensions": Field(spine.num_cables, preloads, 2 * tension, ranges.tension_noise),
        }
    # Each vertebra after the first has three slides and three angles.
    units = np.full(model.nv - 6, 0.5)
    units[~parts.is_hinge] = np.tile(np.repeat([height / 20, 0.1], 3), spine.num_vertebrae - 1)
    return fields | {
        "height": Field(1, height, height / 8, pose),
        "velocity": Field(3, 0.0, 0.5, rate),
        "joints": Field(len(units), 0.0, units, pose),
        "joint_rates": Field(len(units), 0.0, 12 * units, rate),
        "foot_heights": Field(feet, 0.0, 0.025, pose),
    }


def with_goal(body: dict[str, Field], goal: Field, error: Field) -> dict[str, Field]:
    """Return the fields of `StateReadings` or `OnboardReadings`. Onboard sensors give no error."""
    fields = body | {"goal": goal, "error": error}
    readings = OnboardReadings if "tensions" in body else StateReadings
    return {name: fields[name] for name in readings._fields}
