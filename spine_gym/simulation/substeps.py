"""Sums up what a legged robot's sensors read in the substeps of one control step."""

import math

import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.compiled import compiled

CONTACT_SIZE = 7  # A foot's sensor has its number of contacts, their net force and their centre.


@compiled
def stray_contacts(
    record: Array, contacts: int, counts: int, feet: int
) -> tuple[BoolArray, BoolArray]:
    """Return whether, in any substep, more than feet touched the ground, and whether bodies met.

    `record` is (N, substeps, sensors). The other arguments say where groups of sensors start.
    """
    grounded, collided = np.zeros(len(record), np.bool_), np.zeros(len(record), np.bool_)
    for robot in range(len(record)):
        for sensors in record[robot]:
            on_ground, in_all, by_feet = sensors[counts], sensors[counts + 1], 0.0
            for foot in range(feet):
                by_feet += sensors[contacts + CONTACT_SIZE * foot]
            grounded[robot] |= on_ground > by_feet
            collided[robot] |= in_all > on_ground
    return grounded, collided


@compiled
def motor_work(
    record: Array,
    forces: int,
    hinge_speeds: int,
    spans: Array,
    cables: int,
    moves: Array,
    dt: float,
) -> tuple[Array, Array]:
    """Return each motor's force in the last substep, and the mean of the motors' unsigned power.

    A winch works at its own speed. A hinge works at the joint's, which trails its motor's.
    """
    count, substeps, _ = record.shape
    motor_forces, power = np.zeros(moves.shape), np.zeros(count)
    for motor in range(len(spans)):
        driven = np.flatnonzero(spans[motor])
        for robot in range(count):
            for sensors in record[robot]:
                force = work = 0.0
                for actuator in driven:
                    pull, span = sensors[forces + actuator], spans[motor, actuator]
                    force += pull * span
                    if actuator < cables:
                        work += pull * span * moves[robot, motor] / dt
                    else:
                        work += pull * sensors[hinge_speeds + actuator - cables]
                motor_forces[robot, motor] = force
                power[robot] += abs(work) / substeps
    return motor_forces, power


@compiled
def slip_speed(
    record: Array, contacts: int, centers: int, velocities: int, spins: int, feet: int
) -> Array:
    """Return the mean speed at which the feet slide, weighted by load. Rolling is no slip."""
    count, substeps, _ = record.shape
    slip, arm, velocity = np.zeros(count), np.empty(3), np.empty(3)
    for robot in range(count):
        for sensors in record[robot]:
            dragged = carried = 0.0
            for foot in range(feet):
                contact, spin = contacts + CONTACT_SIZE * foot, spins + 3 * foot
                load = abs(sensors[contact + 3])
                if load == 0.0:
                    continue
                for i in range(3):  # From the foot's centre to its contact
                    arm[i] = sensors[contact + 4 + i] - sensors[centers + 3 * foot + i]
                speed_squared = sinking = arm_squared = 0.0
                for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                    rolling = sensors[spin + j] * arm[k] - sensors[spin + k] * arm[j]
                    velocity[i] = sensors[velocities + 3 * foot + i] + rolling
                    speed_squared += velocity[i] ** 2
                    sinking += velocity[i] * arm[i]
                    arm_squared += arm[i] ** 2
                dragged += load * math.sqrt(abs(speed_squared - sinking**2 / (arm_squared + 1e-18)))
                carried += load
            if carried > 0.0:
                slip[robot] += dragged / carried / substeps
    return slip


@compiled
def foot_readings(sensors: Array, contacts: int, gaps: Array) -> tuple[Array, Array]:
    """Return the feet's heights and vertical loads. A foot that touches has no height."""
    heights, loads = np.empty(gaps.shape), np.empty(gaps.shape)
    for robot, foot in np.ndindex(gaps.shape):
        contact = contacts + CONTACT_SIZE * foot
        heights[robot, foot] = (
            0.0 if sensors[robot, contact] else max(float(gaps[robot, foot]), 0.0)
        )
        loads[robot, foot] = abs(sensors[robot, contact + 3])
    return heights, loads
