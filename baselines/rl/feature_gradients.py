"""Takes the gradients of `apg` back through a `FeatureMap`."""

import numpy as np

from spine_gym.arrays import AnyArray
from spine_gym.tasks.feature_map import CORNER, DIRECTIONS, SOFT_LIMIT, FeatureMap, Frame


def through_inputs(
    feature_map: FeatureMap,
    observations: AnyArray,
    inputs: AnyArray,
    frame: Frame | None,
    input_gradient: AnyArray,
) -> AnyArray:
    """Take a gradient by the inputs back to the observations. The frame counts as given."""
    gradient = input_gradient * (1 - inputs * inputs / SOFT_LIMIT**2)
    if frame is not None:
        gradient = _out_of_frame(feature_map, observations, frame, gradient)
    if len(feature_map.sums):
        first = feature_map.linear_size
        factors = observations @ feature_map.matrix[:, first:] + feature_map.offset[first:]
        left, right = np.hsplit(factors, 2)
        term_gradient = gradient[:, first:] @ feature_map.sums.T
        gradient = np.hstack([gradient[:, :first], term_gradient * right, term_gradient * left])
    return np.asarray(gradient @ feature_map.matrix.T)


def through_speeds(feature_map: FeatureMap, gradient: AnyArray, frame: Frame | None) -> AnyArray:
    """Take a gradient by the speeds back to the outputs. It also passes a motor's limit."""
    if frame is None:
        return gradient
    return np.hstack(frame.into(*np.hsplit(gradient @ (CORNER * feature_map.pushes).T, 2)))


def _out_of_frame(
    feature_map: FeatureMap, observations: AnyArray, frame: Frame, input_gradient: AnyArray
) -> AnyArray:
    count = int(feature_map.vectors)
    few = min(count, DIRECTIONS)
    gradient = input_gradient[:, : feature_map.linear_size + feature_map.sums.shape[1]]
    gradient[:, gradient.shape[1] - int(feature_map.crosses) :] *= frame.side

    # The inputs end with the direction and the logarithm of the length of the first few vectors.
    cos_gradient, sin_gradient, log_gradient = np.hsplit(input_gradient[:, -3 * few :], 3)
    x, y = (
        observations @ feature_map.matrix[:, columns] + feature_map.offset[columns]
        for columns in (slice(few), slice(count, count + few))
    )
    along, across = frame.into(x, y)
    lengths = np.sqrt(x * x + y * y + 0.01)
    lengthwise = (cos_gradient * along + sin_gradient * across) / lengths
    outward = (1.5 * log_gradient - lengthwise) / lengths**2

    along_gradient, across_gradient = gradient[:, :count], gradient[:, count : 2 * count]
    along_gradient[:, :few] += cos_gradient / lengths + outward * along
    across_gradient[:, :few] += sin_gradient / lengths + outward * across
    gradient[:, : 2 * count] = np.hstack(frame.out_of(along_gradient, across_gradient))
    return gradient
