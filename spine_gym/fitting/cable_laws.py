"""Fits each cable's own law, from logs that have both the pose and the tensions.

Given the pose, a cable's length is known, and its law is linear in what is unknown. So this fit
takes milliseconds, and no unknown payload or push can mislead it, as it could `fit_spine`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.files.log_file import Log
from spine_gym.fitting.drive import Drive
from spine_gym.mechanics.camera import in_own_frame
from spine_gym.mechanics.kinematics import cable_lengths
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of

_TIMING_PRIOR = 0.03  # s: of the error in a motor's lag or in a cable's c/k


class CableFit(NamedTuple):
    """The fitted spine, and the standard deviations that are left, as RMS over its cables."""

    spine: Spine
    offset_deviation: float  # In m
    stiffness_deviation: float  # As a share


def fit_cable_laws(
    spine: Spine, logs: list[Log], offset_prior: float, stiffness_prior: float, least_tension: float
) -> CableFit:
    """Regress length - rest length = offset + tension / stiffness + timing error × speed.

    The priors are standard deviations. A sample below `least_tension` is left out as slack.
    """
    structure = structure_of(spine)
    stretches, tensions, speeds = map(
        np.vstack, zip(*(_samples(spine, g) for g in logs), strict=True)
    )
    cables, deviations = [], []
    for index, cable in enumerate(spine.cables):
        used = (tensions[:, index] > least_tension) & np.isfinite(stretches[:, index])
        nominal = tensions[used, index] / cable.stiffness
        priors = np.array([offset_prior, stiffness_prior, _TIMING_PRIOR])
        causes = np.column_stack([np.ones(used.sum()), nominal, speeds[used, index]]) * priors
        surplus = stretches[used, index] - nominal
        found, covariance = _regress(causes, surplus, 1e-4 * structure.travel)
        offset, softness, _ = (found * priors).tolist()
        own = {
            "offset": (cable.offset or 0.0) + offset,
            "stiffness": cable.stiffness / max(1 + softness, 0.2),
        }
        cables.append(replace(cable, **own))
        deviations.append((np.sqrt(np.diag(covariance)) * priors)[:2])
    left = np.sqrt(np.mean(np.square(deviations), axis=0)).tolist()
    return CableFit(replace(spine, cables=tuple(cables)), *left)


def _samples(spine: Spine, log: Log) -> tuple[Array, Array, Array]:
    """Return each cable's stretch, tension and speed of winding, at each of the log's rows."""
    clock, rows = np.unique(log.clock, return_inverse=True)
    rest_lengths = Drive(spine, log).advance(clock)[1]
    speeds = np.gradient(rest_lengths, clock, axis=0)
    lengths = cable_lengths(structure_of(spine), in_own_frame(spine, log.poses))
    return lengths - rest_lengths[rows], log.tensions, speeds[rows]


def _regress(causes: Array, effects: Array, least_noise: float) -> tuple[Array, Array]:
    """Return the mean and the covariance of coefficients whose priors are standard normal."""
    found = np.zeros(causes.shape[1])
    covariance: Array = np.eye(len(found))
    for _ in range(6 if len(effects) else 0):
        residuals = effects - causes @ found
        noise = max(1.4826 * float(np.median(np.abs(residuals))), least_noise)
        weighted = causes.T * 5 / (4 * noise**2 + residuals**2)  # A push makes a few outliers.
        covariance = np.asarray(np.linalg.inv(weighted @ causes + np.eye(len(found))))
        found = covariance @ weighted @ effects
    return found, covariance
