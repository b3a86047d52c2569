"""The reward of the legged tasks.

    reward = tracking × (1 - the sum of weight × charge)

Tracking and each charge lie in [0, 1], and the weights sum to less than 1. So a step never earns
less than a fall, and saving effort is worth nothing to a robot that does not track.
"""

import numpy as np

from spine_gym.arrays import Array

WEIGHTS = {"power": 0.1, "jerk": 0.15, "slip": 0.1, "limits": 0.4}
TERMS = ("reward_tracking", *(f"reward_{name}" for name in WEIGHTS))


def foot_tracking(error: Array, unloaded: Array) -> Array:
    """Mostly for the RMS error over the feet, of which 2 mm earns half.

    A foot does not rise until its load is gone, so a share is for how far `unloaded` it is.
    """
    return 0.7 / (1.0 + error / 0.002) + 0.3 * unloaded


def speed_tracking(error: Array, recent_error: Array) -> Array:
    """Of the velocity, sideways included, in m/s."""
    return _closeness(error, 0.08, recent_error, 0.6)


def turn_tracking(error: Array, recent_error: Array) -> Array:
    """In rad/s."""
    return _closeness(error, 0.12, recent_error, 0.8)


def _closeness(error: Array, fine: float, recent_error: Array, coarse: float) -> Array:
    """Half is for precision over a stride. Half is a straight slope on the last fifth of a second,
    which tells a beginner which way to go."""
    return 0.5 / (1.0 + (error / fine) ** 2) + 0.5 * np.maximum(1.0 - recent_error / coarse, 0.0)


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


def limits_charge(command: Array) -> Array:
    """Next to nothing in the middle of the motors' range, and 1 with them all at its ends.

    Without it, a noisy policy learns to lean on the limits, where clipping silences its jerk.
    """
    squares = command * command
    return np.vecdot(squares, squares) / command.shape[1]


def reward_terms(tracking: Array, charges: dict[str, Array]) -> dict[str, Array]:
    terms = {
        f"reward_{name}": -weight * tracking * charges[name] for name, weight in WEIGHTS.items()
    }
    return {"reward_tracking": tracking} | terms
