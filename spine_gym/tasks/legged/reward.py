"""The charges for effort that Lift and Walk share.

    reward = tracking × (1 - the sum of weight × charge)

Tracking and each charge lie in [0, 1], and the weights sum to less than 1. So a step never earns
less than a fall, and saving effort is worth nothing to a robot that does not track.

The charges are rough stand-ins for effort. `info["power"]` and `info["slip"]` are the real things.
"""

import math

import numpy as np

from spine_gym.arrays import Array
from spine_gym.compiled import compiled
from spine_gym.simulation.free import FreeRobots

TERMS = ("reward_tracking", "reward_power", "reward_jerk", "reward_slip", "reward_limits")
POWER_WEIGHT = 0.1
JERK_WEIGHT = 0.15
SLIP_WEIGHT = 0.1
LIMITS_WEIGHT = 0.4


def with_charges(tracking: Array, robots: FreeRobots, weight: float) -> dict[str, Array]:
    """Return the terms of the reward, for a robot whose nominal weight in N is `weight`."""
    now = robots.now
    before = robots.before
    motors = now.motor_forces, now.motor_moves, robots.command, robots.last_command
    feet = now.feet, before.feet, now.foot_loads, before.foot_loads
    terms = _terms(tracking, *motors, *feet, weight, robots.dt)
    return {name: terms[row] for row, name in enumerate(TERMS)}


@compiled
def _terms(
    tracking: Array,
    forces: Array,
    moves: Array,
    commands: Array,
    last_commands: Array,
    feet: Array,
    last_feet: Array,
    loads: Array,
    last_loads: Array,
    weight: float,
    dt: float,
) -> Array:
    terms = np.empty((5, len(tracking)))
    for i, share in enumerate(tracking):
        terms[0, i] = share
        terms[1, i] = -share * POWER_WEIGHT * _power(forces[i], moves[i], weight, dt)
        terms[2, i] = -share * JERK_WEIGHT * _jerk(commands[i], last_commands[i], dt)
        slip = _slip(feet[i], last_feet[i], loads[i], last_loads[i], weight, dt)
        terms[3, i] = -share * SLIP_WEIGHT * slip
        terms[4, i] = -share * LIMITS_WEIGHT * _limits(commands[i])
    return terms


@compiled
def _power(forces: Array, moves: Array, weight: float, dt: float) -> float:
    """Each motor's force at the end of the step, times the speed of its setpoint.

    A hinge trails its setpoint, so this overstates its work. The charge is a half at the power
    that would lift the robot at 0.5 m/s.
    """
    power = 0.0
    for motor in range(len(forces)):
        power += abs(forces[motor] * moves[motor]) / dt
    return power / (power + 0.5 * weight)


@compiled
def _jerk(command: Array, last_command: Array, dt: float) -> float:
    """The charge is a half when the commands change at an RMS rate of 15 a second."""
    mean_square = 0.0
    for motor in range(len(command)):
        mean_square += ((command[motor] - last_command[motor]) / dt) ** 2 / len(command)
    return mean_square / (mean_square + 15.0**2)


@compiled
def _slip(
    feet: Array, last_feet: Array, loads: Array, last_loads: Array, weight: float, dt: float
) -> float:
    """The speed of each foot's centre, weighted by the smaller of its loads at the step's ends.

    That misses the sliding as a foot lands and leaves. The charge is a half when the whole weight
    moves at 0.15 m/s.
    """
    speed = 0.0
    for foot in range(len(feet)):
        move = math.hypot(feet[foot, 0] - last_feet[foot, 0], feet[foot, 1] - last_feet[foot, 1])
        speed += move / dt * min(loads[foot], last_loads[foot]) / weight
    return speed / (speed + 0.15)


@compiled
def _limits(command: Array) -> float:
    """The charge is next to nothing in the middle of the motors' range, and 1 at its ends.

    Without it, a noisy policy learns to lean on the limits, where clipping silences its jerk.
    """
    charge = 0.0
    for position in command:
        charge += position**4 / len(command)
    return charge
