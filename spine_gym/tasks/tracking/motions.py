"""The built-in motions: the paper's bend, and random references within its envelope."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from spine_gym.arrays import AnyArray, Array
from spine_gym.compiled import compiled, inner, quick
from spine_gym.mechanics.bodies import euler_angles_of
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of

_Quaternion = tuple[float, float, float, float]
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
        cos = np.cos(angles[..., 0])
        sin = np.sin(angles[..., 0])
        x, z = arms.T
        poses = np.dstack([pivot[0] + x * cos + z * sin, pivot[1] + z * cos - x * sin, angles])
    else:
        poses = np.empty((*angles.shape[:2], 6))
        _bend_and_twist(angles, _axes(spine), pivot, arms, poses)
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
    rows = max(steps, round(_SHAPING_TIME / period)) + 1
    channels = _waves(cosines - 1j * sines, np.exp(1j * speeds * period), rows)
    channels -= channels[..., :1]  # Zero already, but for rounding
    if spine.motors:  # A motion that the motors could not follow is made smaller.
        quickest = np.abs(np.diff(channels)).max(axis=2) / period / _channel_speeds(spine)
        sizes = np.maximum(np.abs(channels).max(axis=2), quickest).max(axis=1)
        return np.asarray((channels * (peaks[:, 0] / sizes)[:, None, None]).mT[:, : steps + 1])
    for group, peak in zip((channels[:, :2], channels[:, 2:]), peaks.T, strict=True):
        if group.size:
            group *= (peak / np.sqrt((group**2).sum(axis=1).max(axis=1)))[:, None, None]
    return np.asarray(channels.mT[:, : steps + 1])


@partial(compiled, nogil=True, boundscheck=False)
def _waves(amplitudes: AnyArray, turns: AnyArray, rows: int) -> Array:
    """Return the real part of the sum of amplitude × turn^row, over the last axis of both."""
    sums = np.zeros((*amplitudes.shape[:2], rows))
    for robot, channel in np.ndindex(amplitudes.shape[:2]):
        values = amplitudes[robot, channel].copy()
        steps = turns[robot, channel]
        for row in range(rows):
            for wave in range(len(values)):
                sums[robot, channel, row] += values[wave].real
                values[wave] *= steps[wave]
    return sums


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


@quick
def _bend_and_twist(angles: Array, axes: Array, pivot: Array, arms: Array, poses: Array) -> None:
    """Write poses (T, B, 6), for the angles (T, B, 3) about the two bending axes and the third."""
    for row in range(len(angles)):
        for body in range(len(arms)):
            first, second, third = angles[row, body, 0], angles[row, body, 1], angles[row, body, 2]
            bend = _turn(axes, first, second, 0.0)
            w, x, y, z = turn = _product(bend, _turn(axes, 0.0, 0.0, _TWIST * third))
            arm = 0.0, arms[body, 0], arms[body, 1], arms[body, 2]
            turned = _product(_product(turn, arm), (w, -x, -y, -z))
            euler = euler_angles_of(w, x, y, z)
            for axis in range(3):
                poses[row, body, axis] = pivot[axis] + turned[1 + axis]
                poses[row, body, 3 + axis] = euler[axis]


@inner
def _turn(axes: Array, a: float, b: float, c: float) -> _Quaternion:
    """Return the quaternion of the rotation vector that has these parts along three axes."""
    angle = math.sqrt(a * a + b * b + c * c)
    gain = math.sin(angle / 2) / max(angle, 1e-300)
    return (
        math.cos(angle / 2),
        gain * (a * axes[0, 0] + b * axes[1, 0] + c * axes[2, 0]),
        gain * (a * axes[0, 1] + b * axes[1, 1] + c * axes[2, 1]),
        gain * (a * axes[0, 2] + b * axes[1, 2] + c * axes[2, 2]),
    )


@inner
def _product(p: _Quaternion, q: _Quaternion) -> _Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] + p[2] * q[0] + p[3] * q[1] - p[1] * q[3],
        p[0] * q[3] + p[3] * q[0] + p[1] * q[2] - p[2] * q[1],
    )
