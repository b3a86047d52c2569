"""The charges for effort that Lift and Walk share.

    reward = tracking × (1 - the sum of weight × charge)

Tracking and each charge lie in [0, 1], and the weights sum to less than 1. So a step never earns
less than a fall, and saving effort is worth nothing to a robot that does not track.

The charges are rough stand-ins for effort. `info["power"]` and `info["slip"]` are the real things.
"""

import numpy as np

from spine_gym.arrays import Array
from spine_gym.simulation.free import FreeRobots

WEIGHTS = {"reward_power": 0.1, "reward_jerk": 0.15, "reward_slip": 0.1, "reward_limits": 0.4}
TERMS = ("reward_tracking", *WEIGHTS)
_FACTORS = -np.array(list(WEIGHTS.values()))[:, None]


def with_charges(tracking: Array, robots: FreeRobots, weight: float) -> dict[str, Array]:
    """Return the terms of the reward, for a robot whose nominal weight in N is `weight`."""
    charges = power(robots, weight), jerk(robots), slip(robots, weight), limits(robots)
    return dict(zip(TERMS, (tracking, *(_FACTORS * tracking * np.array(charges))), strict=True))


def power(robots: FreeRobots, weight: float) -> Array:
    """Each motor's force at the end of the step, times the distance that its setpoint moved.

    A hinge trails its setpoint, so this overstates its work. The charge is a half at the power
    that would lift the robot at 0.5 m/s.
    """
    work = np.vecdot(np.abs(robots.now.motor_forces), np.abs(robots.now.motor_moves))
    return np.asarray(work / (work + 0.5 * weight * robots.dt))


def jerk(robots: FreeRobots) -> Array:
    """The charge is a half when the commands change at an RMS rate of 15 a second."""
    change = robots.command - robots.last_command
    squares = np.vecdot(change, change)
    return np.asarray(squares / (squares + change.shape[1] * (15.0 * robots.dt) ** 2))


def slip(robots: FreeRobots, weight: float) -> Array:
    """How far each foot's centre moved, times the smaller of its loads at the step's two ends.

    That misses the sliding as a foot lands and leaves. The charge is a half when the whole weight
    moves at 0.15 m/s.
    """
    moves = robots.now.feet - robots.before.feet
    loads = np.minimum(robots.now.foot_loads, robots.before.foot_loads)
    dragged = np.vecdot(np.hypot(moves[..., 0], moves[..., 1]), loads)
    return np.asarray(dragged / (dragged + 0.15 * weight * robots.dt))


def limits(robots: FreeRobots) -> Array:
    """The charge is next to nothing in the middle of the motors' range, and 1 at its ends.

    Without it, a noisy policy learns to lean on the limits, where clipping silences its jerk.
    """
    squares = robots.command * robots.command
    return np.asarray(np.vecdot(squares, squares) / squares.shape[1])
