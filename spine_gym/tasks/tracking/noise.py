"""The noise of one episode, with a row for the start and for each step."""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.mechanics.structure import Structure
from spine_gym.plant.draws import Plant, Stream
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.tasks.tracking.observations import top_angles

# Standard deviations at process_noise=1, from the paper's software.
POSE_PROCESS_NOISE, RATE_PROCESS_NOISE = 5e-4, 2e-4


def has_sensor_noise(ranges: Uncertainty) -> bool:
    sizes = (ranges.pose_noise, ranges.rate_noise, ranges.tension_noise)
    return any((*sizes, ranges.orientation_noise, ranges.orientation_bias))


def sensor_noise(structure: Structure, plant: Plant) -> Array:
    """What the sensors add to the state and then to the tensions, (steps + 1, 2Q + C)."""
    ranges = plant.ranges
    state = structure.state(np.full_like(structure.rest_pose, ranges.pose_noise), ranges.rate_noise)
    deviations = np.append(state, np.full_like(plant.stiffness, ranges.tension_noise))
    noise = plant.generator(Stream.SENSOR_NOISE).standard_normal((plant.steps + 1, len(deviations)))
    noise *= deviations
    if ranges.orientation_noise or ranges.orientation_bias:
        angles = noise[:, top_angles(structure)[0]]
        draws = plant.generator(Stream.ORIENTATION_NOISE).standard_normal(angles.shape)
        angles += ranges.orientation_noise * draws + plant.flaws.orientation_bias[: angles.shape[1]]
    return noise


def process_deviations(structure: Structure, level: float) -> Array:
    """The standard deviation of the noise added to each state entry after a step."""
    poses = np.full_like(structure.rest_pose, POSE_PROCESS_NOISE)
    return level * structure.state(poses, RATE_PROCESS_NOISE)


def process_noise(structure: Structure, plant: Plant, level: float) -> Array:
    deviations, rng = process_deviations(structure, level), plant.generator(Stream.PROCESS_NOISE)
    return deviations * rng.standard_normal((plant.steps + 1, len(deviations)))
