"""Runs the equations over time, for one block of robots after another. It checks no bounds."""

from functools import partial
from typing import Any, NamedTuple

from spine_gym.arrays import AnyArray
from spine_gym.compiled import compiled
from spine_gym.engine.clearance import any_within, lower_to_distance, place_bar
from spine_gym.engine.equations import (
    ATTITUDE,
    BULK,
    DAMPING,
    FORCE,
    MASS,
    POSITION,
    PULL,
    REST_LENGTH,
    ROTATION,
    SPIN,
    STIFFNESS,
    TORQUE,
    VELOCITY,
    WINDING,
    accelerate,
    load,
    move,
    orient,
    pull,
)
from spine_gym.engine.implicit import add_damping, add_mass, solve
from spine_gym.engine.lanes import (
    HALF,
    LANES,
    ONE,
    OPTIONS,
    ZERO,
    Vector,
    across_lanes,
    add,
    copy_row,
    cross,
    get,
    get_matrix,
    matrix_of,
    plus,
    put,
    scaled,
    times,
    vector_of,
)

_NOTICE = "Compiling the engine. This takes some seconds, and only the first time."
_entry_point: Any = partial(compiled, notice=_NOTICE, nogil=True, **OPTIONS)


class Shape(NamedTuple):
    """What all the robots share. Body 0 is the base, and points are from a body's centre."""

    gravity: AnyArray  # (3,)
    centers: AnyArray  # (B + 1, 3): each centre of mass, from the body's origin
    inertia: AnyArray  # (B + 1, 3, 3), as is its inverse
    inverse_inertia: AnyArray
    ends: AnyArray  # (C, 2): the bodies that a cable joins, the earlier one first
    arms: AnyArray  # (C, 2, 3)
    bars: AnyArray  # (bars, 2, 3): where each starts, and the vector along it
    first_bars: AnyArray  # (B + 2,): body b has the bars from entry b up to entry b + 1
    reach: AnyArray  # (B + 1,): bars of two bodies matter if their centres are within the sum


class Inputs(NamedTuple):
    """The last axis counts the robots, here and in `Outputs`."""

    bodies: AnyArray  # (B, 13, N): the origin, attitude, origin's velocity and spin at the start
    rest_lengths: AnyArray  # (T + 1, C, N): the true ones, at the start and after each period
    stiffness: AnyArray  # (C, N), as is the damping
    damping: AnyArray
    masses: AnyArray  # (B, N), as is the factor on each body's inertia
    bulks: AnyArray
    push: AnyArray  # (3, N): a force at the last body's centre of mass


class Outputs(NamedTuple):
    """Values after each period. The last two are skipped if they have no rows."""

    bodies: AnyArray  # (T, B, 13, N)
    pulls: AnyArray  # (T, C, N): tensions, or negative values for slack cables
    distances: AnyArray  # (T, N): between the nearest bars' centre lines. They are only lowered.


class Scratch(NamedTuple):
    """The records of one block."""

    bodies: AnyArray
    cables: AnyArray
    bars: AnyArray
    slopes: AnyArray
    band: AnyArray  # It has no rows if the damping is explicit.
    push: AnyArray


@_entry_point
def run_blocks(
    shape: Shape,
    inputs: Inputs,
    outputs: Outputs,
    scratch: Scratch,
    first_block: int,
    last_block: int,
    step: Any,
    substeps: int,
    ramp: Any,
) -> None:
    """`ramp` is the share of its change that a rest length makes in a substep, or 0 if it jumps."""
    bodies, cables = scratch.bodies, scratch.cables
    for first in range(first_block * LANES, last_block * LANES, LANES):
        _start(shape, inputs, scratch, first)
        for period in range(len(outputs.bodies)):
            for index in range(len(cables)):
                before = inputs.rest_lengths[period, index, first:]
                _wind(cables[index], before, inputs.rest_lengths[period + 1, index, first:], ramp)
            if len(scratch.band):
                for _ in range(substeps):
                    _substep(shape, scratch, step, step)
                _pull_all(shape, bodies, cables)
            else:  # Half a kick at each end makes this Verlet's method, which is of second order.
                for index in range(substeps + 1):
                    kick = step if 0 < index < substeps else HALF * step
                    _substep(shape, scratch, kick, step if index < substeps else ZERO * step)
            if len(outputs.pulls):
                for index in range(len(cables)):
                    copy_row(outputs.pulls[period, index, first:], cables[index, PULL:])
            if len(outputs.distances):
                _measure_distance(shape, bodies, scratch.bars, outputs.distances[period, first:])
            for index in range(1, len(bodies)):
                center = vector_of(shape.centers[index])
                _report(outputs.bodies[period, index - 1], first, bodies[index], center)


@across_lanes
def _substep(shape: Shape, scratch: Scratch, kick: Any, step: Any) -> None:
    bodies, cables, band, slopes = scratch.bodies, scratch.cables, scratch.band, scratch.slopes
    for index in range(1, len(bodies)):
        load(bodies[index], vector_of(shape.gravity), matrix_of(shape.inertia[index]))
    top, push = bodies[len(bodies) - 1], scratch.push
    for lane in range(LANES):
        add(top, FORCE + lane, get(push, lane))
    if len(band):
        for index in range(1, len(bodies)):
            add_mass(band, index - 1, bodies[index], matrix_of(shape.inertia[index]))
        for index in range(len(cables)):
            first, second, arms = shape.ends[index, 0], shape.ends[index, 1], shape.arms[index]
            cable = cables[index]
            pull(
                cable, bodies[first], bodies[second], vector_of(arms[0]), vector_of(arms[1]), slopes
            )
            add_damping(band, first - 1, second - 1, cable, slopes, step)
        solve(band, bodies)
    else:
        _pull_all(shape, bodies, cables)
        for index in range(1, len(bodies)):
            accelerate(bodies[index], matrix_of(shape.inverse_inertia[index]))
    for index in range(1, len(bodies)):
        move(bodies[index], kick, step)
        orient(bodies[index])


@across_lanes
def _pull_all(shape: Shape, bodies: AnyArray, cables: AnyArray) -> None:
    for index in range(len(cables)):
        first, second = bodies[shape.ends[index, 0]], bodies[shape.ends[index, 1]]
        arms = shape.arms[index]
        pull(cables[index], first, second, vector_of(arms[0]), vector_of(arms[1]), None)


@across_lanes
def _wind(cable: AnyArray, before: AnyArray, after: AnyArray, ramp: Any) -> None:
    for lane in range(LANES):
        cable[REST_LENGTH + lane] = before[lane] if ramp else after[lane]
        cable[WINDING + lane] = ramp * (after[lane] - before[lane]) if ramp else ZERO


@across_lanes
def _measure_distance(shape: Shape, bodies: AnyArray, bars: AnyArray, least: AnyArray) -> None:
    firsts = shape.first_bars
    for body in range(len(bodies)):
        for bar in range(firsts[body], firsts[body + 1]):
            start, along = vector_of(shape.bars[bar, 0]), vector_of(shape.bars[bar, 1])
            place_bar(bars[bar], bodies[body], start, along)
        for other in range(body):
            if any_within(bodies[body], bodies[other], shape.reach[body] + shape.reach[other]):
                for bar in range(firsts[body], firsts[body + 1]):
                    for earlier in range(firsts[other], firsts[other + 1]):
                        lower_to_distance(least, bars[bar], bars[earlier])


@across_lanes
def _start(shape: Shape, inputs: Inputs, scratch: Scratch, first: int) -> None:
    for index in range(1, len(scratch.bodies)):
        body = scratch.bodies[index]
        for row in range(13):
            copy_row(body[row * LANES :], inputs.bodies[index - 1, row, first:])
        copy_row(body[MASS:], inputs.masses[index - 1, first:])
        copy_row(body[BULK:], inputs.bulks[index - 1, first:])
        orient(body)
        _shift(body, vector_of(shape.centers[index]))
        for row in range(0, 3 * LANES, LANES):
            copy_row(body[POSITION + row :], body[FORCE + row :])
            copy_row(body[VELOCITY + row :], body[TORQUE + row :])
    for index in range(len(scratch.cables)):
        copy_row(scratch.cables[index, STIFFNESS:], inputs.stiffness[index, first:])
        copy_row(scratch.cables[index, DAMPING:], inputs.damping[index, first:])
    for axis in range(3):
        copy_row(scratch.push[axis * LANES :], inputs.push[axis, first:])


@across_lanes
def _shift(body: AnyArray, offset: Vector) -> None:
    """Put the position and the velocity of a point on a body in its rows FORCE and TORQUE."""
    for lane in range(LANES):
        arm = times(get_matrix(body, ROTATION + lane), offset)
        drift = cross(get(body, SPIN + lane), arm)
        put(body, FORCE + lane, plus(get(body, POSITION + lane), arm))
        put(body, TORQUE + lane, plus(get(body, VELOCITY + lane), drift))


@across_lanes
def _report(rows: AnyArray, first: int, body: AnyArray, center: Vector) -> None:
    _shift(body, scaled(center, -ONE))
    for axis in range(3):
        copy_row(rows[axis, first:], body[FORCE + axis * LANES :])
        copy_row(rows[7 + axis, first:], body[TORQUE + axis * LANES :])
        copy_row(rows[10 + axis, first:], body[SPIN + axis * LANES :])
    for entry in range(4):
        copy_row(rows[3 + entry, first:], body[ATTITUDE + entry * LANES :])
