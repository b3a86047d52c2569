"""What a policy sees of a legged task."""

from typing import NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.simulation.plant import Plant, Stream
from spine_gym.tasks.layout import Layout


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


class Field(NamedTuple):
    """Each is one number, or one for each entry."""

    size: int
    offset: Array | float
    scale: Array | float
    noise: float = 0.0


class LeggedLayout(Layout):
    def __init__(self, onboard: bool, described: dict[str, Field]) -> None:
        readings = OnboardReadings if onboard else StateReadings
        own = {name: described[name] for name in readings._fields}
        super().__init__(
            readings,
            {n: (np.full(f.size, f.offset), np.full(f.size, f.scale)) for n, f in own.items()},
        )
        self._deviations = np.concatenate(
            [np.full(field.size, field.noise) for field in own.values()]
        )

    def noise(self, plant: Plant) -> Array:
        """What the sensors add at each step of an episode."""
        noise = np.zeros((plant.steps + 1, self.size))
        noisy = np.flatnonzero(self._deviations)
        draws = plant.generator(Stream.SENSOR_NOISE).standard_normal((plant.steps + 1, len(noisy)))
        noise[:, noisy] = draws * self._deviations[noisy]
        if plant.ranges.orientation_bias:  # A tilted sensor, near level, moves these two.
            noise[:, self.fields["up"]][:, :2] += plant.flaws.orientation_bias[:2]
        return noise
