"""The reward of the legged tasks.

    reward = tracking × (1 - the sum of weight × charge)

Tracking and each charge lie in [0, 1], and the weights sum to less than 1. So a step never earns
less than a fall, and saving effort is worth nothing to a robot that does not track.
"""

import numpy as np

from spine_gym.arrays import Array

WEIGHTS = {"power": 0.15, "jerk": 0.3, "slip": 0.15}
TERMS = ("reward_tracking", *(f"reward_{name}" for name in WEIGHTS))


def foot_tracking(squared_error: Array) -> Array:
    """A half at an RMS error over the feet of 2 mm."""
    return 1.0 / (1.0 + np.sqrt(squared_error) / 0.002)


def speed_tracking(squared_error: Array) -> Array:
    """A half at an error in velocity, sideways included, of 0.08 m/s."""
    return 1.0 / (1.0 + squared_error / 0.08**2)


def turn_tracking(squared_error: Array) -> Array:
    """A half at 0.12 rad/s."""
    return 1.0 / (1.0 + squared_error / 0.12**2)


def walk_tracking(speed: Array, turn: Array) -> Array:
    """Turning well pays only along with speed, so standing still does not collect it."""
    return speed * (0.4 + 0.6 * turn)


def power_charge(power: Array, weight: float) -> Array:
    """A half at the power that would lift the robot at 0.5 m/s."""
    return power / (power + 0.5 * weight)


def jerk_charge(squared_rate: Array) -> Array:
    """A half when the commands change at an RMS rate of 15 a second: 0.3 a step."""
    return squared_rate / (squared_rate + 15.0**2)


def slip_charge(speed: Array) -> Array:
    """A half when the feet slide at 0.15 m/s, as a mean that is weighted by their loads."""
    return speed / (speed + 0.15)


def reward_terms(tracking: Array, charges: dict[str, Array]) -> dict[str, Array]:
    terms = {
        f"reward_{name}": -weight * tracking * charges[name] for name, weight in WEIGHTS.items()
    }
    return {"reward_tracking": tracking} | terms
