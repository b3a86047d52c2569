"""Finite differences, for the residuals and margins that users write in NumPy."""

from collections.abc import Callable

import numpy as np

from spine_gym.arrays import AnyArray, Array

_NUDGE = 1e-6


def weighted_slopes(
    function: Callable[..., Array], arguments: list[Array], weights: AnyArray, count: int
) -> list[Array]:
    """Return the gradient of the sum of `weights` times a function, by its first `count` arguments.

    Every array has a row for each case, and the function must treat each row on its own. To find
    the columns that it reads, each is set to NaN in a row of its own, and the results show which
    of those spread.
    """
    edges = np.cumsum([argument.shape[1] for argument in arguments])
    probes = np.tile(np.concatenate([argument[0] for argument in arguments]), (edges[-1], 1))
    np.fill_diagonal(probes, np.nan)
    usual = function(*arguments)
    with np.errstate(invalid="ignore"):
        probed = function(*np.hsplit(probes, edges[:-1]))
    is_read = np.split(~np.isclose(probed, usual[:1], 1e-12, 0.0).all(axis=1), edges[:-1])

    slopes = [np.zeros(argument.shape) for argument in arguments[:count]]
    for argument, slope, columns in zip(arguments, slopes, is_read, strict=False):
        for column in np.flatnonzero(columns):
            values = argument[:, column].copy()
            argument[:, column] += _NUDGE
            slope[:, column] = np.vecdot(function(*arguments) - usual, weights) / _NUDGE
            argument[:, column] = values
    return slopes
