"""The noise of a tracking task: that of its sensors, and that on its state."""

import numpy as np

from spine_gym.arrays import Array, IntArray
from spine_gym.mechanics.structure import Structure
from spine_gym.plant.draws import Plant, Stream
from spine_gym.plant.uncertainty import Uncertainty
from spine_gym.tasks.layout import Layout
from spine_gym.tasks.noise import NoiseSource
from spine_gym.tasks.tracking.observations import top_angles

# Standard deviations at process_noise=1, from the paper's software.
POSE_PROCESS_NOISE = 5e-4
RATE_PROCESS_NOISE = 2e-4


def sources(structure: Structure, ranges: Uncertainty, layout: Layout) -> list[NoiseSource]:
    """Return the noise on the state and the tensions, and that of the sensor of orientation.

    The error has the state's own noise. With a second draw, a policy could average the two.
    """
    poses = np.full_like(structure.rest_pose, ranges.pose_noise)
    tensions = np.full_like(structure.stiffness, ranges.tension_noise)
    deviations = np.append(structure.state(poses, ranges.rate_noise), tensions)
    columns, entries = _read_entries(structure, layout)
    found = []
    if deviations.any():
        width = len(deviations)
        found.append(NoiseSource(Stream.SENSOR_NOISE, width, entries, columns, deviations[entries]))
    if ranges.orientation_noise:
        columns, angles, count = _read_angles(structure, layout)
        deviations = np.full(len(columns), ranges.orientation_noise)
        found.append(NoiseSource(Stream.ORIENTATION_NOISE, count, angles, columns, deviations))
    return found


def bias(structure: Structure, plant: Plant, layout: Layout) -> Array | None:
    """Return the constant error of the sensor of orientation, for each entry of the observation."""
    if not plant.ranges.orientation_bias:
        return None
    columns, angles, _ = _read_angles(structure, layout)
    errors = np.zeros(layout.size)
    errors[columns] = plant.flaws.orientation_bias[angles]
    return errors


def _read_entries(structure: Structure, layout: Layout) -> tuple[IntArray, IntArray]:
    """Return the observation's noisy columns, and where each is in (state, tensions)."""
    state = np.arange(2 * len(structure.rest_pose))
    angles, rates = top_angles(structure)
    read = {
        "state": state,
        "error": structure.pose_index,
        "orientation": state[angles],
        "angular_rate": state[rates],
        "tensions": len(state) + np.arange(len(structure.stiffness)),
    }
    columns = np.arange(layout.size)
    entries = np.full(layout.size, -1)
    for name in read.keys() & layout.fields.keys():
        entries[layout.fields[name]] = read[name]
    return columns[entries >= 0], entries[entries >= 0]


def _read_angles(structure: Structure, layout: Layout) -> tuple[IntArray, IntArray, int]:
    """Return the columns that show the top vertebra's angles, which each shows, and their count."""
    columns, entries = _read_entries(structure, layout)
    angles, _ = top_angles(structure)
    is_angle = (angles.start <= entries) & (entries < angles.stop)
    return columns[is_angle], entries[is_angle] - angles.start, angles.stop - angles.start


def process_deviations(structure: Structure, level: float) -> Array:
    """The standard deviation of the noise added to each state entry after a step."""
    poses = np.full_like(structure.rest_pose, POSE_PROCESS_NOISE)
    return level * structure.state(poses, RATE_PROCESS_NOISE)


def process_noise(structure: Structure, plant: Plant, level: float) -> Array:
    deviations = process_deviations(structure, level)
    rng = plant.generator(Stream.PROCESS_NOISE)
    return deviations * rng.standard_normal((plant.steps + 1, len(deviations)))
