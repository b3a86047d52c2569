"""The linear stand-in for collision: the distance between neighbouring vertebrae."""

import numpy as np

from spine_gym import Spine
from spine_gym.arrays import Array

_LARGEST_GAP = 0.75  # Of the gap at rest, as the paper's 7.5 cm is of its 10 cm


def gap_constraint(spine: Spine, min_gap: float = np.inf) -> tuple[Array, Array]:
    """Gaps are measured along the line between neighbours at rest: z, for an upright spine."""
    origins = np.array([body.position for body in spine.bodies])
    gaps = np.linalg.norm(np.diff(origins, axis=0), axis=1)
    axes = np.diff(origins, axis=0) / np.maximum(gaps, 1e-12)[:, None]
    count = spine.num_vertebrae
    matrix = np.zeros((count, count, len(spine.rest_state) // count))
    matrix[..., : spine.dimension] = (np.eye(count) - np.eye(count, k=-1))[..., None] * axes[
        :, None
    ]
    least = np.minimum(min_gap, _LARGEST_GAP * gaps)
    least[0] += axes[0] @ origins[0]
    return matrix.reshape(count, -1), least
