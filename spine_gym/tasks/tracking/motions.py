"""The built-in motions: the paper's bend, and random references within its envelope."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from spine_gym.arrays import Array
from spine_gym.mechanics.kinematics import euler_angles
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of

_PAPER_ANGLES = (np.pi / 16, np.pi / 12, np.pi / 8)
_TWIST = 0.5  # The largest twist, as a fraction of the bend angle
_BAND_EDGES = np.linspace(0.2, 0.8, 4)  # Hz: one sinusoid comes from each third of the band
_LEAST_AMPLITUDE = 0.5
_SHAPING_TIME = 3.0  # The amplitude is the peak over this time or the episode, whichever is longer


@lru_cache(maxsize=64)
def bend_angles(spine: Spine) -> Array:
    """Each vertebra's sweep at amplitude 1. Beyond three, the paper's profile is stretched."""
    count = spine.num_vertebrae
    heights = np.arange(1, count + 1) / max(count, 3)
    return np.interp(heights, np.linspace(0, 1, 4), (0.0, *_PAPER_ANGLES))


def num_channels(spine: Spine) -> int:
    """A planar spine only bends. A spatial one bends in two planes and twists.

    A spine with few motors has a channel for each, as a share of its range.
    """
    return len(spine.motors) or (1 if spine.dimension == 2 else 3)


def swept_poses(spine: Spine, channels: Array) -> Array:
    """Poses (T, Q) for channels (T, 1 or 3), each a fraction of its full sweep.

    Every vertebra turns about the base's origin by its own angle, as in the paper.
    """
    pivot = np.array(spine.bodies[0].position)
    arms = np.array([body.position for body in spine.bodies[1:]]) - pivot
    angles = channels[:, None, :] * bend_angles(spine)[:, None]
    if spine.dimension == 2:
        cos, sin, (x, z) = np.cos(angles[..., 0]), np.sin(angles[..., 0]), arms.T
        poses = np.dstack([pivot[0] + x * cos + z * sin, pivot[1] + z * cos - x * sin, angles])
    else:
        axes = _axes(spine)
        rotations = _rotations(angles[..., :2] @ axes[:2])
        rotations = rotations @ _rotations(_TWIST * angles[..., 2:] * axes[2])
        poses = np.dstack([pivot + np.matvec(rotations, arms), euler_angles(rotations)])
    return poses.reshape(len(channels), -1)


def random_channels(
    spine: Spine, rngs: Sequence[np.random.Generator], steps: int, period: float
) -> Array:
    """Sums of sinusoids that start at zero with zero rate, (len(rngs), steps + 1, channels).

    The coefficients are projected onto that start, since fading in would leave the band.
    """
    shape = (num_channels(spine), 3)
    draws = [(rng.random(shape), *rng.standard_normal((2, *shape)), rng.random(2)) for rng in rngs]
    places, cosines, sines, sizes = map(np.array, zip(*draws, strict=True))
    speeds = 2 * np.pi * (_BAND_EDGES[:-1] + np.diff(_BAND_EDGES) * places)
    peaks = _LEAST_AMPLITUDE + (1.0 - _LEAST_AMPLITUDE) * sizes
    cosines -= cosines.mean(axis=-1, keepdims=True)
    sines -= speeds * (np.vecdot(sines, speeds) / np.vecdot(speeds, speeds))[..., None]
    times = np.arange(max(steps, round(_SHAPING_TIME / period)) + 1) * period
    waves = np.cos(speeds[..., None] * times - np.arctan2(sines, cosines)[..., None])
    channels = np.vecmat(np.hypot(cosines, sines), waves)
    channels -= channels[..., :1]  # Zero already, but for rounding
    if spine.motors:  # A motion that the motors could not follow is made smaller.
        quickest = np.abs(np.diff(channels)).max(axis=2) / period / _channel_speeds(spine)
        sizes = np.maximum(np.abs(channels).max(axis=2), quickest).max(axis=1)
        return np.asarray((channels * (peaks[:, 0] / sizes)[:, None, None]).mT[:, : steps + 1])
    for group, peak in zip((channels[:, :2], channels[:, 2:]), peaks.T, strict=True):
        if group.size:
            group *= (peak / np.sqrt((group**2).sum(axis=1).max(axis=1)))[:, None, None]
    return np.asarray(channels.mT[:, : steps + 1])


def envelope_channels(spine: Spine) -> Array:
    """A grid over everything that `random_channels` can reach, out to its edge."""
    if count := len(spine.motors):
        draws = np.random.default_rng(0).choice((-1.0, 1.0), (64, count))
        return np.unique(np.vstack([draws, np.eye(count), -np.eye(count)]), axis=0)
    if spine.dimension == 2:
        return np.linspace(-1.0, 1.0, 21)[:, None]
    heading, bend, twist = np.meshgrid(np.arange(24) * np.pi / 12, (0, 0.5, 1), (-1, 0, 1))
    return np.stack([bend * np.cos(heading), bend * np.sin(heading), twist], -1).reshape(-1, 3)


def _channel_speeds(spine: Spine) -> Array:
    return np.asarray([motor.speed for motor in spine.motors] / spools_of(spine).ranges)


@lru_cache(maxsize=64)
def _axes(spine: Spine) -> Array:
    """Two bending axes and the twisting axis. For an upright spine: y, x and z."""
    top = np.subtract(spine.bodies[-1].position, spine.bodies[0].position)
    along = top / np.linalg.norm(top) if top.any() else np.array([0.0, 0.0, 1.0])
    first = np.eye(3)[1 if abs(along[1]) < 0.9 else 0]
    first -= along * (first @ along)
    first /= np.linalg.norm(first)
    return np.stack([first, np.cross(first, along), along])


def _rotations(vectors: Array) -> Array:
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)
