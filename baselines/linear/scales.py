"""The natural sizes of a robot and its task, from which controllers take their constants."""

from dataclasses import dataclass, replace

import numpy as np

from spine_gym import Task
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.structure import Structure

UNIFORM_DEVIATION = 3**-0.5  # The standard deviation of a draw from ±1


@dataclass(frozen=True)
class Scales:
    """Attributes, with their values on the stock 3D spine:

    length: A small displacement, in m (1 mm).
    tension: The mean at rest, in N (12 N).
    disturbance: The largest force that the task may add, in N (5 N on the Robust task).
    """

    length: float
    tension: float
    disturbance: float


def scales_of(task: Task) -> Scales:
    structure, ranges = task.structure, task.uncertainty
    length = structure.travel / 70
    stretch = cable_lengths(structure, structure.rest_pose) - task.spools.true_lengths(
        task.actions.center
    )
    tension = max(
        np.mean(structure.stiffness * stretch), 0.01 * length * structure.stiffness.mean()
    )
    weight = ranges.payload[1] * np.linalg.norm(task.spine.gravity)
    return Scales(length, float(tension), float(max(ranges.push_force, weight)))


def expected_structure(task: Task) -> Structure:
    """The nominal spine, carrying the middle of the stated range of payload."""
    inertia = task.structure.pseudo_inertia.copy()
    center = inertia[-1, -1] / inertia[-1, -1, -1]
    inertia[-1] += sum(task.uncertainty.payload) / 2 * np.outer(center, center)
    return replace(task.structure, pseudo_inertia=inertia)
