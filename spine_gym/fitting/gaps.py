"""How far a model is from what a log measured."""

import math
from dataclasses import dataclass

import numpy as np

from spine_gym.arrays import Array
from spine_gym.files.log_file import Log, log_columns
from spine_gym.mechanics.screening import wrapped
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import Structure, structure_of

FROM_MEDIAN = 1.4826  # The standard deviation of a normal variable, over its median size
OUTLIER = 5.0  # In standard deviations


@dataclass(frozen=True)
class Gap:
    """A value is NaN if nothing of it was measured.

    Attributes:
        position: The RMS distance of a vertebra from where it was seen, in m. The angle is likewise
            in rad, and the tension in N for one cable.
        outliers: How many samples are far further from the model than is usual in their column.
        without_outliers: The gap of the others, if there are any outliers.
    """

    position: float
    angle: float
    tension: float
    outliers: int = 0
    without_outliers: "Gap | None" = None

    def __str__(self) -> str:
        shown = (
            (1e3 * self.position, "mm in position"),
            (math.degrees(self.angle), "degrees in angle"),
            (self.tension, "N in tension"),
        )
        parts = [f"{value:.3g} {unit}" for value, unit in shown if not math.isnan(value)]
        others = f" (without {self.outliers:,} outliers: {self.without_outliers})"
        return (", ".join(parts) or "nothing was measured") + others * bool(self.outliers)


def misses(structure: Structure, measured: Array, model: Array) -> Array:
    """Return readings (T, Q + C) less the model's. An angle is taken the short way round."""
    difference, angles = measured - model, np.flatnonzero(structure.is_angle)
    difference[:, angles] = wrapped(difference[:, angles])
    return difference


def resolution(structure: Structure) -> Array:
    """Return, for each column, the gap below which nothing is trusted: 7 µm on the stock spines."""
    return np.asarray(1e-4 * structure.travel * np.append(1 / structure.lever, structure.stiffness))


def gap_between(spine: Spine, log: Log, model: Log) -> Gap:
    """Return the RMS gap between a log's measurements and its replay."""
    structure = structure_of(spine)
    gaps = misses(structure, log.readings, model.readings)
    is_outlier = np.abs(gaps) > OUTLIER * np.maximum(_usual(gaps), 10 * resolution(structure))
    others = Gap(*_rms(structure, np.where(is_outlier, np.nan, gaps))) if is_outlier.any() else None
    return Gap(*_rms(structure, gaps), int(is_outlier.sum()), others)


def unexplained(spine: Spine, logs: list[Log], models: list[Log]) -> dict[str, float]:
    """Return the columns whose usual gap is as large as their own variation, and is not noise.

    Each comes with that gap, as a share of the spine's travel.
    """
    structure = structure_of(spine)
    seen, model = (np.vstack([each.readings for each in own]) for own in (logs, models))
    found, units = {}, 1e4 * resolution(structure)
    columns = log_columns(spine)[1 + len(spine.motor_names) :]
    gaps, moves = (
        misses(structure, seen, model),
        misses(structure, seen, np.tile(model[0], (len(seen), 1))),
    )
    for column, gap, move, unit in zip(columns, gaps.T, moves.T, units, strict=True):
        gap, move = gap[~np.isnan(gap)], move[~np.isnan(gap)]
        if len(gap) > 2:
            noise, variation = _usual(np.diff(gap)) / 2**0.5, _usual(move - np.median(move))
            if _usual(gap) > max(0.8 * variation, 3 * noise, 0.01 * unit):
                found[column.name] = float(_usual(gap) / unit)
    return found


def _usual(values: Array) -> Array:
    """Return each column's standard deviation about zero, in a way that no outlier can sway."""
    sizes = np.where(np.isnan(values).all(axis=0), 0.0, np.abs(values))
    return np.asarray(FROM_MEDIAN * np.nanmedian(sizes, axis=0))


def _rms(structure: Structure, gaps: Array) -> tuple[float, float, float]:
    counts, size = (~np.isnan(gaps)).sum(axis=0), structure.dimension
    means = np.nansum(gaps**2, axis=0) / np.where(counts, counts, np.nan)
    poses = means[: len(structure.rest_pose)].reshape(structure.num_bodies, -1)

    def root(part: Array) -> float:  # A row is a vertebra or a cable.
        seen = ~np.isnan(part).all(axis=1)
        return math.sqrt(np.nansum(part) / seen.sum()) if seen.any() else math.nan

    return root(poses[:, :size]), root(poses[:, size:]), root(means[poses.size :, None])
